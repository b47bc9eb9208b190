"""The model's options."""

from dataclasses import dataclass

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError


@dataclass(frozen=True)
class Model:
    """The switches and scalars that shape the objective, apart from μ."""

    intercept: bool = False
    standardize: bool = False
    positive: bool = False
    ridge: float = 0.0
    l1_ratio: float = 1.0
    l1_share: float = 0.0
    huber_delta: float | None = None

    def check(self) -> None:
        checks.number("ridge", self.ridge, zero=True)
        checks.number("l1_ratio", self.l1_ratio, most=1)
        checks.number("l1_share", self.l1_share, zero=True, most=1)
        if self.ridge and self.l1_ratio != 1:
            raise InputError("give ridge or l1_ratio, not both")

    @property
    def has_ridge(self) -> bool:
        return bool(self.ridge or self.l1_ratio != 1)

    def ridge_at(self, mu: float) -> float:
        return float(self.ridge + mu * (1 - self.l1_ratio) / self.l1_ratio)

    def variances(self, norms: Array, total_weight: float) -> Array:
        """The squares of the scales that standardising divides columns of these squared norms by; ones without it."""
        return np.where((norms > 0) & bool(self.standardize), norms / total_weight, 1.0)

    def penalty_factors(self, norms: Array, total_weight: float, penalty_weight: Array | None) -> tuple[Array, Array]:
        """The u and v of `Penalty`, for columns of these squared norms."""
        factors = np.broadcast_to(1.0, len(norms))
        if penalty_weight is not None:  # a column of zeros stays at zero, penalised or not
            factors = np.where(norms > 0, penalty_weight, 1.0)
        if not self.standardize:
            return factors, factors
        variances = self.variances(norms, total_weight)
        return factors * np.sqrt(variances), factors * variances
