import pickle

import numpy as np
import pytest
import sklearn
from sklearn import linear_model
from sklearn.base import clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import Pipeline

from spca_mpi.estimators import ElasticNetCV, LassoCV, SparseLogisticRegressionCV

pytestmark = pytest.mark.filterwarnings("ignore:.*smallest alpha")
every_kind = pytest.mark.parametrize("kind", [LassoCV, ElasticNetCV, SparseLogisticRegressionCV])

ALPHAS = [0.2, 0.05, 0.01]
random = np.random.default_rng(2)
X, weights, sites = random.standard_normal((72, 4)), random.uniform(0.2, 3, 72), random.integers(8, size=72)
y = 1 * (X[:, 0] + random.standard_normal(72) > 0)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def errors(model):
    return model.mse_path_ if hasattr(model, "mse_path_") else model.deviance_path_


def by_hand(kind, rows=slice(None)):
    folds = list(GroupKFold(3).split(X[rows], groups=sites[rows]))
    return pytest.approx(errors(kind(alphas=ALPHAS, cv=folds).fit(X[rows], y[rows], weights[rows])))


def weighted(model):
    return model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)


@every_kind
def test_groups_and_weights_pass_through_a_pipeline_a_search_and_cross_validate(kind, routing):
    model = pickle.loads(pickle.dumps(weighted(kind(alphas=ALPHAS, cv=GroupKFold(3)))))
    metadata = {"groups": sites, "sample_weight": weights}
    pipeline = Pipeline([("search", GridSearchCV(model, {"tol": [1e-8]}, cv=2, error_score="raise"))])
    assert errors(pipeline.fit(X, y, **metadata)[0].best_estimator_) == by_hand(kind)

    run = cross_validate(model, X, y, cv=GroupKFold(2), params=metadata, return_estimator=True)
    train, test = next(GroupKFold(2).split(X, groups=sites))
    assert errors(run["estimator"][0]) == by_hand(kind, train)
    assert run["test_score"][0] == pytest.approx(run["estimator"][0].score(X[test], y[test], weights[test]))


@every_kind
def test_without_routing_they_are_arguments_of_fit(kind):
    pipeline = Pipeline([("model", kind(alphas=ALPHAS, cv=GroupKFold(3)))])
    assert errors(pipeline.fit(X, y, model__groups=sites, model__sample_weight=weights)[0]) == by_hand(kind)
    with pytest.raises(TypeError, match="site only with set_config"):
        kind().fit(X, y, site=sites)


@pytest.mark.parametrize("asking", ["estimator", "splitter"])
def test_groups_may_have_another_name_while_an_outer_splitter_has_its_own(asking, routing):
    model = weighted(LassoCV(alphas=ALPHAS, cv=GroupKFold(3)))
    (model.set_fit_request if asking == "estimator" else model.cv.set_split_request)(groups="site")
    search = GridSearchCV(clone(model), {"tol": [1e-8]}, cv=GroupKFold(2), error_score="raise")
    search.fit(X, y, site=sites, groups=np.arange(72) % 2, sample_weight=weights)
    assert errors(search.best_estimator_) == by_hand(LassoCV)


@pytest.mark.parametrize("inner", [3, GroupKFold(2)])
def test_nested_scores_are_scikit_learns(inner, routing):
    metadata = {"groups": sites, "sample_weight": weights}
    ours, theirs = (
        cross_validate(weighted(kind(alphas=ALPHAS, cv=inner, tol=1e-12)), X, y, cv=GroupKFold(3), params=metadata)
        for kind in (LassoCV, linear_model.LassoCV)
    )
    assert ours["test_score"] == pytest.approx(theirs["test_score"], abs=1e-5)


class HeavyRowsTrain(KFold):
    def split(self, X, y=None, groups=None, sample_weight=None):
        yield np.flatnonzero(sample_weight > 1), np.flatnonzero(sample_weight <= 1)


def test_a_splitter_may_ask_for_the_weights(routing):
    cv = HeavyRowsTrain().set_split_request(sample_weight=True)
    ours, theirs = (
        kind(alphas=ALPHAS, cv=cv, tol=1e-12).fit(X, y, weights) for kind in (LassoCV, linear_model.LassoCV)
    )
    assert ours.mse_path_[:, 0] == pytest.approx(theirs.mse_path_)


def test_routing_does_not_use_up_a_generator_of_folds(routing):
    pipeline = Pipeline([("model", weighted(LassoCV(alphas=ALPHAS, cv=GroupKFold(3).split(X, groups=sites))))])
    assert errors(pipeline.fit(X, y, sample_weight=weights)[0]) == by_hand(LassoCV)


def test_what_nobody_asked_for_is_refused(routing):
    with pytest.raises(UnsetMetadataPassedError):
        Pipeline([("model", LassoCV())]).fit(X, y, sample_weight=weights)
    with pytest.raises(TypeError, match="site"):
        LassoCV().fit(X, y, site=sites)
