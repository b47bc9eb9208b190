import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from spca_mpi import estimators

from support import problem


@parametrize_with_checks(
    [
        estimators.Lasso(),
        estimators.ElasticNet(),
        estimators.LassoCV(alphas=10, cv=3),
        estimators.ElasticNetCV(alphas=3, cv=2),
        estimators.GroupLasso(2),
        estimators.MultiTaskLasso(),
        estimators.SparseLogisticRegression(),
        estimators.SparseLogisticRegressionCV(alphas=2, cv=2),
        estimators.SparseLogisticRegression(multi_class="multinomial"),
        estimators.SparseTweedieRegressor(),
        estimators.MCPRegression(0.01),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.1, "positive": True}),
        ("ElasticNet", {"alpha": 0.2}),
        ("Lasso", {"alpha": 0, "selection": "random", "random_state": 0, "precompute": True, "copy_X": True}),
        ("LassoCV", {"eps": 0.01}),
        ("LassoCV", {"alphas": [0, 0.3, 1], "n_jobs": 1, "verbose": 0}),
        ("ElasticNetCV", {"l1_ratio": [0.2, 0.9], "alphas": 8, "eps": 0.01}),
        ("ElasticNetCV", {"l1_ratio": 0, "alphas": [0.1, 1]}),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.filterwarnings("ignore:::sklearn")
def test_predictions_agree(name, options, weighted):
    A, b, _ = problem(60, 30)
    frame, weights = pd.DataFrame(A + 1).add_prefix("x"), np.linspace(0.2, 3, 60) if weighted else None
    ours = getattr(estimators, name)(**options).fit(frame, b, sample_weight=weights)
    if isinstance(options.get("alphas"), int) and linear_model.LassoCV().alphas is None:  # scikit-learn 1.6
        options = {**options, "alphas": None, "n_alphas": options["alphas"]}
    theirs = getattr(linear_model, name)(**options, tol=1e-13, max_iter=10**5).fit(frame, b, sample_weight=weights)
    np.testing.assert_allclose(ours.predict(frame), theirs.predict(frame), atol=1e-4)
    assert list(ours.feature_names_in_) == list(frame)
    for attribute in ("alpha_", "alphas_", "mse_path_", "l1_ratio_"):
        if hasattr(theirs, attribute):
            np.testing.assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), rtol=1e-3, strict=False)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
def test_every_argument_of_scikit_learns_class_is_taken(name):
    assert getattr(linear_model, name)().get_params().keys() <= getattr(estimators, name)().get_params().keys()


def test_several_targets():
    A, b, _ = problem(60, 30)
    Y = np.column_stack([b, 3 - b[::-1]])
    ours, theirs = estimators.ElasticNet(0.1, warm_start=True), linear_model.ElasticNet(0.1, tol=1e-13).fit(A, Y)
    for name in ("coef_", "intercept_"):
        np.testing.assert_allclose(getattr(ours.fit(A, Y), name), getattr(theirs, name), atol=1e-4, strict=True)
    assert ours.n_iter_ == [1, 1] and ours.score(A, Y) == pytest.approx(theirs.score(A, Y), abs=1e-5)


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        (estimators.Lasso(-1), "alpha must be"),
        (estimators.Lasso(selection="any"), "selection must be"),
        (estimators.LassoCV(eps=2), "eps must be"),
        (estimators.LassoCV(alphas=0), "alphas must be"),
        (estimators.LassoCV(alphas=[1, -1]), "alphas must not be negative"),
        (estimators.ElasticNetCV(l1_ratio=0), "pass the values of alphas"),
    ],
)
def test_messages_use_the_estimators_own_names(estimator, cause):
    with pytest.raises(ValueError, match=cause):
        estimator.fit(*problem()[:2])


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


@pytest.mark.parametrize("kind", ["Lasso", "LassoCV", "SparseLogisticRegression"])
@pytest.mark.parametrize("stored", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("entry", [np.nan, -np.inf])
def test_an_entry_that_is_not_finite_is_named_even_in_a_row_without_weight(kind, stored, entry):
    X = np.random.default_rng(0).standard_normal((30, 4))
    y, X[7, 2] = 1 * (X[:, 0] > 0), entry
    with pytest.raises(ValueError, match="X holds NaN or infinity in row 7, column 2"):
        getattr(estimators, kind)().fit(stored(X), y, sample_weight=1.0 * (np.arange(30) != 7))


def test_an_infinite_penalty_weight_holds_without_a_penalty_too():
    X, y, _ = problem(30, 3)
    found = estimators.Lasso(0, penalty_weight=[1, np.inf, 1], fit_intercept=False).fit(X, y).coef_
    assert found[1] == 0 and found[::2] == pytest.approx(np.linalg.lstsq(X[:, ::2], y)[0])
