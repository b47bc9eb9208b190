"""The benchmarks of other losses and penalties, and their designs."""

import numpy as np
import pytest

from spca_mpi.io.inputs import Inputs
from spca_mpi.studies import designs
from spca_mpi.studies.compare import cross_validation, glmnet, pairings
from spca_mpi.studies.compare.cases import Selection

from pairings import duality_gap, pairing
from support import save


@pytest.mark.parametrize(("kind", "expected"), [("chain 0.8", 0.8), ("blocks 0.6", 0.6), ("heavy", 0), ("binary", 0)])
def test_neighbours_have_the_stated_correlation(kind, expected):
    A, _ = designs.regression(kind, 4000, 40, 0)
    assert A.flags.f_contiguous and np.corrcoef(A.T).diagonal(1).mean() == pytest.approx(expected, abs=0.03)


def test_the_recomputed_gaps_are_the_textbooks():
    A, b, _ = pairing("logistic", "l1")
    x = np.linspace(-0.1, 0.1, 24)
    assert pairings.logistic_gap(A, b, x, 3) == pytest.approx(duality_gap(A, b, 3, x, "logistic"))
    assert pairings.group_gap(A, b, x, 3, 4) == pytest.approx(duality_gap(A, b, 3, x, "squared", 0, np.arange(24) // 4))


@pytest.mark.parametrize(
    ("rows", "peer"),
    [
        (pairings.logistic_rows, "liblinear"),
        (pairings.task_rows, "scikit-learn"),
        (cross_validation.rows, "scikit-learn"),
        pytest.param(pairings.logistic_path_rows, "glmnet", marks=pytest.mark.slow),
    ],
)
def test_a_peer_reaches_the_same_gap(tmp_path, monkeypatch, rows, peer):
    if peer == "glmnet" and not glmnet.is_installed():
        pytest.skip("R's glmnet is not installed")
    monkeypatch.setattr(pairings, "installed", lambda peers: [peer])
    A, b, _ = pairing("huber", "l1")
    files = Inputs(*map(str, save(tmp_path, A=A, b=b)))
    (row,) = rows(Selection(files, None, None, "", (0.3,), False, None, 1e-6, 1, 10.0, ()))
    assert isinstance(row[peer], float) and row["ratio"] > 0


def test_the_sparse_designs_have_their_fill():
    indicators, thin = (designs.regression(kind, 3000, 250, 0)[0] for kind in ("one-hot", "thin"))
    assert indicators.shape == (3000, 250) and set(indicators.data) == {1.0}
    assert all((indicators[:, first : first + 100].sum(axis=1) == 1).all() for first in (0, 100, 200))
    assert thin.nnz == 0.005 * 3000 * 250 and abs(thin.data.mean()) < 0.1
