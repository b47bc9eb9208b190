"""A new block, penalty or loss is one class and one line of registration, and then serves every general method."""

import cvxpy as cp
import numpy as np
import pytest

from spca_mpi import InputError, emulate, lasso, lasso_path
from spca_mpi.regression import blocks
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.penalties import registry
from spca_mpi.regression.model.penalties.base import Penalty

from support import gap, on_emulated_ranks, problem

METHODS = ("stela", "working-set")


class Bits:
    """A matrix of zeros and ones, at one bit an entry."""

    def __init__(self, A):
        self.shape, self.packed = A.shape, np.packbits(A.T.astype(bool), axis=1)


class BitBlock(MatrixBlock):
    entry_bytes = 1 / 8

    @classmethod
    def takes(cls, A):
        return isinstance(A, Bits)

    def __init__(self, A):
        super().__init__(A)
        self.packed = A.packed

    def stored_columns(self, columns, rows=slice(None)):
        return np.unpackbits(self.packed[columns], axis=1, count=self.rows)[:, rows].astype(float)

    def masked(self, rows, columns):
        return BitBlock(Bits(self.as_matrix() * rows[:, None] * columns))

    def _dots(self, columns, r, out):
        out[:] = self.stored_columns(columns) @ r

    def _combine(self, columns, factors, out):
        out += self.stored_columns(columns).T @ factors


class Pinball(Penalty):
    """A negative entry costs three times as much as a positive one."""

    @classmethod
    def takes(cls, form):
        return True

    def prox(self, z, curvature):
        return (z - np.clip(z, -3 * self.l1, self.l1)) / np.where(curvature > 0, curvature, np.inf)

    def dual_norms(self, gradient, errors=None):
        errors = 0 if errors is None else errors
        return np.maximum(errors - gradient, (errors + gradient) / 3) / self.l1

    def along(self, x, target):
        rise = np.maximum(target, -3 * target) - np.maximum(x, -3 * x)
        return self.l1 @ rise + self.l2 @ (x * (target - x)), self.l2 @ (target - x) ** 2

    def sensitivity(self, best, curvature, vectors):
        return (vectors.T * ((best != 0) / (curvature + self.l2))) @ vectors


class Expectile(Loss):
    """Squares, with four times the weight where z is too low."""

    def values(self, z, b):
        return self.curvatures(z, b, None) * (z - b) ** 2 / 2

    def slopes(self, z, b):
        return self.curvatures(z, b, None) * (z - b)

    def curvatures(self, z, b, slopes):
        return np.where(z < b, 4.0, 1.0)

    def cautious(self, z, b, slopes):
        return np.full(z.shape, 4.0)

    def slack(self, z, b, slopes, s):
        return (1 - s) ** 2 * self.values(z, b)


@pytest.fixture
def bits(monkeypatch):
    monkeypatch.setattr(blocks, "KINDS", [BitBlock, *blocks.KINDS])

    def make(rows, columns):
        A = (problem(rows, columns, correlation=0.7)[0] > 0.5).astype(float)
        return A, A[:, :8] @ np.arange(-4.0, 4.0) + np.random.default_rng(0).standard_normal(rows)

    return make


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("options", [{"method": "stela"}, {}, {"inner": "conjugate"}, {"inner": "gram"}])
def test_a_new_block_is_certified(bits, ranks, options):
    A, b = bits(300, 400)
    options = {"method": "working-set", "topology": "colocated", "intercept": True, **options}
    result = on_emulated_ranks(ranks, lasso, A, b, wrap=Bits, **options)
    assert result.converged and gap(A, b - result.intercept, result.mu, result.x) <= 1.01e-6


def test_a_rank_without_columns_knows_that_the_others_cannot_sweep(bits):
    A, b = bits(60, 80)

    def solve(comm, **options):
        return lasso(Bits(A) if comm.rank else None, b, method="working-set", root_budget=0, comm=comm, **options)

    result = emulate(2, solve)[0]
    assert result.converged and set(result.inner_rounds) == {"conjugate", "conjugate_steps"}
    with pytest.raises(InputError, match="has no sweeps"):
        emulate(2, lambda comm: solve(comm, inner="sweeps"))


@pytest.mark.parametrize(
    "options", [{}, {"loss": "logistic"}, {"loss": "huber", "root_budget": 0}, {"groups": np.arange(20) // 4}]
)
def test_a_new_block_cross_validates_as_a_dense_one_does(bits, options):
    A, b = bits(200, 20)
    b = b > np.median(b) if options.get("loss") == "logistic" else b
    packed, dense = (lasso_path(M, b, points=4, cv=3, intercept=True, tol=1e-9, **options) for M in (Bits(A), A))
    assert packed.converged and packed.route == dense.route
    assert packed.cv_errors == pytest.approx(dense.cv_errors, rel=1e-3)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("method", [*METHODS, "quasi-newton"])
def test_a_new_penalty_gets_cvxpys_answer(monkeypatch, method, ranks):
    monkeypatch.setattr(registry, "KINDS", [Pinball, *registry.KINDS])
    (A, b, mu), x = problem(), cp.Variable(70)
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + mu * cp.sum(cp.maximum(x, -3 * x)))).solve("CLARABEL")
    result = on_emulated_ranks(ranks, lasso, A, b, mu, method=method, topology="colocated")
    assert result.converged and result.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_new_loss_gets_cvxpys_answer(monkeypatch, method):
    monkeypatch.setattr(Expectile, "name", "expectile", raising=False)
    monkeypatch.setitem(Loss.by_name, "expectile", Expectile)
    (A, b, mu), x = problem(), cp.Variable(70)
    loss = cp.sum_squares(cp.pos(A @ x - b)) / 2 + 2 * cp.sum_squares(cp.neg(A @ x - b))
    best = cp.Problem(cp.Minimize(loss + mu * cp.norm1(x))).solve("CLARABEL")
    result = lasso(A, b, mu, loss="expectile", method=method)
    assert result.converged and result.objective == pytest.approx(best, rel=2e-6)
