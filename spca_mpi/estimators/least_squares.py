"""The estimators for least squares at one alpha."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np

from spca_mpi.core import checks
from spca_mpi.estimators.base import LinearModel, in_own_words
from spca_mpi.regression.solve import lasso


@dataclass(repr=False, eq=False)
class ElasticNet(LinearModel):
    """Minimises ‖y − Xw − c‖²/2N + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2, for each target.

    The parameters are scikit-learn's, and those that `LinearModel` adds.
    """

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    warm_start: bool = False
    precompute: Any = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """y is (N,) or (N, targets). The input is always checked."""
        X, y, total, options = self._prepare(X, y, sample_weight)
        strength = total * checks.number("alpha", self.alpha, zero=True)
        share = checks.number("l1_ratio", self.l1_ratio, zero=True, most=1)
        if not strength:
            strength, options["penalty_weight"] = 1.0, np.zeros(X.shape[1])
        targets = y.reshape(len(y), -1).T
        starts: Any = np.atleast_2d(self.coef_) if self.warm_start and hasattr(self, "coef_") else ()
        if len(starts) != len(targets):
            starts = [None] * len(targets)
        with in_own_words():
            results = [
                lasso(X, target, strength * share, ridge=strength * (1 - share), x0=x0, **options)
                for target, x0 in zip(targets, starts, strict=True)
            ]
        return self._adopt(results, total)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@dataclass(repr=False, eq=False)
class Lasso(ElasticNet):
    """Minimises ‖y − Xw − c‖²/2N + alpha·‖w‖₁. The other parameters are those of `ElasticNet`."""

    l1_ratio: float = field(default=1.0, init=False)
