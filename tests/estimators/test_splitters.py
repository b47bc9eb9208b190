import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import linear_model
from sklearn import model_selection as selection
from sklearn.metrics import log_loss

from spca_mpi import InputError, emulate
from spca_mpi.estimators import (
    ElasticNetCV,
    LassoCV,
    SparseLogisticRegression,
    SparseLogisticRegressionCV,
    cross_validated,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*smallest alpha", "ignore:The groups parameter")

ROWS, ALPHAS = 24, [0.3, 0.1, 0.02]
random = np.random.default_rng(5)
X = random.standard_normal((ROWS, 4))
y = X @ [2, -1, 0, 0] + random.standard_normal(ROWS)
labels, sites = 1 * (y > np.median(y)), np.arange(ROWS) % 4


class BySign:
    """Knows nothing of groups, or of scikit-learn."""

    def __init__(self, column):
        self.column = column

    def split(self, X, y):
        above = np.asarray(self.column(X) > 0)
        return [(above, ~above), (~above, above)]


def folds_by_sign(column):
    return [tuple(map(np.flatnonzero, fold)) for fold in BySign(lambda X: X[:, column]).split(X, y)]


SPLITTERS = [
    selection.GroupKFold(3),
    selection.GroupShuffleSplit(3, random_state=0),
    selection.KFold(3, shuffle=True, random_state=0),
    selection.LeaveOneGroupOut(),
    selection.LeaveOneOut(),
    selection.LeavePGroupsOut(2),
    selection.PredefinedSplit(sites - 1),
    selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    selection.RepeatedStratifiedKFold(n_splits=2, n_repeats=2, random_state=0),
    selection.ShuffleSplit(ROWS, train_size=14, test_size=5, random_state=0),
    selection.StratifiedGroupKFold(2),
    selection.StratifiedKFold(3),
    selection.StratifiedShuffleSplit(2, test_size=6, random_state=0),
    selection.TimeSeriesSplit(2, gap=1),
]


def errors_of_scikit_learn(folds, target=y, weights=None):
    model = linear_model.LassoCV(alphas=ALPHAS, cv=folds, tol=1e-12)
    return model.fit(X, target, sample_weight=weights).mse_path_.reshape(len(ALPHAS), -1)


@pytest.mark.parametrize("splitter", SPLITTERS, ids=lambda splitter: type(splitter).__name__)
def test_every_splitter(splitter):
    folds = list(splitter.split(X, labels, sites))
    found = LassoCV(alphas=ALPHAS, cv=splitter).fit(X, labels, groups=sites)
    assert found.mse_path_ == pytest.approx(errors_of_scikit_learn(folds, labels), abs=1e-5)

    found = SparseLogisticRegressionCV(alphas=ALPHAS, cv=splitter).fit(X, labels, groups=sites)
    train, test = folds[-1]
    chances = SparseLogisticRegression(ALPHAS[1]).fit(X[train], labels[train]).predict_proba(X[test])
    assert found.deviance_path_[1, -1] == pytest.approx(2 * log_loss(labels[test], chances, labels=[0, 1]), rel=1e-4)


def test_all_pairs_left_out():
    ours, theirs = (
        kind(alphas=ALPHAS, cv=selection.LeavePOut(2), tol=1e-12).fit(X[:8], y[:8])
        for kind in (LassoCV, linear_model.LassoCV)
    )
    assert ours.mse_path_ == pytest.approx(theirs.mse_path_, rel=1e-5)


def some_rows(least):
    return st.lists(st.integers(-ROWS, ROWS - 1), max_size=40).map(lambda more: [*range(least), *more])


@settings(max_examples=25)
@given(st.lists(st.tuples(some_rows(7), some_rows(1)), min_size=1, max_size=3), st.booleans())
def test_folds_may_overlap_and_repeat_rows(folds, weighted):
    weights = np.linspace(0.5, 2, ROWS) if weighted else None
    found = LassoCV(alphas=ALPHAS, cv=iter(folds), tol=1e-12).fit(X, y, sample_weight=weights)
    assert found.mse_path_ == pytest.approx(errors_of_scikit_learn(folds, y, weights), rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("column", [lambda X: X[:, 2], lambda X: X["c"], lambda X: X.iloc[:, 2]])
def test_a_splitter_sees_the_values_as_an_array_or_a_frame(column):
    found = LassoCV(alphas=ALPHAS, cv=BySign(column)).fit(pd.DataFrame(X, columns=list("abcd")), y)
    assert found.mse_path_ == pytest.approx(errors_of_scikit_learn(folds_by_sign(2)), rel=1e-4)


def test_on_ranks_a_splitter_sees_all_of_x_or_none():
    cv = BySign(lambda X: X[:, -1])
    for found in emulate(3, lambda comm: LassoCV(alphas=ALPHAS, cv=cv, comm=comm).fit(X, y)):
        assert found.mse_path_ == pytest.approx(errors_of_scikit_learn(folds_by_sign(-1)), rel=1e-3)

    def with_own_columns(cv):
        return emulate(2, lambda comm: LassoCV(alphas=ALPHAS, cv=cv, comm=comm).fit(np.hsplit(X, 2)[comm.rank], y))

    assert with_own_columns(3)[1].mse_path_ == pytest.approx(errors_of_scikit_learn(3), rel=1e-3)
    with pytest.raises(InputError, match="only its own columns"):
        with_own_columns(cv)
    with pytest.raises(InputError, match=r"cv failed with ValueError.*groups"):
        with_own_columns(selection.GroupKFold(2))


def test_rows_without_weight_are_as_if_absent_even_if_they_fill_a_test_fold():
    cv, kept = selection.LeaveOneGroupOut(), sites > 0
    weighted = LassoCV(alphas=5, cv=cv).fit(X, y, sample_weight=1.0 * kept, groups=sites)
    without = linear_model.LassoCV(alphas=weighted.alphas_, cv=cv.split(X[kept], groups=sites[kept]), tol=1e-12)
    assert weighted.mse_path_ == pytest.approx(without.fit(X[kept], y[kept]).mse_path_, rel=1e-3)


@pytest.mark.parametrize(
    ("cv", "cause"), [(iter(()), "no folds"), ([([0, 1], [ROWS])], "row numbers"), ([([0, 1], [])], "no fold of cv")]
)
def test_bad_folds_are_named(cv, cause):
    with pytest.raises(InputError, match=cause):
        LassoCV(cv=cv).fit(X, y)


def test_an_l1_ratio_whose_errors_are_nan_is_not_chosen(monkeypatch):
    def spoiled(*arguments, lasso_path=cross_validated.lasso_path, **options):
        path = lasso_path(*arguments, **options)
        if options["l1_ratio"] == 0.5:
            path.cv_errors[0] = np.nan
        return path

    monkeypatch.setattr(cross_validated, "lasso_path", spoiled)
    assert ElasticNetCV(l1_ratio=[0.5, 0.9], alphas=ALPHAS).fit(X, y).l1_ratio_ == 0.9


@pytest.mark.parametrize("kind", [LassoCV, ElasticNetCV, SparseLogisticRegressionCV])
def test_a_warning_says_when_the_smallest_alpha_wins(kind):
    with pytest.warns(UserWarning, match="smallest alpha.*lower eps") as caught:
        kind(alphas=3, eps=0.7).fit(X, labels)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match="add smaller alphas"):
        kind(alphas=[5, 0.1]).fit(X, labels)
    warnings.simplefilter("error")
    assert kind(alphas=[0.1]).fit(X, labels).alpha_ == 0.1
    assert kind(alphas=[0.1, 1e-4]).fit(X[:, 2:], labels).alpha_ == 0.1


def test_a_splitter_with_a_name_of_its_own_for_the_groups():
    class BySite:
        def split(self, X, y, site):
            return selection.LeaveOneGroupOut().split(X, y, sites if site is None else site)

    for groups, meant in ((None, sites), (labels, labels)):
        found = LassoCV(alphas=ALPHAS, cv=BySite()).fit(X, y, groups=groups)
        folds = list(selection.LeaveOneGroupOut().split(X, y, meant))
        assert found.mse_path_ == pytest.approx(errors_of_scikit_learn(folds), abs=1e-5)
