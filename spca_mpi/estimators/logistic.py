"""The estimators for classes: sparse logistic regression. More than two are fitted one by one, or together."""

import warnings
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
from spca_mpi.estimators.base import NamesItsPenalty
from spca_mpi.estimators.cross_validated import CrossValidated
from spca_mpi.estimators.splitting import Fold
from spca_mpi.runtime.process_wide import keeping_warnings_filters

#: scikit-learn's names of the scores, and the solver's.
_SCORES = {"accuracy": "accuracy", "roc_auc": "auc"}


@dataclass(repr=False, eq=False, kw_only=True)
class _Classifier(ClassifierMixin, NamesItsPenalty):
    class_weight: Any = None
    multi_class: str = "ovr"
    grouped: bool = False

    _is_multinomial = False  # of the last fit

    def decision_function(self, X: Any) -> Array:
        """The log-odds of the second class, or a score for each class."""
        scores = self._linear(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return self.classes_[1 * (scores > 0) if scores.ndim == 1 else scores.argmax(axis=1)]

    def predict_log_proba(self, X: Any) -> Array:
        scores = self.decision_function(X)
        if not self._is_multinomial:
            scores = log_expit(np.column_stack((-scores, scores)) if scores.ndim == 1 else scores)
        return log_softmax(scores, axis=1)

    def predict_proba(self, X: Any) -> Array:
        """A column for each of `classes_`. Those of several models are scaled to add up to 1."""
        return np.exp(self.predict_log_proba(X))

    def _prepare_valid(self, X: Any, y: Array, sample_weight: Any) -> tuple[Any, Array, float, dict[str, Any]]:
        X, y, total, options = super()._prepare_valid(X, y, sample_weight)
        weights = options["sample_weight"]
        with keeping_warnings_filters():
            check_classification_targets(y)
            if self.class_weight is not None:
                weights = self._with_class_weights(y, np.ones(len(y)) if weights is None else weights)
                total = float(weights.sum())
        self.classes_ = np.unique(y if weights is None else y[weights > 0])
        if len(self.classes_) < 2:
            held = f"one class: {self.classes_[0]}" if len(self.classes_) else "none with a positive weight"
            raise InputError(f"y needs two classes or more, and the rows to fit hold {held}")
        return X, y, total, {**options, "sample_weight": weights, **self._choose_loss()}

    def _choose_loss(self) -> dict[str, Any]:
        """The solver's options for it. Two classes get the logistic loss in any case, as in scikit-learn."""
        is_joint = checks.choice("multi_class", self.multi_class, ("ovr", "multinomial")) == "multinomial"
        if self.grouped and not is_joint:
            raise InputError("grouped ties the classes together, so it needs multi_class='multinomial'")
        self._is_multinomial = is_joint and len(self.classes_) > 2
        return {"loss": "multinomial", "grouped": self.grouped} if self._is_multinomial else {"loss": "logistic"}

    def _with_class_weights(self, y: Array, weights: Array) -> Array:
        kinds, places = np.unique(y, return_inverse=True)
        if self.class_weight != "balanced":
            return weights * compute_class_weight(self.class_weight, classes=kinds, y=y)[places]
        totals = np.bincount(places, weights)  # scikit-learn 1.6 would count rows instead
        factors = np.divide(totals.mean(), totals, out=np.zeros(len(kinds)), where=totals > 0)
        return weights * factors[places]

    def _modelled_classes(self) -> Array:
        """Those that have a model against the rest. Two classes need only one."""
        return self.classes_[1:] if len(self.classes_) == 2 else self.classes_

    def _targets(self, y: Array) -> list[Array]:
        return [y] if self._is_multinomial else [y == kind for kind in self._modelled_classes()]

    def _with_a_row_for_each_model(self) -> Self:
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        self.n_iter_ = np.atleast_1d(self.n_iter_)
        return self


@dataclass(repr=False, eq=False)
class SparseLogisticRegression(_Classifier):
    """Minimises the mean logistic loss + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2.

    That is scikit-learn's `LogisticRegression` with C = 1/(N·alpha). The intercept has no penalty.

    More than two classes are fitted one against the rest, or with ``multi_class="multinomial"`` by one softmax model.
    `grouped` then puts the ℓ₁ penalty on each feature's length over the classes, so that they share a support.
    """

    alpha: float = 0.01
    _: KW_ONLY
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        self._solve_each(X, self._targets(y), total, self.l1_ratio, options, joint=self._is_multinomial)
        return self._with_a_row_for_each_model()


@dataclass(repr=False, eq=False, kw_only=True)
class SparseLogisticRegressionCV(_Classifier, CrossValidated):
    """`SparseLogisticRegression` with alpha chosen as by `LassoCV`, on stratified folds.

    `scoring` is None for the deviance, "accuracy" or "roc_auc". Fitting sets `alpha_`, `alpha_1se_`, `alphas_` and, by
    alphas and folds, `deviance_path_`; or `score_path_` with another scoring. Classes that are fitted one against the
    rest each have their own, along a first axis. A fold that cannot teach a class is left out for it, and has NaN.
    """

    eps: float = 1e-2
    scoring: str | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any) -> Self:
        """`groups` and `params` go to the splitter, the latter by metadata routing."""
        ratios = np.array([checks.number("l1_ratio", self.l1_ratio, zero=True, most=1)])
        X, y, total, options, folds = self._prepare_with_folds(X, y, sample_weight, groups, params)
        score = "deviance" if self.scoring is None else _SCORES[checks.choice("scoring", self.scoring, list(_SCORES))]
        searches = [
            self._search(ratios, X, target, total, folds, usable, options, score)
            for target, usable in zip(self._targets(y), self._usable(folds, y, options["sample_weight"]), strict=True)
        ]
        self._warn_of_a_short_grid(searches, stacklevel=3)

        def joined(field: str) -> Any:
            values = [getattr(search, field) for search in searches]
            return values[0] if len(values) == 1 else np.array(values)

        self.alpha_, self.alpha_1se_ = joined("alpha"), joined("alpha_1se")
        self.alphas_ = joined("alphas")
        if self.scoring is None:
            self.deviance_path_ = joined("errors")
        else:
            self.score_path_ = joined("errors")
        paths = [path for search in searches for path in search.paths]
        return self._adopt([search.result for search in searches], total, also=paths)._with_a_row_for_each_model()

    def _usable(self, folds: list[Fold], y: Array, weights: Array | None) -> Array:
        """For each model and fold, whether the training rows hold both its class and another."""
        if self._is_multinomial:  # the solver refuses a fold that lacks a class
            return np.ones((1, len(folds)), bool)
        kinds = self._modelled_classes()
        usable = np.empty((len(kinds), len(folds)), bool)
        for number, (train, _) in enumerate(folds):
            present = np.unique(y[train if weights is None else train[weights[train] > 0]])
            usable[:, number] = np.isin(kinds, present) & (len(present) > 1)
        if not usable.any():
            raise InputError("the training rows of every fold hold only one class; choose another cv")
        for kind, count in zip(kinds, usable.sum(axis=1), strict=True):
            if count < len(folds):
                outcome = "its alpha is chosen on the others" if count else "it gets the largest alpha"
                warnings.warn(
                    f"the training rows of {len(folds) - count} of {len(folds)} folds lack class {kind} "
                    f"or all other classes, so {outcome}",
                    stacklevel=3,
                )
        return usable
