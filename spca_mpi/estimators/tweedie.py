"""The estimators for counts and amounts: Tweedie's family with a log link."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import rewording
from spca_mpi.estimators.base import NamesItsPenalty


@dataclass(repr=False, eq=False)
class SparseTweedieRegressor(RegressorMixin, NamesItsPenalty):
    """Minimises half the mean Tweedie deviance + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2.

    `power` lies from 1, which is Poisson's, to 2, which is Gamma's. With ``l1_ratio=0`` it is scikit-learn's
    `TweedieRegressor`, and it scores as that does, by the share of the deviance that it explains.
    """

    alpha: float = 0.01
    _: KW_ONLY
    power: float = 1.5
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        options |= {"loss": "tweedie", "tweedie_power": self.power}
        with rewording({"tweedie_power": "power"}):
            return self._solve_each(X, [y], total, self.l1_ratio, options)

    def predict(self, X: Any) -> Array:
        """The mean, exp(X·coef_ + intercept_)."""
        return np.exp(self._linear(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        return d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=self.power)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@dataclass(repr=False, eq=False)
class SparseGammaRegressor(SparseTweedieRegressor):
    """`SparseTweedieRegressor` with the power 2, for targets above zero."""

    power: float = field(default=2.0, init=False)
