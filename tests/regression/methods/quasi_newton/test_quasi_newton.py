import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import Request, lasso, lasso_path
from spca_mpi.comm.group import Group
from spca_mpi.comm.wire import Wire
from spca_mpi.regression.methods.quasi_newton.memory import Memory
from spca_mpi.regression.methods.quasi_newton.response import respond
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.studies.generators import paper_lasso

from support import TOPOLOGIES, complex_normal, gap, on_emulated_ranks, problem, real_set

QUASI_NEWTON = {"method": "quasi-newton"}


def taught(A, steps):
    """A memory that has seen these steps, and the same model by BFGS's recursion on real matrices."""
    norms, hessian = (np.abs(A) ** 2).sum(axis=0), A.conj().T @ A
    memory = Memory(Wire(Group(), None, "colocated"), A.dtype)
    for step in steps:
        memory.move_to(np.arange(len(norms)), norms, 20)
        memory.learn(step, hessian @ step, np.linalg.norm(A @ step) ** 2, exact=1.0)
    memory.move_to(np.arange(len(norms)), norms, 20)
    model = memory.sigma * np.diag(np.repeat(norms, A.itemsize // 8))
    for step in steps:
        s, y = step.view(float), (hessian @ step).view(float)
        model += np.outer(y, y) / (s @ y) - np.outer(model @ s, model @ s) / (s @ model @ s)
    return memory, model


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_response_nearly_minimises_the_bfgs_model(kind, seed):
    drawn = complex_normal(seed, 21, 12)
    drawn = drawn if kind is complex else drawn.real.copy()
    A, steps, (x, g) = drawn[:15] * np.geomspace(0.1, 10, 12), drawn[15:19], drawn[19:]
    memory, model = taught(A, steps)
    z = cp.Variable((12, A.itemsize // 8))
    move = cp.vec(z, order="C") - x.view(float)
    cost = g.view(float) @ move + cp.quad_form(move, cp.psd_wrap(model)) / 2 + 0.7 * cp.sum(cp.norm(z, axis=1))
    gain = 0.7 * np.abs(x).sum() - cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    z.value = respond(memory, x, g, L1(np.full(12, 0.7), np.zeros(12), Form())).view(float).reshape(z.shape)
    assert 0.7 * np.abs(x).sum() - cost.value == pytest.approx(gain, rel=0.02)


@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 60)),
    correlation=st.sampled_from([0, 0.9, 0.999]),
    ratio=st.sampled_from([0.5, 0.05, 0.002]),
    seed=st.integers(0, 1000),
)
def test_it_descends_to_a_certified_optimum(shape, correlation, ratio, seed):
    A, b, _ = problem(*shape, seed, correlation)
    result = lasso(A, b, mu_ratio=ratio, tol=1e-9, **QUASI_NEWTON)
    assert result.converged and gap(A, b, result.mu, result.x) <= 1.01e-9
    assert (np.diff(result.history["objective"]) <= 1e-13 * b @ b).all()


@pytest.mark.parametrize("density", [0.1, 0.4])
def test_about_half_of_stelas_iterations_on_the_papers_problem(density):
    A, b = paper_lasso(500, 1000, density, 0)
    assert lasso(A, b, stop="kkt", **QUASI_NEWTON).iterations <= 0.55 * lasso(A, b, stop="kkt").iterations


@pytest.mark.parametrize(("columns", "seed"), [(2, 635), (12, 564)])
def test_steps_grow_along_a_direction_that_a_does_not_see(columns, seed):
    A, b, _ = problem(1, columns, seed, 0.999)
    result = lasso(A, b, mu_ratio=0.002, max_iter=200, **QUASI_NEWTON)
    assert result.converged and result.x.nonzero()[0].tolist() == [np.abs(A).argmax()]


def test_far_fewer_iterations_on_real_data(data):
    A, b = real_set(data, "riboflavin")
    assert 15 * lasso(A, b, **QUASI_NEWTON).iterations <= lasso(A, b).iterations


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_iterates_do_not_depend_on_the_ranks(topology):
    A, b, mu = problem(60, 100, correlation=0.6)
    alone = lasso(A, b, mu, **QUASI_NEWTON)
    for ranks in (3, 130):
        result = on_emulated_ranks(ranks, lasso, A, b, mu, topology=topology, **QUASI_NEWTON)
        assert result.history["objective"] == pytest.approx(alone.history["objective"], rel=1e-10)


def test_with_a_centre_the_exchanges_are_stelas():
    def traffic(method):
        result = on_emulated_ranks(4, lasso, *problem(), topology="central", method=method, max_iter=8)
        return {step: entry for step, entry in result.signaling.items() if step != "setup"}

    assert traffic("quasi-newton") == traffic("stela")


def test_it_goes_on_from_a_snapshot():
    A, b, mu = problem(correlation=0.9)
    seen = []
    lasso(A, b, mu, max_iter=10, callback=lambda now: seen.append(now) or Request.SNAPSHOT, **QUASI_NEWTON)
    result = lasso(A, b, mu, resume=seen[-1].snapshot, **QUASI_NEWTON)
    assert result.converged and result.resumed_from == 10 and gap(A, b, mu, result.x) <= 1e-6


def test_it_is_the_default_of_a_complex_path():
    A, b = complex_normal(0, 30, 50), complex_normal(1, 30)
    path = lasso_path(A, b, points=8)
    assert path.method == "quasi-newton" and path.converged
    assert max(gap(A, b, mu, x) for mu, x in zip(path.mus, path.coefficients.T.toarray(), strict=True)) <= 1e-6


def test_rounding_ends_a_run_soon():
    result = lasso(*problem(), stop="kkt", tol=0, **QUASI_NEWTON)
    assert result.stop_reason == "stalled" and result.iterations < 500
