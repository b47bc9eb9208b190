"""The estimators for least squares at one alpha."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

from spca_mpi.estimators.base import Regressor


@dataclass(repr=False, eq=False)
class ElasticNet(Regressor):
    """Minimises ‖y − Xw − c‖²/2N + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2, for each target.

    The parameters are scikit-learn's, and those that the docstring of `spca_mpi.estimators` adds.
    """

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    warm_start: bool = False
    precompute: Any = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """y is (N,) or (N, targets). The input is always checked."""
        X, y, total, options = self._prepare(X, y, sample_weight)
        return self._solve_each(X, y.reshape(len(y), -1).T, total, self.l1_ratio, options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@dataclass(repr=False, eq=False)
class Lasso(ElasticNet):
    """Minimises ‖y − Xw − c‖²/2N + alpha·‖w‖₁. The other parameters are those of `ElasticNet`."""

    l1_ratio: float = field(default=1.0, init=False)
