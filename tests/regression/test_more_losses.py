"""The multinomial, binomial, Gamma, Tweedie and Cox losses."""

import numpy as np
import pytest
import scipy.sparse
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

from spca_mpi import InputError, lasso, lasso_path

from models import MORE_LOSSES, assert_optimal, model, total_loss
from pairings import METHODS


@pytest.mark.parametrize("loss", MORE_LOSSES)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from(METHODS),
    tol=st.sampled_from([1e-2, 1e-6]),
    switches=st.sets(st.sampled_from(["intercept", "weights", "free", "offset", "ridge", "sparse", "variant"])),
)
def test_the_certificate_holds(loss, seed, method, tol, switches):
    (A, b), random = model(loss, seed, 40, 8), np.random.default_rng(seed)
    variant = {"multinomial": {"grouped": True}, "cox": {"ties": "breslow"}, "tweedie": {"tweedie_power": 1.2}}
    choices = {
        "intercept": {"intercept": True},
        "weights": {"sample_weight": random.uniform(0.2, 2, 40) * (np.arange(40) != 3)},
        "free": {"penalty_weight": np.arange(8.0) / 4},
        "offset": {"offset": random.standard_normal((40, 3) if loss == "multinomial" else 40) / 2},
        "ridge": {"ridge": 2.0},
        "variant": variant.get(loss, {}),
    }
    options = {name: value for switch in switches for name, value in choices.get(switch, {}).items()}
    stored = scipy.sparse.csc_array(A) if "sparse" in switches else A
    assert_optimal(lasso(stored, b, loss=loss, method=method, tol=tol, **options), A, b, loss, **options)


def test_multinomial_agrees_with_saga():
    A, b = model("multinomial", rows=120)
    result = lasso(A, b, 2.0, loss="multinomial", intercept=True, method="working-set", tol=1e-10)
    peer = LogisticRegression(l1_ratio=1, C=0.5, solver="saga", tol=1e-10, max_iter=10**5).fit(A, b)
    assert result.classes == peer.classes_.tolist()
    np.testing.assert_allclose(result.x, peer.coef_.T, atol=1e-6)
    np.testing.assert_allclose(result.intercept, peer.intercept_, atol=1e-6)


def test_binomial_is_logistic_on_repeated_rows():
    A, b = model("binomial")
    repeated, classes = np.vstack((A, A)).repeat(b.T.ravel(), axis=0), np.repeat([1, 0], b.sum(axis=0))
    options = {"intercept": True, "standardize": True, "tol": 1e-10, "method": "working-set"}
    counts, rows = lasso(A, b, loss="binomial", **options), lasso(repeated, classes, loss="logistic", **options)
    assert (counts.mu, counts.objective) == pytest.approx((rows.mu, rows.objective))
    np.testing.assert_allclose(counts.x, rows.x, atol=1e-7)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_has_statsmodels_likelihood_and_refit(ties):
    A, b = model("cox", rows=100)
    result = lasso(A, b, loss="cox", ties=ties, intercept=True, refit=True, mu_ratio=0.3)
    likelihood, support = sm.PHReg(b[:, 0], A, b[:, 1], ties=ties).loglike(result.x), result.x != 0
    assert result.objective == pytest.approx(result.mu * np.abs(result.x).sum() - likelihood) and result.intercept == 0
    np.testing.assert_allclose(result.refit[support], sm.PHReg(b[:, 0], A[:, support], b[:, 1], ties=ties).fit().params)


def test_cox_does_not_underflow():
    A, b = model("cox")
    b[:, 0] += 1
    options = {"loss": "cox", "method": "working-set", "tol": 1e-10}
    plain = lasso(A, b, 3.0, **options)
    outlier = 5000 * np.sign(plain.x)
    for time, event in ((0.5, 0), (0.5, 1)):  # never at risk; and sure to die first
        result = lasso(np.vstack((A, outlier)), np.vstack((b, [time, event])), 3.0, **options)
        assert result.converged and result.x == pytest.approx(plain.x, abs=1e-6)
    weights = np.arange(60) > 0
    shifted = lasso(A, b, 3.0, offset=np.full(60, -800), sample_weight=weights, **options)
    assert shifted.objective == pytest.approx(lasso(A[1:], b[1:], 3.0, **options).objective)


