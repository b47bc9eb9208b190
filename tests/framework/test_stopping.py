import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from scipy.special import expit

from spca_mpi import framework as fw
from spca_mpi import minimize
from spca_mpi.core.monitor import Request

from support import problem

A, b, _ = problem(30, 6)
L = np.linalg.norm(A, 2) ** 2
LEAST_SQUARES = np.linalg.lstsq(A, b)[0]
UNITS = st.sampled_from([1e-12, 1e-5, 1.0, 1e5, 1e12])


def squares(height=1.0, unit=1.0, constant=0.0, target=b):
    return (
        lambda x: height * (np.sum((A @ (x / unit) - target) ** 2) / 2 + constant),
        lambda x: height / unit * (A.T @ (A @ (x / unit) - target)),
    )


def in_units(height, unit, constant, approximation, where, weight):
    f, gradient = squares(height, unit, constant)
    curvature = height / unit**2
    approximations = {
        "adaptive": None,
        "fixed": fw.ProximalGradient(1 / (L * curvature)),
        "newton": fw.GradientProjection(scaling=curvature * A.T @ A),
        "jacobi": fw.Jacobi(2, tau=10 * curvature),
        "dc": fw.DC(lambda x: f(x) + curvature * x @ x, lambda x: gradient(x) + 2 * curvature * x),
    }
    sets = {
        "none": None,
        "box": fw.Box(-0.02 * unit, 0.5 * unit),
        "simplex": fw.Simplex(2 * unit),
        "ball": fw.Ball(0.1 * unit),
        "l1 ball": fw.L1Ball(0.1 * unit),
    }
    penalty = fw.L1(weight * height / unit) if weight else None
    return f, gradient, {"approximation": approximations[approximation], "constraint": sets[where], "penalty": penalty}


@settings(max_examples=40)
@given(
    height=UNITS,
    unit=UNITS,
    constant=st.sampled_from([0, 1e13]),
    kind=st.tuples(
        st.sampled_from(["adaptive", "fixed", "newton", "jacobi", "dc"]),
        st.sampled_from(["none", "box", "simplex", "ball", "l1 ball"]),
        st.sampled_from([0, 0.5]),
    ),
    step=st.sampled_from(["exact", "armijo", "unit", "decreasing"]),
    stop=st.sampled_from(["stationarity", "best-response"]),
    start=st.sampled_from([0.0, 1.0]),
)
def test_a_scaled_problem_has_the_scaled_answer(height, unit, constant, kind, step, stop, start):
    f, gradient, options = in_units(1, 1, 0, "adaptive", *kind[1:])
    expected = minimize(f, gradient, np.zeros(6), **options).x
    f, gradient, options = in_units(height, unit, constant, *kind)
    x0 = np.full(6, start * unit)
    result = minimize(f, gradient, x0, step=step, stop=stop, **options)
    assert result.converged and result.gap <= 1e-6 and result.x / unit == pytest.approx(expected, abs=1e-4)
    assert fw.check_approximation(f, gradient, x0, **options)
    assert not fw.check_approximation(f, lambda x: 1.1 * gradient(x), x0, **options) or constant


@given(UNITS, UNITS)
def test_conditional_gradient_finds_the_vertex_in_any_units(height, unit):
    costs = height / unit * np.array([3.0, 1.0, 2.0])
    options = {"approximation": fw.ConditionalGradient(), "constraint": fw.Simplex(unit)}
    result = minimize(lambda x: costs @ x, lambda x: costs, np.ones(3), **options)
    assert result.converged and result.x / unit == pytest.approx([0, 1, 0])


