"""The estimators for classes: sparse logistic regression, one against the rest where there are more than two."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.estimators.base import LinearModel
from spca_mpi.estimators.cross_validated import CrossValidated


@dataclass(repr=False, eq=False, kw_only=True)
class _Classifier(ClassifierMixin, LinearModel):
    l1_ratio: float = 1.0
    class_weight: Any = None

    def decision_function(self, X: Any) -> Array:
        """The log-odds of the second class, or of each class against the rest."""
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return self.classes_[1 * (scores > 0) if scores.ndim == 1 else scores.argmax(axis=1)]

    def predict_log_proba(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return log_softmax(log_expit(np.column_stack((-scores, scores)) if scores.ndim == 1 else scores), axis=1)

    def predict_proba(self, X: Any) -> Array:
        """A column for each of `classes_`. Those of several models are scaled to add up to 1."""
        return np.exp(self.predict_log_proba(X))

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, float, dict[str, Any]]:
        X, y, total, options = super()._prepare(X, y, sample_weight)
        check_classification_targets(y)
        weights = options["sample_weight"]
        self.classes_ = np.unique(y if weights is None else y[weights > 0])
        if len(self.classes_) < 2:
            raise InputError(f"y needs two classes or more, and the rows to fit hold one class: {self.classes_[0]}")
        if self.class_weight is not None:
            kinds, places = np.unique(y, return_inverse=True)
            factors = compute_class_weight(self.class_weight, classes=kinds, y=y, sample_weight=weights)
            weights = np.nan_to_num(factors, posinf=0)[places] * (1 if weights is None else weights)
            total = float(weights.sum())
        return X, y, total, {**options, "sample_weight": weights, "loss": "logistic"}

    def _targets(self, y: Array) -> list[Array]:
        return [y == kind for kind in self.classes_[int(len(self.classes_) == 2) :]]

    def _with_a_row_for_each_model(self) -> Self:
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        self.n_iter_ = np.atleast_1d(self.n_iter_)
        return self


@dataclass(repr=False, eq=False)
class SparseLogisticRegression(_Classifier):
    """Minimises the mean logistic loss + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2.

    That is scikit-learn's `LogisticRegression` with C = 1/(N·alpha). The intercept has no penalty.
    """

    alpha: float = 0.01
    _: KW_ONLY
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        return self._solve_each(X, self._targets(y), total, self.l1_ratio, options)._with_a_row_for_each_model()


@dataclass(repr=False, eq=False, kw_only=True)
class SparseLogisticRegressionCV(_Classifier, CrossValidated):
    """`SparseLogisticRegression` with alpha chosen as by `LassoCV`, by the deviance on stratified folds.

    Fitting sets `alpha_`, `alpha_1se_`, `alphas_` and `deviance_path_` (alphas, folds). With more than two classes each
    has its own, along a first axis.
    """

    eps: float = 1e-2

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        ratios, folds = np.array([checks.number("l1_ratio", self.l1_ratio, zero=True, most=1)]), self._folds(y, groups)
        searches = [self._search(ratios, X, target, total, folds, options) for target in self._targets(y)]

        def joined(field: str) -> Any:
            values = [getattr(search, field) for search in searches]
            return values[0] if len(values) == 1 else np.array(values)

        self.alpha_, self.alpha_1se_ = joined("alpha"), joined("alpha_1se")
        self.alphas_, self.deviance_path_ = joined("alphas"), joined("errors")
        paths = [path for search in searches for path in search.paths]
        return self._adopt([search.result for search in searches], total, also=paths)._with_a_row_for_each_model()
