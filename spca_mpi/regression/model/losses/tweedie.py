"""Half the Tweedie deviance of the mean m = eᶻ, for a power 1 ≤ p ≤ 2. Outside that range it is not convex in z.

With U = m^(2−p) and V = b·m^(1−p), which both equal M = b^(2−p) at a perfect fit,

    ℓ = (U − M)/(2 − p) + (V − M)/(p − 1),        ℓ′ = U − V.

Its conjugate has no closed form. But each of the two terms has one, and sℓ′ splits among them as U and V moved towards
M. That gives an upper bound on the slack, which is exact at both ends of the range, and so the gap is true.
"""

from typing import Any, ClassVar

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.losses.base import PRECISION, Loss, extremes


class Tweedie(Loss, name="tweedie"):
    reads_zeros = True
    option: ClassVar[str | None] = "tweedie_power"

    def __init__(self, power: float = 1.5) -> None:
        self.power = checks.number("tweedie_power", power)
        if not 1 <= self.power <= 2:
            raise InputError(f"tweedie_power must lie from 1 to 2, where the loss is convex; got {power:g}")
        self._rise, self._fall = 2 - self.power, self.power - 1

    def values(self, z: Array, b: Array) -> Array:
        logarithm = np.log(b + (b == 0))
        excess = z - logarithm  # in this form, large b do not cancel
        shape = _above_tangent(self._rise, excess) + _above_tangent(self._fall, -excess)
        of_zeros = np.exp(self._rise * z) / (self._rise or 1.0)
        return np.where(b > 0, np.exp(self._rise * logarithm) * shape, of_zeros)

    def slopes(self, z: Array, b: Array) -> Array:
        U, V = self._terms(z, b)
        return U - V

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        U, V = self._terms(z, b)
        return self._rise * U + self._fall * V

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        (U, V), M = self._terms(z, b), b**self._rise
        return self._rise * np.maximum(U, M) + self._fall * np.maximum(V, M)

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        total, M = np.zeros(z.shape), b**self._rise
        for term, rate in zip(self._terms(z, b), (self._rise, self._fall), strict=True):
            if rate:
                growth = (1 - s) * (M / (term + (term == 0)) - 1)
                total += term * ((1 + growth) * np.log1p(growth * (growth > -1)) - growth) / rate
        return total

    def read(self, b: Any, weights: Array | None = None) -> Array:
        amounts = super().read(b, weights)
        least = amounts.min(initial=1)
        if least < 0:
            raise InputError(f"the {self.name} loss needs targets that are not negative, and b holds {least:g}")
        if least == 0 and self.power == 2:
            raise InputError("a Gamma distribution has no zeros, and b holds one: use tweedie with a power below 2")
        return amounts

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        if intercept and not extremes(b, weights, band).any(axis=0).all():
            raise InputError("the targets to fit are all zero, so the Tweedie loss has no best intercept")

    def open_sides(self, b: Array) -> Array:
        return np.where(b == 0, -1.0, 0.0)

    def rounding(self, b: Array) -> Array:
        return PRECISION**2 * b**self._rise

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        middle = np.average(offset, weights=weights)
        U, V = self._terms((offset - middle) * (weights > 0), b)
        return float(np.log((weights @ V) / (weights @ U)) - middle)

    def response(self, z: Array) -> Array:
        return np.exp(z)

    def _terms(self, z: Array, b: Array) -> tuple[Array, Array]:
        """U and V. Where b is 0, z may fall without end."""
        return np.exp(self._rise * z), b * np.exp(-self._fall * z * (b > 0))


def _above_tangent(rate: float, t: Array) -> Array:
    """(exp(rate·t) − 1)/rate − t."""
    return np.expm1(rate * t) / rate - t if rate else np.zeros(t.shape)
