import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import lasso
from spca_mpi.comm.group import Group
from spca_mpi.regression.blocks.dense.block import DenseBlock
from spca_mpi.regression.methods.working_set.inner import cholesky
from spca_mpi.regression.methods.working_set.selection import select
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.model.penalties.groups import Groups
from spca_mpi.runtime.threads import thread_limit
from spca_mpi.studies.designs import regression
from spca_mpi.studies.generators import chain_lasso, paper_lasso

from support import gap, problem, stored

SEEDS = st.integers(0, 10**6)


@given(
    seed=SEEDS,
    shape=st.tuples(st.integers(1, 60), st.integers(1, 150)),
    correlation=st.sampled_from([0, 0.5, 0.99]),
    ratio=st.sampled_from([0.9, 0.1, 1e-2, 1e-4, 1e-6]),
    inner=st.sampled_from(["auto", "gram", "sweeps", "conjugate"]),
    kind=st.sampled_from(["dense", "csc32"]),
    scales=st.tuples(*[st.sampled_from([1e-8, 1, 1e8])] * 2),
    duplicates=st.booleans(),
    spread=st.sampled_from([0, 2]),
)
def test_certified_and_monotone_on_any_problem(
    seed, shape, correlation, ratio, inner, kind, scales, duplicates, spread
):
    A, b, _ = problem(*shape, seed, correlation, fill=1.0 if kind == "dense" else 0.4)
    A = A * np.logspace(-spread, 0, shape[1])
    A, b = scales[0] * (np.column_stack([A, A[:, ::2], -A[:, ::3]]) if duplicates else A), scales[1] * b
    ratio = max(ratio, 1e-2) if inner in ("sweeps", "conjugate") else ratio  # alone, slow at a support near N
    result = lasso(stored(A, kind), b, mu_ratio=ratio, method="working-set", inner=inner)
    assert result.converged
    assert gap(A, b, result.mu, result.x) <= 1.01e-6
    assert (np.diff(result.history["objective"]) <= 1e-12 * result.history["objective"][0]).all()
    kinds = {"gram": {"gram"}, "sweeps": {"sweeping", "sweeps"}, "conjugate": {"conjugate", "conjugate_steps"}}
    assert set(result.inner_rounds) <= kinds.get(inner, kinds["gram"] | kinds["sweeps"])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("correlation", [0, 0.95])
def test_screening_by_estimates_leaves_the_certificate_true(dtype, correlation):
    A, b = chain_lasso(500, 3000, correlation, 60, 0)
    A = (A * np.random.default_rng(0).lognormal(0, 1, 3000)).astype(dtype)
    result = lasso(A, b, mu_ratio=0.02, method="working-set", tol=1e-9)
    assert result.converged and result.gap == pytest.approx(gap(A, b, result.mu, result.x), abs=1e-12)
    early = lasso(A, b, result.mu, method="working-set", max_iter=2)
    assert early.gap == pytest.approx(gap(A, b, result.mu, early.x), abs=1e-12)


@pytest.mark.parametrize("positive", [False, True])
def test_every_rounds_gap_is_exact_though_most_violators_are_only_estimated(positive):
    A, b = chain_lasso(200, 6000, 0.5, 40, 0)
    options = {"mu_ratio": 0.02, "method": "working-set", "positive": positive}
    gaps = lasso(A, b, **options).history["gap"]
    assert len(gaps) > 3
    for rounds in (1, 2):
        early = lasso(A, b, max_iter=rounds, **options)
        assert gaps[rounds] == pytest.approx(early.gap, rel=1e-9)
    r = A @ early.x - b
    step = early.x - A.T @ r
    prox = np.maximum(step - early.mu, 0) if positive else step - np.clip(step, -early.mu, early.mu)
    assert early.kkt == pytest.approx(np.linalg.norm(early.x - prox), rel=1e-9)


def test_violators_of_one_sign_join_together_though_their_columns_share_a_factor():
    random = np.random.default_rng(1)
    A = (random.random((2000, 5000)) < random.uniform(0.02, 0.5, (2000, 1))).astype(float).T
    b = A[:, :100] @ random.standard_normal(100)
    b += 0.3 * b.std() * random.standard_normal(5000)
    result = lasso(A, b - b.mean(), mu_ratio=0.015, method="working-set")
    assert result.converged and (result.x < 0).sum() > 500 and result.iterations <= 8


def test_sweeps_converge_quickly_on_columns_that_share_a_factor():
    A, b = regression("binary", 600, 1500, 0)
    result = lasso(A, b, mu_ratio=0.03, method="working-set", inner="sweeps")
    assert result.converged and gap(A, b, result.mu, result.x) <= 1.01e-6
    assert result.inner_rounds["sweeps"] < 200


@given(SEEDS, st.integers(1, 70), st.integers(1, 11), st.booleans(), st.booleans(), st.sampled_from("CF"))
def test_dense_products_agree_with_numpy_at_every_length(seed, rows, columns, weighted, centred, order):
    random = np.random.default_rng(seed)
    A, r, x = (random.standard_normal(shape) for shape in ((rows, columns), rows, columns))
    weights = random.uniform(0.1, 2, rows) if weighted else None
    block = DenseBlock(A.copy(order)).view(weights, centred)
    A = (A - centred * np.average(A, 0, weights)) * np.sqrt(weights if weighted else np.ones(rows))[:, None]
    norms, dots = block.survey(r, for_sweeps=False)
    assert norms == pytest.approx(np.square(A).sum(axis=0), abs=1e-10)
    assert dots == pytest.approx(A.T @ r, abs=1e-10) and block.rmatvec(r) == pytest.approx(dots, abs=1e-10)
    assert block.matvec(x) == pytest.approx(A @ x, abs=1e-10)
    block.estimate(r, block.all_columns, np.sqrt(norms), *np.empty((2, columns)))
    copy16 = block.quantized
    assert not copy16.levels[:, rows:].any()
    assert (np.abs(copy16.levels.T[:rows] * copy16.steps - A) <= 0.501 * copy16.steps + 1e-14).all()


