"""The number of ranks changes no verdict, however odd a rank's own block is."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from spca_mpi import InputError, emulate, lasso, lasso_path

from pairings import LOSSES, pairing
from support import on_emulated_ranks, problem, stored

ROWS = 30
ODD_BLOCKS = {
    "constant": lambda usual: np.full((ROWS, 1), 0.3),
    "empty": lambda usual: usual[:, :0],
    "zero": lambda usual: np.zeros((ROWS, 2)),
    "duplicate": lambda usual: usual[:, :1],
    "one entry": lambda usual: np.eye(ROWS, 1),
    "single precision": lambda usual: (usual[:, 1:2] ** 2).astype(np.float32),
    "shifted": lambda usual: 1e3 + usual[::-1, :1],
    "tiny": lambda usual: 1e-60 * usual[::-1, 1:2],
    "underflowing": lambda usual: 1e-200 * usual[::-1, 2:3],
    "overflowing": lambda usual: 1e200 * usual[::-1, 2:3],
}


def verdict(solve):
    try:
        return solve()
    except InputError as error:
        return str(error)


@settings(max_examples=30)
@given(
    names=st.lists(st.sampled_from(sorted(ODD_BLOCKS)), min_size=1, max_size=3),
    usual_at=st.integers(0, 4),
    kind=st.sampled_from(["dense", "csc32"]),
    loss=st.sampled_from(LOSSES),
    method=st.sampled_from(["working-set", "quasi-newton"]),
    switches=st.sets(st.sampled_from(["intercept", "standardize", "groups", "weights", "factors", "path"])),
)
def test_odd_blocks(names, usual_at, kind, loss, method, switches):
    usual, b, options = pairing(loss, "l1", rows=ROWS, columns=4)
    blocks = [ODD_BLOCKS[name](usual) for name in names]
    if usual_at < 4:
        blocks.insert(usual_at, usual)
    A = np.hstack(blocks).astype(float)
    options |= {name: name in switches for name in ("intercept", "standardize")} | {"method": method, "tol": 1e-8}
    if "groups" in switches:
        options["groups"] = np.arange(A.shape[1]) % 3
    if "weights" in switches:
        options["sample_weight"] = np.arange(ROWS) % 3
    if "factors" in switches:
        options["penalty_weight"] = np.resize([1, 2, np.inf], A.shape[1])
    solver, more = (lasso_path, {"points": 3, "min_ratio": 0.2, "cv": 2}) if "path" in switches else (lasso, {})

    def on_ranks(comm):
        return solver(stored(blocks[comm.rank], kind), b, comm=comm, **options, **more)

    alone = verdict(lambda: solver(stored(A, kind), b, **options, **more))
    spread = verdict(lambda: emulate(len(blocks), on_ranks)[0])
    if isinstance(alone, str):
        assert spread == alone
        return
    assert not isinstance(spread, str), spread
    assert (alone.stop_reason, spread.stop_reason) == ("converged", "converged")
    assert spread.mu_max == pytest.approx(alone.mu_max)
    if solver is lasso:
        assert spread.objective == pytest.approx(alone.objective)
    else:
        assert spread.objectives == pytest.approx(alone.objectives)
        assert spread.cv_errors == pytest.approx(alone.cv_errors, rel=1e-2)


def test_a_matrix_of_constants_is_not_too_small():
    b = problem()[1]
    result = lasso_path(scipy.sparse.csc_array(np.full((40, 2), 0.7)), b, intercept=True, cv=3, points=2)
    assert result.converged and not result.x.any() and result.intercept == pytest.approx(b.mean())


def test_a_negligible_column_of_an_operator_may_be_said_to_be_zero():
    A, b, _ = problem(columns=2)
    A[:, 1] *= 1e-18
    result = on_emulated_ranks(2, lasso, A, b, wrap=aslinearoperator, column_norms=[np.linalg.norm(A[:, 0]), 0])
    assert result.converged and result.objective == pytest.approx(lasso(A[:, :1], b).objective)


@pytest.mark.parametrize("ranks", [1, 3])
def test_more_coefficients_than_mpi_can_count(ranks):
    A, b = scipy.sparse.eye_array(2, 2**16, format="csc"), np.ones((2, 2**15))
    with pytest.raises(InputError, match="65,536 columns times 32,768 tasks are past MPI's limit"):
        on_emulated_ranks(ranks, lasso, A, b)
