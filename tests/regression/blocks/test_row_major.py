"""Large blocks in C order, against NumPy and against the same problem in Fortran order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spca_mpi
from spca_mpi import InputError
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.dense import row_major
from spca_mpi.regression.blocks.dense.row_major import RowMajorBlock
from spca_mpi.runtime import memory
from spca_mpi.runtime.threads import Team

from support import gap, on_emulated_ranks, problem


class _Eager(Team):
    """It shares out even the smallest job."""

    def parts(self, entries):
        return self.size


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(tuning, "LARGE_BLOCK", 1)
    monkeypatch.setattr(row_major, "_FEWEST_COLUMNS", 2)


@given(
    seed=st.integers(0, 1000),
    rows=st.integers(1, 150),
    columns=st.sampled_from([1, 7, 8, 33, 1100]),
    threads=st.integers(1, 3),
    weighted=st.booleans(),
    centred=st.booleans(),
    dtype=st.sampled_from([np.float32, np.float64]),
)
def test_products_and_the_16_bit_copy_agree_with_numpy(seed, rows, columns, threads, weighted, centred, dtype):
    random = np.random.default_rng(seed)
    A, r = random.standard_normal((rows, columns)).astype(dtype), random.standard_normal(rows)
    weights = random.uniform(0.1, 2, rows) if weighted else None
    block = RowMajorBlock(A)
    block.employ(_Eager(threads))
    block, A = block.view(weights, centred), A.astype(float)
    A = (A - centred * np.average(A, 0, weights)) * np.sqrt(weights if weighted else np.ones(rows))[:, None]

    norms, dots = block.survey(r, for_sweeps=True)
    np.testing.assert_allclose((norms, dots), (np.square(A).sum(axis=0), A.T @ r), atol=1e-10)
    levels, steps = block.quantized.levels.T, block.quantized.steps
    assert (np.abs(levels[:rows] * steps - A) <= 0.501 * steps + 1e-14).all() and not levels[rows:].any()
    for share in (0.1, 0.2, 1.0, 0.6):  # the copies grow, and at last there is a whole one
        some = random.permutation(columns)[: int(share * columns)]
        np.testing.assert_allclose(block.rmatvec(r, some), A[:, some].T @ r, atol=1e-10)
        if share < 1:
            np.testing.assert_allclose(block.combine(some, dots[some]), A[:, some] @ dots[some], atol=1e-8)
            np.testing.assert_allclose(block.columns(some), A.T[some], atol=1e-12)
        np.testing.assert_allclose(block.columns(some, slice(5)), A.T[some, :5], atol=1e-12)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    "options",
    [
        {"inner": "sweeps"},
        {"inner": "conjugate", "intercept": True, "standardize": True},
        {"inner": "gram", "sample_weight": np.linspace(0, 2, 60), "positive": True},
        {"penalty_weight": np.arange(400) % 100 / 50},
        {"loss": "huber", "intercept": True},
        {"groups": np.arange(400) // 7},
        {"method": "stela", "intercept": True},
    ],
)
def test_every_model_has_the_answer_of_fortran_order(any_size, ranks, options):
    A, b = problem(60, 400)[:2]
    A[:, 3] += 1e6 * options.get("intercept", 0)
    options = {"method": "working-set", "mu_ratio": 0.2, "tol": 1e-9, **options}
    expected = spca_mpi.lasso(np.asfortranarray(A), b, **options)
    result = on_emulated_ranks(ranks, spca_mpi.lasso, A, b, wrap=np.ascontiguousarray, **options)
    assert result.converged and result.objective == pytest.approx(expected.objective, rel=1e-8)


def test_tasks_complex_data_and_folds(any_size):
    A, b = problem(300, 400)[:2]
    for target in (np.column_stack((b, b[::-1])), b + 1j * b[::-1]):
        method = "working-set" if target.ndim == 2 else "quasi-newton"
        first, second = (spca_mpi.lasso(A.copy(order), target, mu_ratio=0.3, method=method) for order in "CF")
        assert first.objective == pytest.approx(second.objective)
    first, second = (spca_mpi.lasso_path(A.copy(order), b, points=5, cv=3, intercept=True) for order in "CF")
    np.testing.assert_allclose(first.x, second.x, atol=1e-4)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_entry_is_named(any_size, value):
    A, b = problem(300, 400)[:2]
    A = np.ascontiguousarray(A)
    A[17, 5] = value
    with pytest.raises(InputError, match="row 17, column 5"):
        spca_mpi.lasso(A, b, mu_ratio=0.1, method="working-set")


def test_a_sparse_solution_needs_no_whole_copy(monkeypatch):
    random = np.random.default_rng(0)
    A = random.standard_normal((400, 6000))
    b = A[:, :10].sum(axis=1)
    monkeypatch.delattr(row_major, "transposed")
    result = spca_mpi.lasso(A, b, 40.0, method="working-set")
    assert result.converged and gap(A, b, 40.0, result.x) <= 1e-6


def test_a_large_matrix_needs_no_room_for_a_copy_that_is_not_made(monkeypatch):
    A = np.random.default_rng(0).standard_normal((3000, 3000))
    b = A[:, :10].sum(axis=1)
    monkeypatch.setattr(memory, "available_memory", lambda: A.nbytes // 2)
    result = spca_mpi.lasso(A, b, method="working-set")
    assert result.converged and gap(A, b, result.mu, result.x) <= 1e-6
    with pytest.raises(InputError, match="a column-major copy of A needs 72 MB"):
        spca_mpi.lasso(A, b, method="stela")


def test_one_of_many_ranks_does_not_refuse_in_the_middle_of_a_solve(monkeypatch):
    block = RowMajorBlock(np.ones((5, 40)))
    block.require_room()
    monkeypatch.setattr(memory, "has_room", lambda size: False)
    assert (block.matvec(np.ones(40)) == 40).all()
