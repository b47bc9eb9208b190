"""Counts of successes and failures: the logistic loss of so many rows of either class.

A row becomes its share of successes y, with its number of trials as a weight: ℓ = y·log(1 + e⁻ᶻ) + (1 − y)·log(1 + eᶻ).
With p = 1/(1 + e⁻ᶻ), the slack is the Kullback–Leibler divergence of y + s(p − y) from p.
"""

from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.model.losses import logistic
from spca_mpi.regression.model.losses.base import Loss, extremes


class Binomial(Loss, name="binomial"):
    reads_zeros = True
    pair = "successes and failures"
    scores = ("auc", "accuracy", "absolute")
    set_apart = "rows with only successes, or only failures"

    def values(self, z: Array, b: Array) -> Array:
        return logistic.value(np.abs(z)) + np.abs(z) * np.where(z > 0, 1 - b, b)

    def slopes(self, z: Array, b: Array) -> Array:
        unlikely = logistic.wrong(np.abs(z))  # the lesser of p and 1 − p keeps its digits
        return np.where(z > 0, (1 - b) - unlikely, unlikely - b)

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        return logistic.curvature(logistic.wrong(np.abs(z)))

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        return np.clip(np.abs(slopes), self.curvatures(z, b, slopes), 0.25)

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        dual = np.clip(b + s * slopes, 0, 1)
        return self.values(z, dual) + sum(share * np.log(share + (share == 0)) for share in (dual, 1 - dual))

    def trials(self, b: Any) -> Array:
        counts = self._pairs(b)
        if counts.min(initial=0) < 0:
            raise InputError(f"the binomial loss needs counts that are not negative, and b holds {counts.min():g}")
        return counts.sum(axis=1)

    def read(self, b: Any, weights: Array | None = None) -> Array:
        trials = self.trials(b)
        return with_stand_ins("b", self._pairs(b)[:, 0] / (trials + (trials == 0)), weights)

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        least, greatest = extremes(b, weights, band).ravel()
        if intercept and (least == 1 or greatest == 0):
            lacking = "failures" if least == 1 else "successes"
            raise InputError(f"the rows to fit have no {lacking}, so the binomial loss has no best intercept")

    def open_sides(self, b: Array) -> Array:
        return 1.0 * (b == 1) - (b == 0)

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        return float(np.log((weights @ b) / (weights @ (1 - b))) - np.average(offset, weights=weights))

    def response(self, z: Array) -> Array:
        """The probability of a success."""
        return np.exp(-logistic.value(z))
