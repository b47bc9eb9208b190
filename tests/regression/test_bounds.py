"""Bounds on x, weights on groups, and the refit."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from spca_mpi import InputError, lasso, lasso_path

from models import assert_optimal, model
from pairings import METHODS

INTERVALS = [
    (-np.inf, np.inf),
    (0, np.inf),
    (-np.inf, 0),
    (-0.1, 0.05),
    (0.1, 2),
    (-1, -0.2),
    (0.3, 0.3),
    (-1e12, 1e12),
]


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    loss=st.sampled_from(["squared", "squared", "gamma", "multinomial"]),
    method=st.sampled_from(METHODS),
    tol=st.sampled_from([1e-1, 1e-6]),
    intervals=st.lists(st.sampled_from(INTERVALS), min_size=8, max_size=8),
    ridge=st.sampled_from([0, 0, 3]),
    frees=st.booleans(),
)
def test_the_certificate_holds_within_bounds(seed, loss, method, tol, intervals, ridge, frees):
    (A, b), (lower, upper) = model(loss, seed, 40, 8), np.transpose(intervals)
    A[:, 7] = 0
    options = {"lower": lower, "upper": upper, "ridge": ridge, "intercept": True}
    if frees and loss == "squared":
        options["penalty_weight"] = np.array([0, 0, 1, 2, 1, 1, 1, 1.0])
        lower[:2], upper[:2] = np.where(np.abs([lower[:2], upper[:2]]) == 1e12, [[-9], [9]], [lower[:2], upper[:2]])
    result = lasso(A, b, loss=loss, method=method, tol=tol, **options)
    options |= {
        name: np.where(abs(options[name]) == 1e12, options[name] * np.inf, options[name]) for name in ("lower", "upper")
    }
    assert_optimal(result, A, b, loss, **options)


@pytest.mark.parametrize("method", METHODS)
def test_orthonormal_columns_are_shrunk_and_clipped(method):
    A, target = np.linalg.qr(model("squared")[0][:, :5])[0], np.array([3, -3, 0.5, 1.5, -1.2])
    result = lasso(A, A @ target, 1.0, lower=-0.75, upper=[1, 1, 1, 1, -0.5], method=method, tol=1e-12)
    assert result.x[[0, 1, 2, 4]].tolist() == [1, -0.75, 0, -0.5] and result.x[3] == pytest.approx(0.5)


def test_a_path_starts_where_no_entry_can_leave_its_rest():
    A, b = model("squared")
    path = lasso_path(A, b, lower=0.01, upper=0.4, points=2, min_ratio=0.99)
    first, second = path.coefficients.toarray().T
    assert (first == 0.01).all() and second.max() > 0.01


def test_a_lower_bound_of_zero_is_positive():
    A, b = model("squared")
    bounded, positive = (lasso(A, b, method="working-set", **one) for one in ({"lower": 0}, {"positive": True}))
    assert bounded.route == positive.route and np.array_equal(bounded.x, positive.x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("loss", "share"), [("squared", 0), ("squared", 0.3), ("binomial", 0), ("multinomial", 0)])
def test_group_weights(method, loss, share):
    (A, b), groups = model(loss), np.array(list("dcbadcbadcbadc"))
    options = {
        "groups": groups,
        "group_weight": [2, 0.5, 0, 1] if loss != "multinomial" else [2, 3, 1, 1],
        "l1_share": share,
    }
    result = lasso(A, b, loss=loss, method=method, **options)
    assert_optimal(result, A, b, loss, **options)
    by_label = dict(zip("abcd", options["group_weight"], strict=True))
    assert lasso(A, b, loss=loss, method=method, **options | {"group_weight": by_label}).objective == result.objective


@pytest.mark.parametrize(
    ("loss", "family"),
    [
        ("squared", sm.families.Gaussian()),
        ("logistic", sm.families.Binomial()),
        ("binomial", sm.families.Binomial()),
        ("poisson", sm.families.Poisson()),
        ("gamma", sm.families.Gamma(sm.families.links.Log())),
        ("tweedie", sm.families.Tweedie(var_power=1.5)),
    ],
)
def test_the_refit_is_statsmodels_fit(loss, family):
    (A, b), offset = model(loss, rows=120), np.linspace(0, 1, 120)
    options = {"loss": loss, "intercept": True, "offset": offset, "standardize": True, "refit": True}
    for result in (lasso(A, b, mu_ratio=0.3, **options), lasso_path(A, b, points=5, cv=3, choice="1se", **options)):
        support, rows = result.x != 0, b.sum(axis=1) > 0 if b.ndim == 2 else slice(None)
        fit = sm.GLM(b[rows], sm.add_constant(A[rows][:, support]), family, offset[rows]).fit(tol=1e-13)
        np.testing.assert_allclose([result.refit_intercept, *result.refit[support]], fit.params, atol=1e-5)
        assert not result.refit[~support].any()


def test_the_refit_of_classes_is_statsmodels_fit():
    A, b = model("multinomial", rows=200)
    result = lasso(A, b, loss="multinomial", intercept=True, refit=True, mu_ratio=0.5)
    support = result.x.any(axis=1)
    fit = sm.MNLogit(b, sm.add_constant(A[:, support])).fit(disp=0)
    ours = np.vstack((result.refit_intercept, result.refit[support]))
    np.testing.assert_allclose(ours[:, 1:] - ours[:, :1], fit.params, atol=1e-6)
    assert result.refit_loss == pytest.approx(-fit.llf)


def test_refits_at_the_edges():
    A, b = model("squared")
    positive = lasso(A, b, mu_ratio=0.01, positive=True, refit=True)
    np.testing.assert_allclose(positive.refit[positive.x > 0], nnls(A[:, positive.x > 0], b)[0], atol=1e-10)
    empty = lasso(A, b, mu_ratio=1, intercept=True, refit=True)
    assert not empty.refit.any() and empty.refit_intercept == pytest.approx(b.mean())
    separated = lasso(A, A[:, 0] > 0, loss="logistic", refit=True)
    assert separated.converged and np.isnan(separated.refit).all() and "no best fit" in separated.notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lower": [0, 2, 0], "upper": 1}, "column 1 .* lower bound is 2, and its upper bound 1"),
        ({"positive": True, "upper": -1}, "no value to take"),
        ({"lower": [0, 1]}, "lower has 2 entries, where 3 are needed"),
        ({"upper": np.nan}, "upper holds NaN"),
        ({"upper": 1, "groups": [0, 0, 1]}, "groups cannot go with bounds"),
        ({"upper": 1, "method": "fista"}, "use stela, quasi-newton or working-set"),
        ({"upper": 1, "loss": "poisson", "penalty_weight": [0, 1, 1]}, "a bound needs a penalty"),
        ({"upper": 1, "loss": "poisson", "refit": True}, "refit cannot keep to bounds"),
        ({"lower": 1, "penalty_weight": [np.inf, 1, 1]}, "outside its bounds"),
        ({"group_weight": [1]}, "goes with groups"),
        ({"groups": [0, 0, 1], "group_weight": [1, 1, 1]}, "each of the 2 groups"),
        ({"groups": [0, 0, 1], "group_weight": {0: 1}}, "no weight for the group 1"),
        ({"groups": [0, 0, 1], "group_weight": [1, -1]}, "negative"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(InputError, match=cause):
        lasso(np.eye(3), [1, 2, 3], **options)
