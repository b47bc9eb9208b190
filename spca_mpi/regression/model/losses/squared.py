"""Least squares, ℓ = |z − b|²/2, for real or complex data."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.model.losses.base import Loss


class Squared(Loss, name="squared"):
    quadratic = True

    def values(self, z: Array, b: Array) -> Array:
        return np.abs(z - b) ** 2 / 2

    def slopes(self, z: Array, b: Array) -> Array:
        return z - b

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        return np.ones(z.shape)

    cautious = curvatures

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        return (1 - s) ** 2 * self.values(z, b)
