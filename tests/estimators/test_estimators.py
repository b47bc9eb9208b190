import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from spca_mpi import estimators

from support import problem


@parametrize_with_checks([estimators.Lasso(), estimators.ElasticNet(), estimators.LassoCV(alphas=10, cv=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.1, "positive": True}),
        ("ElasticNet", {"alpha": 0.2}),
        ("LassoCV", {"eps": 0.01}),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_predictions_agree(name, options, weighted):
    A, b, _ = problem(60, 30)
    frame, weights = pd.DataFrame(A + 1).add_prefix("x"), np.linspace(0.2, 3, 60) if weighted else None
    ours = getattr(estimators, name)(**options).fit(frame, b, sample_weight=weights)
    theirs = getattr(linear_model, name)(**options, tol=1e-13, max_iter=10**5).fit(frame, b, sample_weight=weights)
    np.testing.assert_allclose(ours.predict(frame), theirs.predict(frame), atol=1e-4)
    assert list(ours.feature_names_in_) == list(frame)


def test_a_grid_search_over_a_pipeline():
    A, b, _ = problem(60, 30)
    ours, theirs = (
        GridSearchCV(make_pipeline(StandardScaler(), lasso(tol=1e-10)), {"lasso__alpha": [0.01, 0.1, 1]}).fit(A, b)
        for lasso in (estimators.Lasso, linear_model.Lasso)
    )
    assert ours.best_params_ == theirs.best_params_ and ours.best_score_ == pytest.approx(theirs.best_score_)


def test_a_warning_when_not_converged():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        estimators.Lasso(0.01, method="stela", max_iter=2).fit(*problem()[:2])
