"""The estimators for least squares under a concave penalty, with the scaling of skglm and ncvreg."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.errors import rewording
from spca_mpi.estimators.base import Regressor


@dataclass(repr=False, eq=False)
class _Concave(Regressor):
    _penalty: ClassVar[str]

    alpha: float = 1.0
    gamma: float = 3.0
    _: KW_ONLY
    l1_ratio: float = 1.0
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        weights = np.ones(len(y)) if sample_weight is None else options["sample_weight"]
        options["sample_weight"] = weights / total  # the knots depend on μ, so the loss itself must be the mean
        options |= {"penalty": self._penalty, "concavity": checks.number("gamma", self.gamma)}
        with rewording({"concavity": "gamma"}):
            return self._solve_each(X, [y], 1.0, self.l1_ratio, options)


@dataclass(repr=False, eq=False)
class MCPRegression(_Concave):
    """Finds a stationary point of ‖y − Xw − c‖²/2N + Σ p(|w_k|), where p has the slope max(0, alpha − t/gamma) at t.

    The usual `gamma` is meant for columns of unit variance, which `standardize` gives.
    """

    _penalty = "mcp"


@dataclass(repr=False, eq=False)
class SCADRegression(_Concave):
    """`MCPRegression` with a slope that is alpha up to t = alpha, and then falls to 0 at gamma·alpha."""

    _penalty = "scad"

    gamma: float = 3.7
