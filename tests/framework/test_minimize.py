import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

from spca_mpi import InputError, minimize
from spca_mpi import framework as fw

from support import problem, serial_stela

A, b, mu = problem(30, 6)
X = cp.Variable(6)
SETS = {
    "none": (None, []),
    "box": (fw.Box(-0.02, 0.5), [X >= -0.02, X <= 0.5]),
    "simplex": (fw.Simplex(2), [X >= 0, cp.sum(X) == 2]),
    "ball": (fw.Ball(0.3, 0.1), [cp.norm(X - 0.1) <= 0.3]),
    "l1 ball": (fw.L1Ball(0.05), [cp.norm1(X) <= 0.05]),
}


def f(x):
    return np.sum((A @ x - b) ** 2) / 2


def gradient(x):
    return A.T @ (A @ x - b)


APPROXIMATIONS = {
    "projection": fw.GradientProjection(0.02),
    "diagonal": fw.GradientProjection(scaling=(A * A).sum(axis=0)),
    "newton": fw.GradientProjection(scaling=lambda x: A.T @ A),
    "proximal": fw.ProximalGradient(),
    "jacobi": fw.Jacobi(),
    "jacobi blocks": fw.Jacobi([[0, 5], [1, 2, 3], [4]], tau=0.5),
    "dc": fw.DC(lambda x: f(x) + x @ x, lambda x: gradient(x) + 2 * x),
}


@pytest.mark.parametrize("name", APPROXIMATIONS)
@pytest.mark.parametrize("where", SETS)
@pytest.mark.parametrize("weight", [0, 0.5])
def test_every_approximation_on_every_set(name, where, weight):
    constraint, rules = SETS[where]
    options = {"constraint": constraint, "penalty": fw.L1(weight) if weight else None}
    result = minimize(f, gradient, np.ones(6), approximation=APPROXIMATIONS[name], tol=1e-5, **options)
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ X - b) / 2 + weight * cp.norm1(X)), rules).solve("CLARABEL")
    assert result.converged and result.objective == pytest.approx(best, rel=1e-4)
    assert fw.check_approximation(f, gradient, np.ones(6), APPROXIMATIONS[name], **options)


@pytest.mark.parametrize("where", ["box", "simplex", "ball", "l1 ball"])
def test_conditional_gradient(where):
    constraint, rules = SETS[where]
    result = minimize(
        f, gradient, np.zeros(6), approximation=fw.ConditionalGradient(), constraint=constraint, max_iter=1500
    )
    assert result.objective == pytest.approx(
        cp.Problem(cp.Minimize(cp.sum_squares(A @ X - b) / 2), rules).solve(), rel=1e-2
    )


@pytest.mark.parametrize("step", ["exact", "armijo", "unit", "constant", "decreasing"])
def test_every_step(step):
    upper_bound = fw.ProximalGradient(1 / np.linalg.norm(A, 2) ** 2)
    result = minimize(f, gradient, np.ones(6), approximation=upper_bound, penalty=fw.L1(mu), step=step, tol=1e-8)
    expected = serial_stela(A, b, mu, 15)
    assert result.converged and result.x == pytest.approx(expected, abs=1e-6) and (result.x == 0).any()


def test_jacobi_with_the_differentiable_search_is_stela():
    A, b, mu = problem(20, 12)
    result = minimize(
        lambda x: np.sum((A @ x - b) ** 2) / 2,
        lambda x: A.T @ (A @ x - b),
        np.zeros(12),
        approximation=fw.Jacobi(),
        penalty=fw.L1(mu),
        max_iter=4,
    )
    np.testing.assert_allclose(result.x, serial_stela(A, b, mu, 4), atol=1e-6)


def test_a_function_that_is_not_convex():
    result = minimize(rosen, rosen_der, [-1.2, 1.0], constraint=fw.Box(-2, 2), step="armijo", max_iter=50_000)
    assert result.converged and result.x == pytest.approx([1, 1], abs=1e-4)


def test_the_users_own_best_response_and_set():
    def respond(x):
        return np.maximum(x - 0.02 * gradient(x), 0)

    result = minimize(f, gradient, np.ones(6), approximation=respond, stop="best-response", tol=1e-10)
    assert result.x == pytest.approx(minimize(f, gradient, np.ones(6), constraint=fw.Box(0), tol=1e-9).x, abs=1e-7)


def test_the_papers_cubic_counterexample():
    cubic = (lambda x: x[0] ** 3, lambda x: 3 * x**2, [0.0])
    itself = fw.BestResponse(lambda x: np.array([-1.0]), lambda y, x: y[0] ** 3)
    check = fw.check_approximation(*cubic, itself, constraint=fw.Box(-1, 1))
    assert check.matches_gradient and not check.descends and not check and "pseudo-convex" in str(check)


def test_the_checker_finds_wrong_gradients():
    assert not fw.check_approximation(f, lambda x: 1.01 * gradient(x), np.ones(6), None).gradient_is_right
    wrong = fw.BestResponse(lambda x: x - 0.01 * gradient(x), lambda y, x: 2 * gradient(x) @ y)
    assert fw.check_approximation(f, gradient, np.ones(6), wrong).matches_gradient is False


def test_an_ascent_direction_or_an_unbounded_problem_is_never_converged():
    assert minimize(f, gradient, np.ones(6), approximation=lambda x: x + gradient(x)).stop_reason == "stalled"
    assert not minimize(lambda x: x[0], lambda x: np.ones(1), [0.0], max_iter=300).converged


@given(st.integers(0, 1000), st.sampled_from(["box", "simplex", "ball", "l1 ball"]))
def test_projections_satisfy_the_variational_inequality(seed, where):
    region, z = SETS[where][0], 3 * np.random.default_rng(seed).standard_normal(6)
    nearest = region.project(z)
    assert region.project(nearest) == pytest.approx(nearest, abs=1e-12)
    assert (nearest - z) @ (region.vertex(nearest - z) - nearest) >= -1e-10


@pytest.mark.parametrize(
    "options",
    [
        {"approximation": fw.ConditionalGradient()},
        {"approximation": fw.Jacobi([[0, 1]])},
        {"approximation": fw.GradientProjection(scaling=-np.ones(6))},
        {"constraint": fw.Box(np.zeros(5))},
        {"penalty": 3},
    ],
)
def test_a_bad_pairing_fails_before_the_run(options):
    with pytest.raises(InputError):
        minimize(f, gradient, np.ones(6), **options)


def test_the_result_prints():
    result = minimize(lambda x: x @ x, lambda x: 2 * x, np.ones(2))
    assert repr(result).endswith(f"gap={result.gap:.2g})")
