from types import SimpleNamespace

import numpy as np
import pytest
from coupled import Columns, Misfit, members, ridge, ridge_solution, stela
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, xlogy

from spca_mpi import jacobi, lasso

from support import gap, objective, problem


@settings(max_examples=20)
@given(st.integers(-60, 60), st.integers(-60, 60))
def test_units_make_no_difference(of_A, of_b):
    A, b, mu = problem(30, 20)
    plain, scaled = stela(A, b, mu), stela(A * 2.0**of_A, b * 2.0**of_b, mu * 2.0 ** (of_A + of_b))
    assert scaled.converged and scaled.iterations == plain.iterations
    assert scaled.x * 2.0 ** (of_A - of_b) == pytest.approx(plain.x, abs=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["exact", "armijo"]))
def test_tight_tolerances_are_met(seed, step):
    A, b, mu = problem(30, 20, seed)
    result = stela(A, b, mu, tol=1e-13, step=step)
    assert result.converged and gap(A, b, mu, result.x) < 1e-11


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([1.0, 1e4, 1e12]), st.sampled_from([0.0, 1.0]), st.sampled_from([0, 1]))
def test_smooth_problems_from_near_and_far(seed, distance, weight, signal):
    """Among them are those whose minimiser, or least value, is zero."""
    A, _, _ = problem(30, 6, seed)
    b = signal * A @ np.arange(6.0)
    result = jacobi(*ridge(A, b, weight), np.full(6, distance))
    allowed = 1e-4 if signal else 1e-12 * distance
    assert result.converged and result.x == pytest.approx(ridge_solution(A, b, weight), abs=allowed)


def test_a_solution_is_accepted_as_a_start():
    A, b, mu = problem(30, 20)
    unreachable = b - A @ np.linalg.lstsq(A, b)[0]
    results = [
        stela(A, b, mu, lasso(A, b, mu, tol=1e-14).x),
        stela(A, b, 20 * mu),
        stela(A, b, 10 * mu * (1 - 1e-15)),
        stela(A, 0 * b, mu),
        stela(A, unreachable, 0.0),
        stela(A, A @ np.ones(20), 0.0, np.ones(20)),
    ]
    assert [(result.converged, result.iterations) for result in results] == [(True, 0)] * len(results)


@pytest.mark.parametrize("damping", [1e-4, 1e-7, 1e-10])
def test_a_short_best_response_is_not_convergence(damping):
    A, b, mu = problem()
    block = Columns(A, b, mu)
    timid = members(block, best_response=lambda x, z: x + damping * (block.best_response(x, z) - x))
    assert jacobi(Misfit(b), timid, np.ones(70), max_iter=100).stop_reason == "max_iter"


@pytest.mark.parametrize("angle", [0.2, 1e-2, 1e-4])
def test_a_narrow_valley_is_followed_or_not_called_converged(angle):
    A, b = np.array([[1, 1], [0, angle], [0, 0]]), np.array([1, angle, angle])
    result = stela(A, b, 0.0, np.array([0.5, 0.5]), max_iter=1000)
    assert result.converged or angle < 0.1
    assert not result.converged or result.objective == pytest.approx(angle**2 / 2, rel=1e-6)


@pytest.mark.parametrize("owner", ["coupling", "block"])
def test_a_large_constant_hides_nothing(owner):
    A, b, mu = problem(30, 20)
    coupling, block = Misfit(b), Columns(A, b, mu)
    if owner == "coupling":
        result = jacobi(members(coupling, value=lambda z: coupling.value(z) + 1e12), block, np.zeros(20))
    else:
        result = jacobi(coupling, members(block, penalty=lambda x: block.penalty(x) + 1e12), np.zeros(20))
    assert result.converged and objective(A, b, mu, result.x) == pytest.approx(lasso(A, b, mu).objective, rel=1e-6)


def test_single_precision_is_no_fault():
    A, b, mu = problem(30, 20)
    block, single = Columns(A, b, mu), A.astype(np.float32)
    result = jacobi(Misfit(b), members(block, image=lambda x: single @ x.astype(np.float32)), np.zeros(20), tol=1e-5)
    assert result.converged and result.objective == pytest.approx(lasso(A, b, mu).objective, rel=1e-6)


def test_a_value_in_single_precision():
    A, b, mu = problem(30, 6)
    coupling = members(Misfit(b), value=lambda z: np.float32(Misfit(b).value(z)))
    result = jacobi(coupling, Columns(A, b, mu), np.zeros(6))
    assert result.converged and result.x == pytest.approx(lasso(A, b, mu).x, abs=1e-5)


@pytest.mark.parametrize("distance", [1e-5, 1e-7, 1e-9])
def test_a_value_whose_terms_cancel(distance):
    A, _, _ = problem(30, 6)
    b = A @ np.ones(6)
    coupling = members(Misfit(b), value=lambda z: z @ z / 2 - b @ z + b @ b / 2)
    result = jacobi(coupling, Columns(A, b, 0.0), np.full(6, 1 + distance))
    assert result.converged and result.x == pytest.approx(np.ones(6), abs=1e-9)


def test_logistic_regression():
    A, b, _ = problem(60, 10)
    y, squares = np.sign(b), (A * A).sum(axis=0) / 4
    coupling = SimpleNamespace(value=lambda z: np.logaddexp(0, -y * z).sum(), gradient=lambda z: -y * expit(-y * z))

    def respond(x, z):
        pull = squares * x - A.T @ coupling.gradient(z)
        return (pull - np.clip(pull, -3, 3)) / squares

    result = jacobi(coupling, members(Columns(A, b, 3), best_response=respond), np.zeros(10), tol=1e-11)
    assert result.converged and result.x == pytest.approx(lasso(A, y, 3, loss="logistic", tol=1e-13).x, abs=1e-7)


@pytest.mark.parametrize("step", ["exact", "armijo", "unit"])
@pytest.mark.parametrize("kind", ["barrier", "entropy"])
def test_the_line_may_leave_the_domain(step, kind):
    prices = np.array([2.0, 3.0])
    if kind == "barrier":
        term, slope, solution = lambda z: -np.log(z), lambda z: -1 / z, 1 / prices
    else:
        term, slope, solution = lambda z: xlogy(z, z) - z, np.log, np.exp(-prices)
    coupling = SimpleNamespace(
        value=lambda z: prices @ z + term(z).sum() if z.min() >= 0 else np.inf, gradient=lambda z: prices + slope(z)
    )
    block = SimpleNamespace(image=lambda x: x, best_response=lambda x, z: x - 5 * coupling.gradient(z))
    result = jacobi(coupling, block, np.ones(2), step=step, tol=1e-10)
    if step == "unit":
        assert result.stop_reason == "diverged" and "domain" in result.notes[0] and (result.x == 1).all()
    else:
        assert result.converged and result.x == pytest.approx(solution, rel=1e-8)


def test_a_vertex_as_best_response():
    target = np.array([0.3, -0.2, 0.5])
    block = SimpleNamespace(image=lambda x: x, best_response=lambda x, z: np.where(z > target, -1, 1))
    result = jacobi(Misfit(target), block, np.zeros(3))
    assert result.converged and result.x == pytest.approx(target, abs=1e-6)


def test_runs_that_cannot_converge_say_why():
    A, b, mu = problem(correlation=0.9)
    assert stela(A, b, mu, step="unit").stop_reason == "diverged"
    result = stela(*problem(seed=2), tol=1e-20)
    assert result.stop_reason == "stalled" and "rounding" in result.notes[0] and result.gap < 1e-14
