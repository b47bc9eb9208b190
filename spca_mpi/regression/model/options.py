"""The model's options."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.penalties.concave import KNOTS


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
    tweedie_power: float | None = None
    ties: str | None = None
    grouped: bool | None = None
    penalty: str = "l1"
    concavity: float | None = None

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Model":
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def check(self) -> None:
        checks.choice("penalty", self.penalty, ("l1", *KNOTS))
        if self.concavity is not None:
            if self.penalty == "l1":
                raise InputError("concavity goes with the penalties mcp, scad and capped")
            if checks.number("concavity", self.concavity) <= 1 and self.penalty == "scad":
                raise InputError(f"the concavity of scad must be above 1, and is usually 3.7; got {self.concavity:g}")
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
