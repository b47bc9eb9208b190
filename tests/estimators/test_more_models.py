"""The estimators for multinomial classes, amounts, survival, concave penalties and bounds."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import lsq_linear
from sklearn import linear_model
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score

from spca_mpi import InputError, emulate, estimators

from models import assert_optimal, model


def test_multinomial_agrees_with_saga(l1_logistic):
    X, y = model("multinomial", rows=120)
    theirs = l1_logistic(1 / 2.4).fit(X, y)
    ours = estimators.SparseLogisticRegression(0.02, multi_class="multinomial", warm_start=True).fit(X, y)
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-5)
    assert ours.predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-5)
    assert (ours.predict(X) == theirs.predict(X)).all() and ours.fit(X, y).result_.iterations == 0


def test_grouped_classes_share_a_support():
    X, y = model("multinomial")
    fitted = estimators.SparseLogisticRegression(0.08, multi_class="multinomial", grouped=True).fit(X, y)
    assert_optimal(fitted.result_, X, y, "multinomial", grouped=True, intercept=True)
    assert set(np.count_nonzero(fitted.coef_, axis=0)) == {0, 3}


@pytest.mark.parametrize(
    ("loss", "scoring", "theirs"),
    [
        ("logistic", "roc_auc", "roc_auc"),
        ("multinomial", "accuracy", "accuracy"),
        ("multinomial", "roc_auc", "roc_auc_ovr"),
    ],
)
def test_cross_validation_by_a_score(loss, scoring, theirs):
    (X, y), alphas, options = model(loss, rows=90), [0.3, 0.05, 0.002], {"multi_class": "multinomial"}
    search = estimators.SparseLogisticRegressionCV(alphas=alphas, cv=3, scoring=scoring, **options).fit(X, y)
    models = [estimators.SparseLogisticRegression(alpha, **options) for alpha in alphas]
    scores = np.array([cross_val_score(one, X, y, scoring=theirs, cv=StratifiedKFold(3)) for one in models])
    assert search.score_path_ == pytest.approx(scores) and search.alpha_ == alphas[scores.mean(axis=1).argmax()]


@pytest.mark.parametrize(
    ("loss", "ours", "theirs"),
    [
        ("tweedie", estimators.SparseTweedieRegressor(power=1.3), linear_model.TweedieRegressor(power=1.3)),
        ("poisson", estimators.SparseTweedieRegressor(power=1), linear_model.PoissonRegressor()),
        ("gamma", estimators.SparseGammaRegressor(), linear_model.GammaRegressor()),
    ],
)
def test_amounts_agree_with_scikit_learns(loss, ours, theirs):
    (X, y), weights = model(loss), np.linspace(0.5, 2, 60)
    theirs.set_params(alpha=0.1, tol=1e-12, solver="newton-cholesky").fit(X, y, weights)
    ours.set_params(alpha=0.1, l1_ratio=0, tol=1e-12).fit(X, y, weights)
    assert ours.predict(X) == pytest.approx(theirs.predict(X), rel=1e-5)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_agrees_with_statsmodels(ties):
    X, y = model("cox", rows=100)
    plain = estimators.SparseCoxRegression(0, ties=ties).fit(X, y)
    assert plain.coef_ == pytest.approx(sm.PHReg(y[:, 0], X, y[:, 1], ties=ties).fit().params, abs=1e-6)
    sparse = estimators.SparseCoxRegression(0.05, ties=ties, warm_start=True).fit(X, y)
    assert sparse.result_.mu == 5 and sparse.fit(X, y).result_.iterations == 0
    assert_optimal(sparse.result_, X, y, "cox", ties=ties)


def test_cox_is_scored_by_concordance_on_either_form_of_y():
    X, y = model("cox")
    times, events = y.T
    structured = np.rec.fromarrays([events > 0, times], names="status,days")
    search = GridSearchCV(estimators.SparseCoxRegression(), {"alpha": [9, 0.05]}, cv=2).fit(X, structured)
    risks = search.predict(X)
    outlives = (times > times[:, None]) | ((times == times[:, None]) & (events == 0))
    expected = (risks < risks[:, None])[outlives & (events[:, None] > 0)].mean()
    assert search.best_params_ == {"alpha": 0.05} and search.score(X, y) == pytest.approx(expected)
    chosen = SelectFromModel(search.best_estimator_, prefit=True).get_support()
    assert (chosen == (search.best_estimator_.coef_ != 0)).all()


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [(estimators.MCPRegression, [0, 0.75, -2.25, 4]), (estimators.SCADRegression, [0, 0.5, -3.05 / 1.7, 4])],
)
def test_concave_penalties_have_the_textbook_thresholds(estimator, expected):
    X = np.sqrt(60) * np.linalg.qr(model("squared")[0][:, :4])[0]
    fitted = estimator(1.0, fit_intercept=False).fit(X, X @ [0.9, 1.5, -2.5, 4])
    assert fitted.coef_ == pytest.approx(expected, abs=1e-6)
    assert fitted.stationarity_ <= 1e-8 and not hasattr(fitted, "dual_gap_")
    with pytest.warns(ConvergenceWarning, match="the stationarity is"):
        estimator(0.01, max_iter=0).fit(*model("squared"))


def test_bounds_agree_with_scipys():
    (X, y), upper = model("squared"), np.linspace(0, 0.3, 14)
    fitted = estimators.Lasso(0, lower=-0.05, upper=upper, fit_intercept=False).fit(X, y)
    assert fitted.coef_ == pytest.approx(lsq_linear(X, y, (-0.05, upper), "bvls").x, abs=1e-6)


def test_weights_follow_the_list_of_groups():
    (X, y), groups, weights = model("squared"), [range(10, 14), range(4), range(4, 10)], [0.2, 3, 1]
    fitted = estimators.GroupLasso(groups, 0.1, group_weight=weights).fit(X, y)
    labels = np.repeat([1, 2, 0], [4, 6, 4])
    assert_optimal(fitted.result_, X, y, "squared", groups=labels, group_weight=weights, intercept=True)


@pytest.mark.parametrize(
    ("loss", "estimator"),
    [
        ("multinomial", estimators.SparseLogisticRegression(0.05, multi_class="multinomial")),
        ("cox", estimators.SparseCoxRegression(0.05, upper=np.full(14, 0.1))),
        ("gamma", estimators.SparseGammaRegressor(0.05)),
        ("squared", estimators.MCPRegression(0.1)),
    ],
)
def test_ranks_give_the_fit_of_one_process(loss, estimator):
    X, y = model(loss)
    for coefficients in emulate(3, lambda comm: clone(estimator).set_params(comm=comm).fit(X, y).coef_):
        assert coefficients == pytest.approx(estimator.fit(X, y).coef_, abs=1e-5)


@pytest.mark.parametrize(
    ("estimator", "y", "cause"),
    [
        (estimators.SparseLogisticRegression(grouped=True), [0, 1, 2], "needs multi_class='multinomial'"),
        (estimators.SparseLogisticRegression(multi_class="auto"), [0, 1, 2], "multi_class must be one of"),
        (estimators.SparseTweedieRegressor(power=3), [0, 1, 2], "^power must lie from 1 to 2"),
        (estimators.SparseGammaRegressor(), [0, 1, 2], "no zeros, and y holds one"),
        (estimators.SparseCoxRegression(), [0, 1, 2], "two columns in y, time and event"),
        (estimators.SparseCoxRegression(), np.ones(3, "f8,f8"), "the event as truth values"),
        (estimators.SCADRegression(gamma=1), [0, 1, 2], "the gamma of scad must be above 1"),
        (estimators.Lasso(lower=1, upper=0), [0, 1, 2], "has no value to take"),
    ],
)
def test_bad_input(estimator, y, cause):
    with pytest.raises(InputError, match=cause):
        estimator.fit(np.eye(3), y)
