"""Rows of weight 0 and columns of infinite penalty weight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import InputError, lasso, lasso_path
from spca_mpi.regression.methods import names

from pairings import LOSSES, METHODS, pairing
from support import on_emulated_ranks, problem, stored


@settings(max_examples=20)
@given(
    junk=st.sampled_from([-99.0, 1e5, 1e14, 1e39, -1e200, 1.7e308]),
    loss=st.sampled_from(LOSSES),
    penalty=st.sampled_from(["l1", "tasks"]),
    kind=st.sampled_from(["dense", "csc32"]),
    method=st.sampled_from(METHODS[1:]),
    ranks=st.sampled_from([1, 2]),
    standardize=st.booleans(),
)
def test_a_row_without_weight_may_hold_anything(junk, loss, penalty, kind, method, ranks, standardize):
    A, b, options = pairing(loss, penalty, rows=40, columns=6)
    weights, offset, labels = np.arange(40) % 7, np.linspace(0, 1, 40), np.arange(40) % 2
    kept = weights > 0
    options |= {"intercept": True, "standardize": standardize, "points": 3, "min_ratio": 0.1, "tol": 1e-9}
    expected = lasso_path(
        A[kept], b[kept], sample_weight=weights[kept], offset=offset[kept], cv=labels[kept], **options
    )
    A[~kept], b[~kept], offset[~kept] = junk, junk, -junk
    options |= {"sample_weight": weights, "offset": offset, "cv": labels, "method": method}
    result = on_emulated_ranks(ranks, lasso_path, A, b, wrap=lambda block: stored(block, kind), **options)
    assert result.converged and result.objectives == pytest.approx(expected.objectives)
    assert result.cv_errors == pytest.approx(expected.cv_errors, rel=1e-3)


def test_a_third_label_in_a_row_without_weight():
    A, b, _ = pairing("logistic", "l1")
    labels = np.where(np.arange(60) < 5, "unknown", np.where(b > 0, "yes", "no"))
    result = lasso(A, labels, loss="logistic", sample_weight=labels != "unknown")
    assert result.classes == ["no", "yes"]
    assert result.objective == pytest.approx(lasso(A[5:], b[5:], loss="logistic").objective)


@pytest.mark.parametrize("method", names())
@pytest.mark.parametrize("model", [{}, {"intercept": True, "standardize": True, "ridge": 3.0, "x0": np.ones(12)}])
def test_an_infinite_penalty_weight_leaves_its_column_out(method, model):
    A, b, _ = problem(30, 12)
    factors = np.resize([np.inf, 1, 2], 12)
    kept, before = factors < np.inf, A.copy()
    expected = lasso(A[:, kept], b, penalty_weight=factors[kept], **model | {"x0": None})
    result = on_emulated_ranks(3, lasso, A, b, penalty_weight=factors, method=method, **model)
    assert result.converged and not result.x[~kept].any() and np.array_equal(A, before)
    assert (result.mu, result.objective) == pytest.approx((expected.mu, expected.objective), rel=2e-6)


@pytest.mark.parametrize("kind", ["dense", "csc32", "operator"])
def test_infinite_penalty_weights_along_a_path(kind):
    A, b, _ = problem(60, 8)
    factors, options = np.array([np.inf, 0.5, 1, 1, np.inf, 1, 2, 1]), {"points": 5, "cv": 3, "tol": 1e-10}
    kept = factors < np.inf
    result = lasso_path(stored(A, kind), b, penalty_weight=factors, intercept=True, **options)
    expected = lasso_path(A[:, kept], b, penalty_weight=factors[kept], intercept=True, **options)
    assert not result.coefficients[~kept].nnz and result.cv_errors == pytest.approx(expected.cv_errors, rel=1e-5)


def test_an_infinite_penalty_weight_is_the_limit_of_large_ones_in_a_group():
    A, b, options = pairing("logistic", "shared")
    held = np.arange(24) % 5 == 0
    result = on_emulated_ranks(3, lasso, A, b, penalty_weight=np.where(held, np.inf, 1), **options)
    large = lasso(A, b, penalty_weight=np.where(held, 1e9, 1), **options)
    assert result.converged and not result.x[held].any() and result.objective == pytest.approx(large.objective)
    with pytest.raises(InputError, match="make it infinite"):
        lasso(A, b, penalty_weight=np.where(held, 1e200, 1), **options)


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_other_penalty_weights_that_are_not_finite(bad):
    with pytest.raises(InputError, match="penalty_weight holds NaN or infinity at index 1"):
        lasso(np.eye(2), [1, 2], penalty_weight=[np.inf, bad])
