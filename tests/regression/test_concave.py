"""MCP, SCAD and capped ℓ₁."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import expit

from spca_mpi import InputError, lasso, lasso_path

from models import model
from pairings import METHODS
from support import on_emulated_ranks

SLOPES = {
    "mcp": lambda t, mu, a: np.maximum(mu - t / a, 0),
    "scad": lambda t, mu, a: np.where(t <= mu, mu, np.maximum(a * mu - t, 0) / (a - 1)),
    "capped": lambda t, mu, a: mu * (t < a),
}


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    penalty=st.sampled_from(list(SLOPES)),
    method=st.sampled_from(METHODS),
    loss=st.sampled_from(["squared", "logistic"]),
    shape=st.sampled_from([(80, 10), (30, 60)]),
    correlation=st.sampled_from([0, 0.8]),
)
def test_the_point_is_stationary_and_the_objective_falls(seed, penalty, method, loss, shape, correlation):
    A, b = model(loss, seed, *shape, correlation=correlation)
    A, factors = A / np.linalg.norm(A, axis=0), np.random.default_rng(seed).uniform(0.5, 2, shape[1])
    concavity, ridge = 1.5 if penalty == "capped" else 3.0, 0.01 * (loss == "logistic")
    options = {"penalty_weight": factors, "ridge": ridge, "intercept": True, "method": method, "loss": loss}
    result = lasso(A, b, mu_ratio=0.3, penalty=penalty, concavity=concavity, **options)
    assert result.converged and np.isnan(result.gap) and "gap" not in result.history
    assert "stationarity=" in repr(result)
    assert (np.diff(result.history["objective"]) <= 1e-12 * result.objective).all()

    x, mu, z = result.x, result.mu, A @ result.x + result.intercept
    residual = z - b if loss == "squared" else expit(z) - b
    g, slopes = A.T @ residual / factors + ridge * x, SLOPES[penalty](np.abs(x), mu, concavity)
    assert (
        np.where(x != 0, np.abs(g + np.sign(x) * slopes), np.abs(g) - mu).max()
        <= 1.01 * mu * result.stationarity + 1e-9
    )
    values = [
        quad(SLOPES[penalty], 0, t, (mu, concavity), points=[mu, concavity, concavity * mu])[0] for t in np.abs(x)
    ]
    misfit = residual @ residual / 2 if loss == "squared" else np.logaddexp(0, z).sum() - b @ z
    assert result.objective == pytest.approx(misfit + factors @ (values + ridge * x**2 / 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("penalty", "expected"),
    [("mcp", [0, 0.75, -2.25, 4]), ("scad", [0, 0.5, -(2.7 * 2.5 - 3.7) / 1.7, 4]), ("capped", [0, 0.5, -1.4, 4])],
)
def test_the_usual_concavity_gives_the_textbook_thresholds_at_any_scale(method, penalty, expected):
    A = 7 * np.linalg.qr(model("squared")[0][:, :4])[0]
    b = A @ [0.9, 1.5, -2.4 if penalty == "capped" else -2.5, 4]
    np.testing.assert_allclose(lasso(A, b, 49, penalty=penalty, method=method, tol=1e-10).x, expected, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{"lower": -1, "upper": 1}, {"x0": np.full(14, 0.05)}])
def test_stationarity_is_free_of_the_targets_units(method, options):
    A, b = model("gamma")
    options = {"loss": "poisson", "penalty": "mcp", "intercept": True, "mu_ratio": 0.4, "method": method, **options}
    small, large = lasso(A, b, **options), lasso(A, 1e8 * b, **options)
    assert large.converged and large.iterations > 0 and large.x == pytest.approx(small.x, abs=1e-4)


@pytest.mark.parametrize(("solver", "options"), [(lasso, {}), (lasso_path, {"points": 4, "min_ratio": 0.1})])
def test_separable_classes_are_noted(solver, options):
    (A, mixed), options = model("logistic"), {"loss": "logistic", "penalty": "mcp", "method": "working-set", **options}
    assert "the fit is saturated" in on_emulated_ranks(2, solver, A, A[:, 0] > 0, **options).notes[0]
    assert "notes" not in solver(A[:, :3], mixed, **options).details


def test_standardising_is_scaling_the_columns():
    (A, b), options = model("squared"), {"penalty": "mcp", "concavity": 0.05, "tol": 1e-10, "intercept": True}
    A = A * np.geomspace(0.01, 100, 14)
    scaled = lasso(A / A.std(axis=0), b, **options)
    np.testing.assert_allclose(lasso(A, b, standardize=True, **options).x * A.std(axis=0), scaled.x, atol=1e-7)


def test_a_path_and_its_folds_keep_the_knots():
    (A, b), folds = model("squared", rows=90), np.arange(90) % 3
    path = lasso_path(A, b, points=4, min_ratio=0.1, penalty="mcp", concavity=0.2, cv=folds, tol=1e-10)
    assert path.converged and "gaps" not in path.arrays and path.stationarities.max() <= path.stationarity <= 1e-10
    fit = lasso(A[folds > 0], b[folds > 0], path.mus[3] * 2 / 3, penalty="mcp", concavity=0.3, tol=1e-10)
    assert path.cv_errors[0, 3] == pytest.approx(np.mean((A @ fit.x - b)[folds == 0] ** 2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"penalty": "bridge"}, "penalty must be one of"),
        ({"concavity": 3}, "goes with the penalties"),
        ({"penalty": "scad", "concavity": 1}, "above 1"),
        ({"penalty": "mcp", "concavity": 0}, "positive"),
        ({"penalty": "mcp", "groups": [0, 0, 1]}, "groups cannot go with the mcp penalty"),
        ({"penalty": "mcp", "method": "admm"}, "use stela"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(InputError, match=cause):
        lasso(np.eye(3), [1, 2, 3], **options)
