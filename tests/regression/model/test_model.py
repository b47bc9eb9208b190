"""Every combination of intercept, weights, ridge and sign constraint, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import lasso

from support import problem, stored


@given(
    seed=st.integers(0, 1000),
    switches=st.fixed_dictionaries(dict.fromkeys(["intercept", "standardize", "positive"], st.booleans())),
    weighted=st.booleans(),
    factors=st.sampled_from([None, "positive", "some zero"]),
    ridge=st.sampled_from([0.0, 3.0]),
    solver=st.sampled_from(
        [
            {"method": "stela"},
            {"method": "quasi-newton"},
            *({"method": "working-set", "inner": name} for name in ("gram", "sweeps")),
        ]
    ),
    kind=st.sampled_from(["dense", "csc32"]),
)
def test_optimum_gap_and_largest_mu(seed, switches, weighted, factors, ridge, solver, kind):
    random = np.random.default_rng(seed)
    A, b, _ = problem(30, 20, seed, fill=0.6)
    A, b = (A + (A != 0)) * random.uniform(0.3, 3, 20), b + 3
    w = random.integers(0, 4, 30).astype(float) if weighted else np.ones(30)
    u = np.ones(20) if factors is None else random.uniform(0.5, 2, 20) * (np.arange(20) >= 3 * (factors == "some zero"))
    options = {
        "sample_weight": w if weighted else None,
        "penalty_weight": factors and u,
        "ridge": ridge,
        **switches,
        **solver,
    }
    result = lasso(stored(A, kind), b, tol=1e-9, **options)

    spread = A - switches["intercept"] * np.average(A, axis=0, weights=w)
    s = np.sqrt(np.average(spread**2, axis=0, weights=w)) if switches["standardize"] else np.ones(20)
    x, c = cp.Variable(20, nonneg=switches["positive"]), cp.Variable()
    misfit = w @ cp.square(A @ x + switches["intercept"] * c - b) / 2
    cost = misfit + result.mu * (u * s) @ cp.abs(x) + ridge / 2 * (u * s**2) @ cp.square(x)
    best = cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    x.value, c.value = result.x, result.intercept
    assert result.converged and result.objective == pytest.approx(cost.value, rel=1e-10)
    assert result.objective == pytest.approx(best, rel=1e-6)

    early = lasso(stored(A, kind), b, max_iter=1, **options)
    assert early.objective * (1 - early.gap) <= result.objective * (1 + 1e-10)
    if result.mu_max > 0:
        above, below = (lasso(A, b, share * result.mu_max, tol=1e-12, **options).x[u > 0] for share in (1.0001, 0.99))
        assert not above.any() and below.any()


@pytest.mark.parametrize("kind", ["dense", "csc32"])
@pytest.mark.parametrize("method", ["stela", "working-set"])
def test_constant_columns_and_large_means(kind, method):
    A, b, mu = problem()
    expected = lasso(A, b, mu, intercept=True, standardize=True, tol=1e-10).x
    shifted = np.column_stack([A + 1e4, np.full(40, 0.1)])
    result = lasso(stored(shifted, kind), b + 1e4, mu, method=method, intercept=True, standardize=True, tol=1e-8)
    assert result.converged and result.x == pytest.approx(np.append(expected, 0), abs=1e-6)


def test_l1_ratio_sets_the_ridge():
    A, b, mu = problem()
    assert lasso(A, b, mu, l1_ratio=0.25).objective == pytest.approx(lasso(A, b, mu, ridge=3 * mu).objective)


@pytest.mark.parametrize("method", ["stela", "working-set"])
def test_ridge_alone_and_no_penalty_have_closed_forms(method):
    A, b, _ = problem(40, 10)
    for ridge, options in ((2.0, {"mu": 0, "ridge": 2.0}), (0.0, {"penalty_weight": np.zeros(10)})):
        result = lasso(A, b, method=method, tol=1e-14, **options)
        assert result.converged and result.x == pytest.approx(
            np.linalg.solve(A.T @ A + ridge * np.eye(10), A.T @ b), abs=1e-6
        )
