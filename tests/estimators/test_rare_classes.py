import numpy as np
import pytest
from sklearn.model_selection import KFold

from spca_mpi import InputError, emulate
from spca_mpi.estimators import SparseLogisticRegression, SparseLogisticRegressionCV

pytestmark = pytest.mark.filterwarnings("ignore:.*smallest alpha")

random = np.random.default_rng(3)
X = random.standard_normal((48, 3))
common = np.where(X[:, 1] + random.standard_normal(48) > 0, "oak", "ash")
FOLDS = list(KFold(4).split(X))


def with_yews(rows, y=common):
    return np.where(np.isin(np.arange(48), rows), "yew", y)


@pytest.mark.parametrize("others", [common, "ash"], ids=["three classes", "two"])
@pytest.mark.parametrize("rows", [[0], [2, 5, 7]])
def test_a_fold_that_lacks_a_class_is_left_out_for_it(others, rows):
    y = with_yews(rows, others)
    with pytest.warns(UserWarning, match="1 of 4 folds lack class yew"):
        model = SparseLogisticRegressionCV(alphas=4, cv=FOLDS).fit(X, y)
    alone = SparseLogisticRegressionCV(alphas=4, cv=FOLDS[1:]).fit(X, y == "yew")
    deviances = model.deviance_path_.reshape(-1, 4, 4)
    assert np.isnan(deviances[-1, :, 0]).all() and np.isfinite(deviances[:-1]).all()
    assert deviances[-1, :, 1:] == pytest.approx(alone.deviance_path_)
    assert model.coef_[-1] == pytest.approx(alone.coef_[0])


def test_a_class_in_no_training_fold_gets_its_frequency_on_any_number_of_ranks():
    def fit(comm):
        return SparseLogisticRegressionCV(alphas=4, cv=FOLDS[:1], comm=comm).fit(X, with_yews([0]))

    with pytest.warns(UserWarning, match="class yew.*largest alpha"):
        models = [fit(None), *emulate(2, fit)]
    for model in models:
        assert model.coef_[2] == pytest.approx(0, abs=1e-6)
        assert model.intercept_[2] == pytest.approx(np.log(1 / 47), abs=1e-4)


def test_folds_that_can_teach_nothing_are_refused():
    with pytest.raises(InputError, match="every fold hold only one class"):
        SparseLogisticRegressionCV(cv=FOLDS[:1]).fit(X, with_yews([0], "ash"))


def test_a_class_without_weight_is_as_if_absent():
    y = with_yews([0, 1])
    model = SparseLogisticRegression(class_weight={"yew": 0}).fit(X, y)
    assert model.predict_proba(X) == pytest.approx(SparseLogisticRegression().fit(X[2:], y[2:]).predict_proba(X), 1e-3)


def test_balanced_classes_have_equal_total_weights():
    y, weights = with_yews([0, 1, 2], "ash"), np.linspace(0, 2, 48)
    equal = weights / np.where(y == "yew", weights[:3].sum(), weights[3:].sum())
    balanced = SparseLogisticRegression(class_weight="balanced").fit(X, y, weights)
    assert balanced.coef_ == pytest.approx(SparseLogisticRegression().fit(X, y, equal).coef_, abs=1e-5)


@pytest.mark.parametrize(("weight", "cause"), [(np.nan, "NaN"), (-1, "negative")])
def test_bad_weights_are_not_taken_for_a_missing_class(weight, cause):
    with pytest.raises(InputError, match=f"sample_weight.*{cause}"):
        SparseLogisticRegressionCV().fit(X, common, np.where(common == "oak", weight, 1))