@pytest.mark.parametrize("loss", ["cox", "multinomial"])
def test_a_free_column_that_separates_is_named(loss):
    A, b = model(loss, rows=80)
    b = b if loss == "cox" else np.arange(80) % 4
    apart = (b[:, 1] == 0) & (b[:, 0] > 1) if loss == "cox" else b < 2
    options = {"loss": loss, "intercept": True, "method": "working-set", "penalty_weight": np.arange(15) > 1}
    result = lasso(np.insert(A, 1, apart, axis=1), b, **options)
    assert result.stop_reason == "stalled" and "unpenalised columns (1, counting from 0)" in result.notes[0]
    assert lasso(np.insert(A, 1, apart ^ (np.arange(80) < 8), axis=1), b, **options).converged


def test_a_refit_of_too_many_classes_is_left_out():
    A = np.random.default_rng(0).standard_normal((120, 80))
    result = lasso(A, np.arange(120) % 40, loss="multinomial", mu_ratio=0.4, refit=True, method="working-set")
    assert result.converged and np.isnan(result.refit).all() and result.notes[0].endswith("too many to fit at once")


def test_tweedie_of_the_power_one_is_poisson():
    A, b = model("poisson")
    tweedie = lasso(A, b, loss="tweedie", tweedie_power=1)
    assert tweedie.objective == pytest.approx(lasso(A, b, loss="poisson").objective, rel=2e-6)


@pytest.mark.parametrize("loss", MORE_LOSSES)
def test_a_path_starts_at_zero_and_its_folds_are_fits_of_their_own(loss):
    (A, b), folds = model(loss), np.arange(60) % 3
    options = {"loss": loss, "intercept": True, "tol": 1e-10}
    path = lasso_path(A, b, points=3, min_ratio=0.2, cv=folds, **options)
    assert path.converged and path.support_sizes[0] == 0 < path.support_sizes[1]
    train, counts = folds != 1, b.sum(axis=1) if loss == "binomial" else np.ones(60)
    fit = lasso(A[train], b[train], path.mus[2] * counts[train].sum() / counts.sum(), **options)
    z = A @ fit.x + fit.intercept
    added = total_loss(loss, z, b) - total_loss(loss, z, b, 1.0 * train)
    assert path.cv_errors[1, 2] == pytest.approx(2 * added / counts[~train].sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("loss", "b", "options", "cause"),
    [
        ("cox", [[1, 1], [-2, 1], [3, 0]], {}, "times that are not negative, and row 1 has -2"),
        ("cox", [[1, 0], [2, 0], [3, 0]], {}, "needs an event"),
        ("cox", [[1, 5], [0, 2], [1, 3]], {}, "the time comes first"),
        ("cox", [[1, 1], [2, 2], [3, 1]], {}, "subtract 1 from codes of 1 and 2"),
        ("cox", [1, 2, 3], {}, "two columns in b, time and event"),
        ("cox", [[1, 1], [2, 0], [3, 0]], {"split": "rows"}, "needs split columns"),
        ("cox", [[1, 1], [2, 0], [3, 0]], {"ties": "exact"}, "ties must be one of"),
        ("gamma", [1, 0, 3], {}, "no zeros.*use tweedie"),
        ("gamma", [1, 2, 3], {"tweedie_power": 1.5}, "goes with the tweedie loss"),
        ("tweedie", [1, -1, 3], {}, "not negative"),
        ("tweedie", [1, 2, 3], {"tweedie_power": 3}, "from 1 to 2"),
        ("tweedie", [0, 0, 0], {"intercept": True}, "all zero"),
        ("binomial", [[1, 1], [2, -1], [3, 0]], {}, "not negative"),
        ("binomial", [[0, 0]] * 3, {}, "no trials"),
        ("binomial", [[2, 0]] * 3, {"intercept": True}, "no failures"),
        ("multinomial", ["a"] * 3, {}, "holds 1 different labels"),
        ("multinomial", [0.1, 0.7, 2.2], {}, "3 different measurements"),
        ("multinomial", np.eye(3), {}, "one label for each row"),
        ("logistic", [0, 1, 2], {}, "the multinomial loss takes more"),
    ],
)
def test_bad_targets(loss, b, options, cause):
    with pytest.raises(InputError, match=cause):
        lasso(np.eye(3), b, loss=loss, **options)


@pytest.mark.parametrize("loss", MORE_LOSSES)
def test_a_fine_path_takes_about_one_newton_step_a_point(loss):
    A, b = model(loss, rows=200)
    path = lasso_path(A, b, loss=loss, intercept=True, points=60, min_ratio=0.05, tol=1e-5)
    assert_optimal(path, A, b, loss, intercept=True)
    assert path.inner_iterations < 1.5 * 60


def test_a_class_that_a_fold_cannot_train_on():
    with pytest.raises(InputError, match=r"in fold \d, the rows to fit have none of the class 'c'"):
        lasso_path(np.eye(7), list("ababab" + "c"), loss="multinomial", cv=2)