@given(SEEDS, st.integers(1, 20_000), st.sampled_from([1e-30, 1, 1e30]))
def test_the_estimates_error_bound_holds(seed, rows, scale):
    random = np.random.default_rng(seed)
    A, r = scale * random.standard_cauchy((rows, 5)), random.standard_normal(rows) + 1
    block = DenseBlock(A)
    estimate, bound = np.empty((2, 5))
    block.estimate(r, block.all_columns, np.linalg.norm(A, axis=0), estimate, bound)
    assert (np.abs(estimate - A.T @ r) <= bound).all()


@given(SEEDS, st.integers(2, 15), st.data())
def test_deleting_from_a_factor(seed, size, data):
    random, place = np.random.default_rng(seed), data.draw(st.integers(0, size - 1))
    M, side = random.standard_normal((size + 5, size)), random.standard_normal(size)
    R, y, step = np.linalg.cholesky(M.T @ M).T.copy(), side[None].copy(), np.empty(size)
    cholesky.forward(R, size, y, 1)
    cholesky.delete(R, size, place, y[0], np.empty(size))
    cholesky.backward(R, size - 1, y[0], step)
    M, side = np.delete(M, place, axis=1), np.delete(side, place)
    np.testing.assert_allclose(step[:-1], np.linalg.solve(M.T @ M, side), atol=1e-9)


def test_a_working_set_past_the_budget_is_solved_by_sweeps():
    A, b, mu = problem(100, 300, correlation=0.9)
    result = lasso(A, b, mu / 10, method="working-set", root_budget=100_000)
    assert result.converged and result.inner_rounds["sweeping"] and gap(A, b, mu / 10, result.x) <= 1e-6


@pytest.mark.parametrize(
    ("method", "dtype", "share"), [("stela", "f8", 0.05), ("working-set", "f8", 0.35), ("working-set", "f4", 0.6)]
)
def test_extra_memory(method, dtype, share):
    A, b = paper_lasso(1500, 3000, 0.1, 0)
    A = A.astype(dtype)
    lasso(A, b, method=method)
    tracemalloc.start()
    lasso(A, b, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < share * A.nbytes


@pytest.mark.parametrize("support", [30, 31, 32, 62, 93])
def test_a_warm_start_of_any_size_is_improved(support):
    A, b = np.eye(support), np.full(support, 3.0)
    result = lasso(A, b, 1.0, x0=np.ones(support), method="working-set", inner="gram")
    assert result.iterations == 1 and result.x == pytest.approx(b - 1)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_few_long_columns_are_solved_in_one_exact_round(threads):
    A, b = chain_lasso(70_001, 13, 0.5, 5, 0)
    with thread_limit(threads):
        result = lasso(A, b, mu_ratio=1e-3, method="working-set", inner="gram", tol=1e-10)
    assert result.iterations == 1 and gap(A, b, result.mu, result.x) <= 1e-10


@given(SEEDS, st.integers(1, 40), st.integers(1, 11), st.integers(1, 9), st.booleans())
def test_products_agree_with_numpy_for_few_tasks_and_many(seed, rows, columns, tasks, centred):
    random = np.random.default_rng(seed)
    A, r, x = (random.standard_normal(shape) for shape in ((rows + 1, columns), (rows + 1, tasks), (columns, tasks)))
    block, A = DenseBlock(A).view(None, centred), A - centred * A.mean(axis=0)
    assert block.rmatvec(r) == pytest.approx(A.T @ r, abs=1e-10) and block.matvec(x) == pytest.approx(A @ x, abs=1e-10)
    products = block.submatrix(block.all_columns[::2], np.square(A[:, ::2]).sum(axis=0), 3.0, x)
    assert products.image(x[::2]) == pytest.approx(A[:, ::2] @ x[::2], abs=3e-3)
    assert products.products(r) == pytest.approx(A[:, ::2].T @ r, abs=3e-3)


def test_whole_groups_are_admitted():
    random = np.random.default_rng(0)
    A = random.standard_normal((20, 1000)) * random.lognormal(0, 1, 1000)
    penalty = Groups(np.ones(1000), np.zeros(1000), Form(False, Grouping(np.arange(1000) // 10, np.ones(1000), 0.0)))
    zeros, lengths = np.zeros(1000), np.linalg.norm(A, axis=0)
    selection = select(Group(), DenseBlock(A), zeros, 100 * A[0], lengths, penalty, zeros > 0, 50)
    assert selection.size == len(selection.columns) == 50


def test_a_large_support_of_thin_sparse_columns_is_swept():
    random = np.random.default_rng(0)
    A = scipy.sparse.random(10_000, 20_000, 0.005, "csc", random_state=random, data_rvs=random.standard_normal)
    b = A[:, :300] @ random.standard_normal(300) + 0.4 * random.standard_normal(10_000)
    result = lasso(A, b, mu_ratio=0.02, method="working-set")
    assert result.converged and gap(A, b, result.mu, result.x) <= 1.01e-6
    assert result.nonzeros > 1000 and result.inner_rounds.get("gram", 0) <= 2 < result.inner_rounds["sweeping"]
