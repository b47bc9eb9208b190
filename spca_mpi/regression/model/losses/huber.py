"""Huber's loss of r = z − b: r²/2 where |r| ≤ δ, and δ(|r| − δ/2) beyond. Its conjugate is θ²/2 + θb, for |θ| ≤ δ."""

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.regression.model.losses.base import PRECISION, Loss


class Huber(Loss, name="huber"):
    option = "huber_delta"

    def __init__(self, delta: float = 1.0) -> None:
        self.delta = checks.number("huber_delta", delta)

    def values(self, z: Array, b: Array) -> Array:
        slopes = self.slopes(z, b)
        return slopes * (z - b - slopes / 2)

    def slopes(self, z: Array, b: Array) -> Array:
        return np.clip(z - b, -self.delta, self.delta)

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        return 1.0 * (np.abs(slopes) < self.delta)

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        return self.delta / np.maximum(np.abs(z - b), self.delta)

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        return (1 - s) * slopes * (z - b - (1 + s) / 2 * slopes)

    def rounding(self, b: Array) -> Array:
        return 2 * self.values(PRECISION * b, np.zeros(b.shape))

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        return float(np.median((b - offset)[weights > 0]))
