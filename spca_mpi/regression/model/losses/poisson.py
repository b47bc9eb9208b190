"""The Poisson loss for counts b with the mean m = exp(z): ℓ = m − b − b·log(m/b), half the deviance.

That is exp(z) − bz, less its least value. The slack is the same divergence, of b + s(m − b) from m.
"""

from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.losses.base import PRECISION, Loss, extremes


class Poisson(Loss, name="poisson"):
    reads_zeros = True
    set_apart = "rows whose counts are all zero"

    def values(self, z: Array, b: Array) -> Array:
        excess = z - np.log(b + (b == 0))  # in this form, large counts do not cancel
        return np.where(b > 0, b * (np.expm1(excess) - excess), np.exp(z))

    def slopes(self, z: Array, b: Array) -> Array:
        return np.exp(z) - b

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        return slopes + b

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        return np.maximum(slopes, 0) + b

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        return self.values(z, b + s * slopes)

    def read(self, b: Any, weights: Array | None = None) -> Array:
        counts = super().read(b, weights)
        if counts.size and counts.min() < 0:
            raise InputError(f"the Poisson loss needs counts that are not negative, and b holds {counts.min():g}")
        return counts

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        if intercept and not extremes(b, weights, band).any(axis=0).all():
            raise InputError("the counts to fit are all zero, so the Poisson loss has no best intercept")

    def open_sides(self, b: Array) -> Array:
        return np.where(b == 0, -1.0, 0.0)

    def rounding(self, b: Array) -> Array:
        return PRECISION**2 * b

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        top = offset[weights > 0].max()
        return float(np.log((weights @ b) / (weights @ np.exp(np.minimum(offset - top, 0)))) - top)

    def response(self, z: Array) -> Array:
        return np.exp(z)
