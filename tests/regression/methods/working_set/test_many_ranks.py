"""The working-set method on many emulated ranks."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import basis_pursuit, emulate, lasso, lasso_path
from spca_mpi.comm.group import Group
from spca_mpi.regression.blocks import as_block
from spca_mpi.regression.methods.working_set.selection import select
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.studies.designs import regression
from spca_mpi.studies.generators import chain_lasso, pursuit_problem

from support import gap, on_emulated_ranks, problem, stored

SEEDS = st.integers(0, 10**6)


@given(
    seed=SEEDS,
    ranks=st.integers(3, 12),
    shape=st.tuples(st.integers(2, 50), st.integers(1, 80)),
    correlation=st.sampled_from([0, 0.95]),
    inner=st.sampled_from(["auto", "conjugate"]),
    kind=st.sampled_from(["dense", "csc32"]),
    scale=st.sampled_from([1e-40, 1, 1e40]),
    model=st.sampled_from([{}, {"positive": True}, {"intercept": True, "ridge": 0.3}, {"standardize": True}]),
)
def test_any_problem_has_the_optimum_of_one_rank(seed, ranks, shape, correlation, inner, kind, scale, model):
    A, b, _ = problem(*shape, seed, correlation, fill=0.7)
    A, model = scale * (A + (seed % 2) * (A != 0)), {**model, "ridge": model.get("ridge", 0) * scale**2}
    options = {"mu_ratio": 0.05, "method": "working-set", **model}
    result = on_emulated_ranks(ranks, lasso, stored(A, kind), b, inner=inner, **options)
    assert result.converged
    assert result.objective == pytest.approx(lasso(A, b, inner="gram", **options).objective, rel=2e-6)
    assert (np.diff(result.history["objective"]) <= 1e-12 * result.history["objective"][0]).all()


@given(SEEDS, st.integers(1, 700), st.integers(0, 150), st.booleans(), st.booleans(), st.sampled_from([0, 1e4]))
def test_the_members_products_are_the_blocks(seed, rows, count, sparse, weighted, offset):
    random = np.random.default_rng(seed)
    A = random.standard_normal((rows + 1, 150)) * (random.random((rows + 1, 150)) < 0.5) + offset
    A[0] += 1
    block = as_block(scipy.sparse.csc_array(A) if sparse else A)
    block = block.view(random.random(rows + 1) + 0.1 if weighted else None, centre=offset > 0)
    columns = np.sort(random.choice(150, count, replace=False))
    exact = block.columns(columns)
    norms, step = np.square(exact).sum(axis=1), random.standard_normal(count) * (random.random(count) < 0.7)
    submatrix, close = block.submatrix(columns, norms, 1.0, step), {"abs": 1e-3 * norms.max(initial=1)}

    image = submatrix.image(step)
    assert image == pytest.approx(step @ exact, abs=1e-2)
    assert submatrix.products(image) == pytest.approx(exact @ image, **close)
    edges, grams = np.append(np.arange(0, count, submatrix.panel), count), np.zeros((count, submatrix.panel))
    submatrix.panel_grams(edges, grams)
    for first, last in pairwise(edges):
        assert grams[first:last, : last - first] == pytest.approx(exact[first:last] @ exact[first:last].T, **close)


@pytest.mark.parametrize("spread", [0, 1])
def test_the_ranks_admit_the_best_columns(spread):
    g = 2 + spread * np.random.default_rng(0).exponential(size=(100, 20))
    zeros, ones = np.zeros(20), np.ones(20)

    def choose(comm):
        block, penalty = as_block(np.ones((2, 20))), L1(ones, zeros, Form())
        chosen = select(Group(comm), block, zeros, g[comm.rank], ones, penalty, zeros > 0, 150)
        return g[comm.rank, chosen.columns]

    scores = np.concatenate(emulate(100, choose))
    assert len(scores) == pytest.approx(150, abs=5) and scores.max() == g.max()
    assert scores.min() >= 0.9 * np.sort(g.ravel())[-150]


@pytest.mark.parametrize("common", [0, 1])
def test_steps_hardly_grow_with_the_ranks(common):
    A, b = chain_lasso(600, 2000, 0.9, 80, 0)
    A = A + common * np.random.default_rng(1).standard_normal((600, 1))
    options = {"mu_ratio": 0.02, "method": "working-set", "inner": "conjugate"}
    few, many = (on_emulated_ranks(ranks, lasso, A, b, **options) for ranks in (4, 48))
    assert gap(A, b, many.mu, many.x) <= 1e-6
    assert many.signaling["sweep"]["calls"] < 2 * few.signaling["sweep"]["calls"]


def test_rank_0_solves_a_path_on_the_gram_matrix_of_long_columns():
    A, b = chain_lasso(5000, 300, 0.9, 60, 0)
    result = on_emulated_ranks(9, lasso_path, A, b, points=4, inner="gram", intercept=True)
    assert result.converged
    assert result.objectives == pytest.approx(lasso_path(A, b, points=4, intercept=True).objectives)
    assert result.per_rank[5]["signaling"]["columns"]["bytes_received"] == 0


def test_cross_validation_and_basis_pursuit():
    A, b = chain_lasso(300, 600, 0.5, 20, 0)
    options = {"points": 4, "cv": 2, "min_ratio": 0.05, "tol": 1e-9}
    result = on_emulated_ranks(20, lasso_path, A, b, inner="conjugate", **options)
    assert result.cv_mean == pytest.approx(lasso_path(A, b, **options).cv_mean, rel=1e-5)
    A, b = pursuit_problem("gaussian", 300, 900, 20, 2, 0)
    assert on_emulated_ranks(20, basis_pursuit, A, b).x == pytest.approx(basis_pursuit(A, b).x, abs=1e-3)


def test_ranks_send_a_few_hundred_sparse_columns_rather_than_sums_over_all_rows():
    A, b = regression("text", 10_000, 40_000, 0)
    mu, blocks = 0.05 * np.abs(A.T @ b).max(), [A[:, 10_000 * rank :][:, :10_000] for rank in range(4)]
    result = emulate(4, lambda comm: lasso(blocks[comm.rank], b, mu, method="working-set", comm=comm))[0]
    assert result.converged and set(result.inner_rounds) == {"gram"}
