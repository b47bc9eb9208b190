"""Our estimators inside scikit-learn's, and beside each other in threads."""

import gc
import sys
import warnings

import joblib
import numpy as np
import pytest
from sklearn import linear_model
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier, BaggingRegressor, StackingClassifier, StackingRegressor
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.multiclass import OneVsRestClassifier
from threadpoolctl import threadpool_info

from spca_mpi import estimators
from spca_mpi.runtime.affinity import usable_cores

pytestmark = pytest.mark.filterwarnings("ignore:.*smallest alpha")

random = np.random.default_rng(1)
X = random.standard_normal((150, 8))
y = X[:, :3] @ [5, 0.9, -0.9] + random.standard_normal(150)
labels = 1 * (y > 0)
MODELS = [
    (estimators.Lasso(0.2), y),
    (estimators.ElasticNet(0.2, l1_ratio=1), y),
    (estimators.LassoCV(alphas=[0.3, 0.2]), y),
    (estimators.ElasticNetCV(alphas=[0.3, 0.2], l1_ratio=[0.1, 1]), y),
    (estimators.GroupLasso(2, 0.2), y),
    (estimators.MultiTaskLasso(0.3), np.column_stack((y, -y))),
    (estimators.SparseLogisticRegression(0.02), labels),
    (estimators.SparseLogisticRegression(0.03), np.digitize(y, [-2, 2])),
    (estimators.SparseLogisticRegressionCV(alphas=[0.03, 0.02]), labels),
]


@pytest.mark.parametrize(("model", "target"), MODELS)
def test_select_from_model_keeps_the_nonzero_columns(model, target):
    selector = SelectFromModel(model).fit(X, target)
    nonzero = np.atleast_2d(selector.estimator_.coef_).any(axis=0)
    assert 1 < nonzero.sum() < 8 and (selector.get_support() == nonzero).all()


def test_with_a_ridge_term_it_keeps_the_larger_ones_as_for_scikit_learns():
    selector = SelectFromModel(estimators.SparseLogisticRegression().set_params(l1_ratio=0.5)).fit(X, labels)
    assert selector.threshold_ == pytest.approx(np.abs(selector.estimator_.coef_).mean())


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: RFE(model, n_features_to_select=3),
        lambda model: BaggingRegressor(model, 3, random_state=0),
        lambda model: StackingRegressor([("model", model)], cv=2),
    ],
)
def test_a_regressor_in_a_meta_estimator(wrap):
    ours, theirs = (wrap(kind(0.05, tol=1e-12)).fit(X, y) for kind in (estimators.Lasso, linear_model.Lasso))
    assert ours.predict(X) == pytest.approx(theirs.predict(X), abs=1e-4)


HALVES = [(np.arange(75), np.arange(75, 150))]


@pytest.mark.parametrize(
    ("wrap", "rows"),
    [
        (lambda model: RFE(model, n_features_to_select=3), 150),
        (OneVsRestClassifier, 150),
        (lambda model: CalibratedClassifierCV(model, cv=HALVES), 75),
        (lambda model: StackingClassifier([("model", model)], cv="prefit"), 150),
    ],
)
def test_a_classifier_in_a_meta_estimator(wrap, rows, l1_logistic):
    ours, theirs = (
        wrap(model.fit(X, labels)).fit(X, labels)
        for model in (estimators.SparseLogisticRegression(0.02, tol=1e-12), l1_logistic(1 / (0.02 * rows)))
    )
    assert ours.predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-4)


def test_each_bagged_classifier_is_the_fit_to_its_rows(l1_logistic):
    bagging = BaggingClassifier(estimators.SparseLogisticRegression(0.02, tol=1e-12), 3, random_state=0).fit(X, labels)
    for model, rows in zip(bagging.estimators_, bagging.estimators_samples_, strict=True):
        assert model.coef_ == pytest.approx(l1_logistic(1 / 3).fit(X[rows], labels[rows]).coef_, abs=1e-4)


def test_fits_in_threads_give_the_serial_answers_and_leave_the_process_as_it_was():
    def answer(model, target):
        model = clone(model).fit(X, target)
        return model.predict_proba(X) if is_classifier(model) else model.predict(X)

    def state():
        return threadpool_info(), usable_cores(), gc.isenabled(), list(warnings.filters)

    serial = [answer(*case) for case in MODELS]
    before, interval = state(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        together = joblib.Parallel(4, backend="threading")(joblib.delayed(answer)(*case) for case in 4 * MODELS)
    finally:
        sys.setswitchinterval(interval)
    assert state() == before
    for found, expected in zip(together, 4 * serial, strict=True):
        assert (found == expected).all()
