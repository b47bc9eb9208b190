"""Real ranks load their own rows, read only those bytes, and predict what one process does."""

from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.metrics import r2_score, roc_auc_score

from spca_mpi import InputError
from spca_mpi.cli.identity import checksums
from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import load_regression
from spca_mpi.io.loading_rows import load_band
from spca_mpi.io.tables.cleaning import Cleaning
from spca_mpi.regression.model.losses.registry import loss_for
from spca_mpi.regression.scoring import scores

from support import problem, uneven

pytestmark = pytest.mark.mpi


def on_root(comm, tmp_path, write):
    if comm.rank == 0:
        write(tmp_path)
    return Path(comm.bcast(str(tmp_path)))


def write(folder, kind, A, b):
    table = pd.DataFrame(A).add_prefix("x").assign(y=b)
    if kind == "libsvm":
        dump_svmlight_file(A, b, str(folder / "A"))
    elif kind == "parquet":
        table.to_parquet(folder / "A", row_group_size=1000)
    elif kind == "parts":
        (folder / "A").mkdir()
        for number, rows in enumerate([slice(1), slice(0), slice(1, 1 + len(b) // 3), slice(1 + len(b) // 3, None)]):
            table[rows].to_csv(folder / "A" / f"part-{number}.csv")
    else:
        np.save(folder / "A.npy", np.asarray(A, order=kind))
        np.save(folder / "b.npy", b)


def inputs(folder, kind):
    if kind in ("C", "F"):
        return Inputs(str(folder / "A.npy"), str(folder / "b.npy"))
    return Inputs(str(folder / "A"), target=None if kind == "libsvm" else "y")


KINDS = ["C", "F", "parquet", "parts", "libsvm"]


@pytest.mark.parametrize("topology", ["central", "colocated"])
@pytest.mark.parametrize("height", [2, 23])
@pytest.mark.parametrize("kind", KINDS)
def test_the_bands_make_up_the_problem(comm, tmp_path, kind, height, topology):
    A, b, _ = problem(height, 3)
    files = inputs(on_root(comm, tmp_path, lambda folder: write(folder, kind, A, b)), kind)
    share = load_band(Group(comm), files, topology)
    own = np.column_stack([scipy.sparse.csc_array(share.A).toarray(), share.b])
    np.testing.assert_allclose(np.vstack(comm.allgather(own)), np.column_stack([A, b]), rtol=1e-15)
    assert checksums(Group(comm), share) == checksums(Group(), load_regression(Group(), files, "colocated"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_rank_reads_about_its_share_of_the_bytes(comm, tmp_path, kind):
    folder = on_root(comm, tmp_path, lambda folder: write(folder, kind, *problem(24_000, 8)[:2]))
    load_band(Group(comm), inputs(folder, kind), "colocated")  # modules are read too
    before = psutil.Process().io_counters().read_chars
    load_band(Group(comm), inputs(folder, kind), "colocated")
    read = psutil.Process().io_counters().read_chars - before
    size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    layout = 2**20 * (kind in ("parts", "libsvm") and comm.rank == 0)
    assert read < 1.25 * size / comm.size + 2**17 + layout


def test_dropped_rows_leave_a_band_empty_and_a_fault_reaches_all(comm, tmp_path):
    table = pd.DataFrame({"a": [None] * 20 + [1.5] * 20, "town": ["Aue"] * 20 + ["Ulm", "Bonn"] * 10, "y": range(40)})
    path = str(on_root(comm, tmp_path, lambda folder: table.to_parquet(folder / "t")) / "t")
    share = load_band(Group(comm), Inputs(path, target="y", cleaning=Cleaning("encode", "drop")), "colocated")
    assert np.vstack(comm.allgather(share.A)).tolist() == [[1.5, 1], [1.5, 0]] * 10
    with pytest.raises(InputError, match=r"row 1, column 1 \(a\) has a missing value, and so do 19 more"):
        load_band(Group(comm), Inputs(path, target="y"), "colocated")


def test_the_scores_of_uneven_bands(comm):
    random = np.random.default_rng(0)
    z, signs, mine = random.standard_normal(70).round(1), random.choice([0.0, 1.0], 70), uneven(70, comm, "colocated")
    logistic = loss_for("logistic")
    logistic.classes = ["no", "yes"]
    found = comm.bcast(
        [scores(loss, z[mine], signs[mine], Band(Group(comm))) for loss in (logistic, loss_for("squared"))]
    )
    assert found[0]["auc"] == pytest.approx(roc_auc_score(signs, z), rel=1e-14)
    assert found[1]["r2"] == pytest.approx(r2_score(signs, z), rel=1e-14) and found[1]["scored"] == 70