def test_the_residual_holds_in_ordinary_units_and_is_waived_aloud():
    f, gradient = squares(1e3)
    result = minimize(f, gradient, np.ones(6))
    assert np.linalg.norm(gradient(result.x)) <= result.gap <= 1e-6 and "notes" not in result.details
    result = minimize(*squares(1e14), np.ones(6))
    assert result.converged and "rounding" in result.notes[0] and result.x == pytest.approx(LEAST_SQUARES, abs=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_set_that_only_the_best_response_knows(unit):
    f, gradient = squares(unit=unit)

    def respond(x):
        return np.maximum(x - unit**2 / L * gradient(x), 0)

    result = minimize(f, gradient, np.full(6, unit), approximation=respond, stop="best-response")
    assert result.converged and result.x / unit == pytest.approx(lsq_linear(A, b, (0, np.inf), "bvls").x, abs=1e-5)


@pytest.mark.parametrize("size", [1e-9, 1e-25])
@pytest.mark.parametrize("own", [False, True])
def test_a_tiny_step_is_not_convergence(size, own):
    f, gradient = squares()
    approximation = (lambda x: x - size * gradient(x)) if own else fw.ProximalGradient(size)
    assert not minimize(
        f, gradient, np.ones(6), approximation=approximation, stop="best-response", max_iter=60
    ).converged


def logistic(X, y):
    return lambda w: np.logaddexp(0, -y * (X @ w)).sum(), lambda w: -X.T @ (y * expit(-y * (X @ w)))


ENDLESS = {
    "exp": (lambda x: np.exp(-x).sum(), lambda x: -np.exp(-x)),
    "reciprocal": (lambda x: (1 / x).sum(), lambda x: -(x**-2)),
    "log": (lambda x: -np.log(x).sum(), lambda x: -1 / x),
    "line": (lambda x: -1e-10 * x.sum(), lambda x: np.full(2, -1e-10)),
    "tanh": (lambda x: -np.tanh(x).sum(), lambda x: np.tanh(x) ** 2 - 1),
    "separable": logistic(A[:, :2], np.sign(A[:, 0] + A[:, 1])),
    "valley": (lambda x: np.exp(-x[0]) + (x[1] - 2) ** 2, lambda x: np.array([-np.exp(-x[0]), 2 * (x[1] - 2)])),
}


@settings(max_examples=20)
@given(
    st.sampled_from(list(ENDLESS)), UNITS, UNITS, st.sampled_from(["exact", "armijo"]), st.sampled_from([1e-2, 1e-6])
)
def test_an_optimum_that_does_not_exist_is_not_reported(name, height, unit, step, tol):
    f, gradient = ENDLESS[name]
    scaled = (lambda x: height * f(x / unit), lambda x: height / unit * gradient(x / unit))
    assert not minimize(*scaled, np.full(2, unit), step=step, tol=tol, max_iter=600).converged


@pytest.mark.parametrize(("name", "step"), [("exp", "exact"), ("valley", "exact"), ("separable", "unit")])
def test_a_leap_into_underflow_is_not_an_optimum(name, step):
    leap = {"approximation": fw.ProximalGradient(1e12), "constraint": fw.Box(0.1), "step": step}
    result = minimize(*ENDLESS[name], np.ones(2), **leap)
    assert result.stop_reason == "diverged" and "no minimiser" in result.notes[0]


ATTAINED = {
    "at zero": (*squares(target=0), 0),
    "at zero, with a noisy gradient": (*squares(target=b - A @ LEAST_SQUARES), 0),
    "f = 0": (*squares(target=A @ np.full(6, 3.0)), 3),
    "quartic": (lambda x: np.sum(x**4), lambda x: 4 * x**3, 0),
    "shifted quartic": (lambda x: np.sum((x - 3) ** 4), lambda x: 4 * (x - 3) ** 3, 3),
    "half quartic": (lambda x: x[0] ** 4 + x[1:] @ x[1:], lambda x: np.r_[4 * x[0] ** 3, 2 * x[1:]], 0),
}


@pytest.mark.parametrize("name", ATTAINED)
def test_a_start_at_the_solution_converges(name):
    f, gradient, solution = ATTAINED[name]
    first = minimize(f, gradient, np.arange(1.0, 7), step="armijo")
    assert first.converged and first.x == pytest.approx(np.full(6, solution), abs=1e-2)
    assert minimize(f, gradient, first.x, max_iter=60).converged
    assert minimize(f, gradient, np.full(6, solution), max_iter=0).converged


def test_a_flat_region_of_minimisers_is_an_optimum():
    hinge = (lambda x: np.sum(np.maximum(1 - x, 0) ** 2), lambda x: -2 * np.maximum(1 - x, 0))
    for approximation in (None, fw.ProximalGradient(0.1), fw.ProximalGradient(7)):
        result = minimize(*hinge, [0.0, -2.0], approximation=approximation)
        assert result.converged and result.objective < 1e-12


def test_the_last_snapshot_resumes_as_converged():
    seen = []
    first = minimize(*squares(target=0), np.ones(6), callback=lambda now: seen.append(now) or Request.SNAPSHOT)
    again = minimize(*squares(target=0), np.zeros(6), resume=seen[-1].snapshot)
    assert again.converged and again.iterations == first.iterations


@settings(max_examples=8)
@given(
    UNITS,
    st.sampled_from([0, 1e8]),
    st.sampled_from(["exact", "armijo"]),
    st.sampled_from([None, fw.Jacobi(2)]),
    st.sampled_from([-1, np.array([1, 1, -1, 1, 1, 1])]),
)
def test_a_wrong_gradient_stalls_promptly(height, constant, step, approximation, signs):
    f, gradient = squares(height, constant=constant)
    result = minimize(f, lambda x: signs * gradient(x), np.ones(6), step=step, approximation=approximation, max_iter=50)
    assert result.stop_reason == "stalled" and "check_approximation" in result.notes[0]


def test_steps_that_only_stir_the_last_digits_end_the_run():
    result = minimize(*squares(), np.ones(6), approximation=fw.ProximalGradient(1 / L), step="unit", tol=0)
    assert result.iterations < 1000 and result.x == pytest.approx(LEAST_SQUARES, abs=1e-13)


@pytest.mark.parametrize("constraint", [None, fw.Ball(1e3)])
def test_max_time_cuts_an_inner_iteration_short(constraint):
    weights, calls = np.logspace(0, 6, 40), []

    def f(x):
        calls.append(time.sleep(0.005))
        return weights @ x**2 / 2

    options = {"approximation": fw.Jacobi(1), "constraint": constraint, "max_time": 0.05}
    assert minimize(f, lambda x: weights * x, 1 / weights, **options).stop_reason == "max_time" and len(calls) < 30


@pytest.mark.parametrize("tol", [0, 1e-20])
def test_a_tolerance_below_rounding_is_not_met_by_a_step_that_rounds_to_nothing(tol):
    f, gradient = squares()
    result = minimize(f, gradient, np.zeros(6), tol=tol)
    assert gradient(result.x).any()
    assert result.stop_reason == "stalled" and result.gap > tol
