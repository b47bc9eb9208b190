"""The compiled iterations, against the general one and against independent answers."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from spca_mpi import lasso, lasso_path
from spca_mpi.regression.methods.working_set.outer import WorkingSet

from pairings import duality_gap
from support import on_both_routes, problem

SWITCHES = st.sets(
    st.sampled_from(["intercept", "standardize", "positive", "sample_weight", "penalty_weight", "l1_ratio", "offset"])
)
LOGISTIC = {"loss": "logistic", "method": "working-set"}


def classes(rows, columns, seed=0):
    A, b, _ = problem(rows, columns, seed, correlation=0.8)
    return A, np.where(b > np.median(b), 1.0, -1.0)


def drawn(seed, shape, switches):
    random, (A, b) = np.random.default_rng(seed), classes(*shape, seed)
    A[:, 0], A[:, 1] = 3.0, A[:, 3]  # a constant, and a copy
    values = {
        "sample_weight": random.random(len(b)) * (np.arange(len(b)) % 7 > 0),
        "penalty_weight": 0.5 + random.random(shape[1]),
        "l1_ratio": 0.7,
        "offset": random.standard_normal(len(b)),
    }
    return A + 1, b, {**LOGISTIC, "tol": 1e-10, **{name: values.get(name, True) for name in switches}}


@pytest.fixture
def kernels_only(monkeypatch):
    monkeypatch.setattr(WorkingSet, "__init__", None)


@given(st.integers(0, 999), st.sampled_from([(20, 300), (30, 60), (200, 12)]), SWITCHES)
def test_a_small_solve_is_the_general_ones(seed, shape, switches):
    A, b, options = drawn(seed, shape, switches)
    options["mu_ratio"] = 0.02
    assume(not ("l1_ratio" in switches and shape[1] > 2 * shape[0] + 64))  # its support could outgrow the slots
    compiled, general = on_both_routes(lasso, A, b, options)
    assert compiled.converged and compiled.objective == pytest.approx(general.objective, rel=2e-10)
    assert A @ compiled.x + compiled.intercept == pytest.approx(A @ general.x + general.intercept, abs=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([(30, 150), (200, 12)]), SWITCHES)
def test_a_cross_validation_is_the_general_ones(seed, shape, switches):
    A, b, options = drawn(seed, shape, switches)
    options |= {"points": 5, "cv": 3}
    assume(not ("l1_ratio" in switches and shape[1] > 2 * shape[0] + 64))  # its support could outgrow the slots
    compiled, general = on_both_routes(lasso_path, A, b, options)
    assert compiled.converged and compiled.objectives == pytest.approx(general.objectives, rel=2e-10)
    assert compiled.cv_errors == pytest.approx(general.cv_errors, rel=1e-3)
    fits = [A @ path.coefficients + path.intercepts for path in (compiled, general)]
    assert fits[0] == pytest.approx(fits[1], abs=1e-3)


def test_liblinear_agrees(kernels_only):
    A, b = classes(80, 30)
    result = lasso(A, b, mu_ratio=0.1, tol=1e-12, **LOGISTIC)
    peer = LogisticRegression(C=1 / result.mu, l1_ratio=1, solver="liblinear", fit_intercept=False, random_state=0)
    assert result.x == pytest.approx(peer.set_params(tol=1e-9, max_iter=10_000).fit(A, b).coef_[0], abs=1e-5)


@pytest.mark.parametrize("intercept", [False, True])
def test_every_point_of_a_path_into_separated_classes_has_its_gap(kernels_only, intercept):
    A, b = classes(30, 400)
    path = lasso_path(A, b, points=20, min_ratio=1e-6, intercept=intercept, **LOGISTIC)
    assert path.converged
    for mu, x, level, claimed in zip(path.mus, path.coefficients.T.toarray(), path.intercepts, path.gaps, strict=True):
        assert duality_gap(A, b, mu, x, "logistic", level) == pytest.approx(claimed, abs=1e-9)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_of_the_data_does_not_matter(kernels_only, scale):
    A, b = classes(30, 100)
    plain, scaled = (lasso(factor * A, b, intercept=True, tol=1e-10, **LOGISTIC) for factor in (1, scale))
    assert scaled.converged and scale * scaled.x == pytest.approx(plain.x, abs=1e-6)


def test_a_tolerance_below_rounding_ends_soon_and_is_not_claimed(kernels_only):
    A, b = classes(6, 100)
    result = lasso(A + 1e6, b, mu_ratio=1e-8, tol=1e-15, **LOGISTIC)
    assert not result.converged and result.gap > 1e-15 and result.iterations < 200


def test_a_start_far_beyond_the_separation_of_the_classes():
    A, _ = classes(100, 2)
    b, x0 = A[:, 0] > np.quantile(A[:, 0], 0.98), np.array([1e4, -1e3])
    result = lasso(A, b, mu_ratio=1e-6, intercept=True, x0=x0, max_iter=60, **LOGISTIC)
    assert result.converged and duality_gap(A, 2.0 * b - 1, result.mu, result.x, "logistic", result.intercept) <= 1e-6


def test_an_unpenalised_column_is_left_to_the_general_method():
    A, b = classes(100, 10)
    options = {"penalty_weight": np.arange(10) > 0, "tol": 1e-10, **LOGISTIC}
    result = lasso(A, b, **options)
    assert result.route == "working-set" and result.converged
    assert result.x == pytest.approx(lasso(A, b, **options | {"method": "quasi-newton"}).x, abs=1e-4)
