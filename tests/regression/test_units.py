"""The units of A and b change only those of the answer, and no method goes on with steps that change nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import InputError, basis_pursuit, lasso, lasso_path
from spca_mpi.regression.methods import names

from pairings import LOSSES, METHODS, pairing
from support import gap, on_emulated_ranks, problem, stored

UNITS = st.integers(-60, 60).map(lambda power: 10.0**power)
KINDS = st.sampled_from(["dense", "csc32"])


@settings(max_examples=30)
@given(a=UNITS, c=UNITS, method=st.sampled_from(names()), kind=KINDS, ranks=st.sampled_from([1, 3]))
def test_least_squares(a, c, method, kind, ranks):
    A, b, mu = problem(30, 20)
    result = on_emulated_ranks(ranks, lasso, a * A, c * b, method=method, wrap=lambda block: stored(block, kind))
    assert result.converged and gap(A, b, mu, result.x * a / c) <= 1.01e-6


@settings(max_examples=30)
@given(
    a=UNITS,
    c=UNITS,
    loss=st.sampled_from(LOSSES),
    method=st.sampled_from(METHODS),
    penalty=st.sampled_from(["l1", "shared", "tasks"]),
    free=st.booleans(),
)
def test_other_losses_and_penalties(a, c, loss, method, penalty, free):
    A, b, options = pairing(loss, penalty, columns=9)
    c = 1.0 if loss == "logistic" else c
    options |= {"method": method, "intercept": True, "penalty_weight": np.arange(9) > 0 if free else None}
    scaled = lasso(a * A, c * b, **options, huber_delta=c if loss == "huber" else None)
    expected = lasso(A, b, **options).objective * (c if loss == "poisson" else c**2)
    assert scaled.converged and scaled.objective / expected == pytest.approx(1, rel=2e-6)


@settings(max_examples=15)
@given(a=UNITS, c=UNITS, kind=KINDS, rows=st.sampled_from([20, 80]))
def test_a_cross_validation(a, c, kind, rows):
    A, b, _ = problem(rows, 25)
    options = {"points": 6, "cv": 3, "intercept": True, "choice": "1se", "tol": 1e-9}
    plain, scaled = lasso_path(A, b, **options), lasso_path(stored(a * A, kind), c * b, **options)
    assert scaled.converged and scaled.index == plain.index
    assert scaled.cv_standard_error / c**2 == pytest.approx(plain.cv_standard_error, rel=1e-3)


@settings(max_examples=10)
@given(a=UNITS, c=UNITS, method=st.sampled_from(METHODS))
def test_basis_pursuit(a, c, method):
    A, x = problem(20, 30)[0], np.eye(30)[3] - 2 * np.eye(30)[7]
    result = basis_pursuit(a * A, c * A @ x, method=method)
    assert result.converged and result.x * a / c == pytest.approx(x, abs=1e-4)


def test_huge_counts_and_residuals_are_not_taken_for_a_perfect_fit():
    A, b, _ = pairing("poisson", "l1")
    for loss in ("poisson", "huber"):
        result = lasso(A, 1e40 * b, loss=loss, intercept=True, max_iter=0)
        assert not result.converged and result.gap > 0.1


@pytest.mark.parametrize(("a", "c"), [(1e100, 1e100), (1, 1e-120), (1e110, 1e-60)])
def test_units_that_the_norm_of_a_group_cannot_hold(a, c):
    A, b, options = pairing("squared", "groups")
    with pytest.raises(InputError, match="too large or too small for groups"):
        lasso(a * A, c * b, **options)


STEPS = [{"step": step} for step in ("armijo", "constant", "decreasing")]


@pytest.mark.parametrize("options", [{"method": name} for name in names()] + STEPS, ids=str)
def test_a_tolerance_below_rounding_ends_the_run(options):
    A, b, mu = problem(30, 20)
    result = lasso(A, b, mu, tol=0, stop="kkt", **options)
    assert result.stop_reason in ("stalled", "converged") and result.iterations < 20_000
    assert gap(A, b, mu, result.x) < 1e-8


def test_slow_progress_is_no_stall():
    A, b, mu = problem(30, 20)
    near = lasso(A, b, mu, tol=1e-9, method="fista").x
    assert lasso(A, b, mu, x0=near, tol=1e-11, step="constant", step_size=0.002).converged
    resting = lasso(A, b, mu, method="admm", rho=0.002, max_iter=400)
    assert not resting.x.any() and resting.stop_reason == "max_iter"
