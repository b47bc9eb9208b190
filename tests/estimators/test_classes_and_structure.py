import numpy as np
import pytest
from sklearn import linear_model
from sklearn.datasets import load_iris
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.multiclass import OneVsRestClassifier

from spca_mpi import InputError, emulate, estimators

from pairings import duality_gap, pairing


def test_one_against_the_rest_agrees_with_scikit_learns(l1_logistic):
    X, y = load_iris(return_X_y=True)
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), np.array(["setosa", "versicolor", "virginica"])[y]
    binary = l1_logistic(1 / 7.5)
    theirs, ours = OneVsRestClassifier(binary).fit(X, y), estimators.SparseLogisticRegression(0.05).fit(X, y)
    assert ours.predict_proba(X) == pytest.approx(theirs.predict_proba(X), abs=1e-5)
    assert (ours.predict(X) == theirs.predict(X)).all() and ours.coef_.shape == (3, 4)


def test_the_cross_validated_deviance_is_twice_the_log_loss():
    X, y, _ = pairing("logistic", "l1")
    search = estimators.SparseLogisticRegressionCV(alphas=[0.1, 0.03], cv=3).fit(X, y)
    train, test = next(StratifiedKFold(3).split(X, y))
    fold = estimators.SparseLogisticRegression(0.03).fit(X[train], y[train])
    assert search.deviance_path_[1, 0] == pytest.approx(2 * log_loss(y[test], fold.predict_proba(X[test])), rel=1e-5)
    assert search.coef_ == pytest.approx(estimators.SparseLogisticRegression(search.alpha_).fit(X, y).coef_, abs=1e-5)


def test_several_tasks_agree_with_scikit_learns():
    X, Y, _ = pairing("squared", "tasks")
    theirs = linear_model.MultiTaskElasticNet(0.1, l1_ratio=0.7, tol=1e-12).fit(X, Y)
    ours = estimators.MultiTaskLasso(0.1, l1_ratio=0.7, warm_start=True).fit(X, Y)
    assert ours.predict(X) == pytest.approx(theirs.predict(X), abs=1e-5)
    assert ours.fit(X, Y).result_.iterations == 0


@pytest.mark.parametrize("own_columns", [False, True])
def test_groups_on_ranks(own_columns):
    X, y, _ = pairing("squared", "l1")
    listed, labels = [list(range(first, 24, 6)) for first in range(6)], np.arange(24) % 6

    def fit(comm):
        own = X[:, 8 * comm.rank :][:, :8] if own_columns else X
        model = estimators.GroupLasso(listed, 0.1, comm=comm).fit(own, y)
        return model.coef_, model.intercept_, model.predict(own)

    for x, intercept, predictions in emulate(3, fit):
        assert duality_gap(X, y, 6.0, x, "squared", intercept, labels) < 1e-7
        assert predictions == pytest.approx(X @ x + intercept)
    with pytest.raises(InputError, match="each of the 24 columns exactly once"):
        estimators.GroupLasso(listed[1:]).fit(X, y)
