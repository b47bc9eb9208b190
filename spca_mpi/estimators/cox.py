"""The estimator for survival times."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_consistent_length

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.estimators.base import NamesItsPenalty, checked_weights, in_own_words
from spca_mpi.regression.model.losses.cox import Cox
from spca_mpi.regression.scoring import measure


@dataclass(repr=False, eq=False)
class SparseCoxRegression(NamesItsPenalty):
    """Minimises −(log partial likelihood)/N + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2.

    y has a time and an event (1, or 0 if censored) in each row, or is a structured array of scikit-survival's. `ties`
    is "efron" or "breslow". The model has no intercept, and its score is Harrell's concordance.
    """

    alpha: float = 0.01
    _: KW_ONLY
    ties: str = "efron"
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, _time_and_event(y), sample_weight)
        return self._solve_each(X, [y], total, self.l1_ratio, options | {"loss": "cox", "ties": self.ties})

    def predict(self, X: Any) -> Array:
        """X·coef_, the logarithm of the relative risk."""
        return self._linear(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        loss, z = Cox(self.ties), self.predict(X)
        check_consistent_length(z, y)
        weights = np.ones(len(z)) if sample_weight is None else checked_weights(sample_weight, len(z))
        with in_own_words():
            return measure("concordance", loss, z, loss.read(_time_and_event(y)), weights)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


def _time_and_event(y: Any) -> Any:
    """In a structured array, the event is the field of truth values. Anything else stays as it is."""
    if not (isinstance(y, np.ndarray) and y.dtype.names):
        return y
    fields = sorted((y[name] for name in y.dtype.names), key=lambda values: values.dtype == bool)
    if [values.dtype == bool for values in fields] != [False, True]:
        raise InputError("a structured y needs two fields: the event as truth values, and the time")
    return np.column_stack(fields)
