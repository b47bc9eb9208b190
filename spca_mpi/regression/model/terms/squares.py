"""Least squares: f = ‖r‖²/2, with the weights and the intercept folded into Ã and b̃."""

from typing import Any

import numpy as np

from spca_mpi.comm.band import WHOLE, Band
from spca_mpi.core.checks import Array
from spca_mpi.core.steps import QuadraticLine
from spca_mpi.regression.kernels.gap import squares_slack
from spca_mpi.regression.model.terms.base import Fit, Term
from spca_mpi.regression.rows import by_row


class Residual(Fit):
    def __init__(self, r: Array, band: Band = WHOLE) -> None:
        self.band, self.gradient, self.value = band, r, band.square(r) / 2

    def slack(self, s: float) -> float:
        return squares_slack(self.value, s)

    def line(self, q: Array, slope: float, curvature: float) -> QuadraticLine:
        return QuadraticLine(slope, self.band.square(q) + curvature)

    def metric(self, norms: Array) -> Array:
        return norms

    def secant(self, before: Fit, gamma: float, q: Array) -> float:
        return gamma**2 * self.band.square(q)


class Squares(Term):
    def __init__(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        self.band = band
        self.mean: Any = 0.0
        if intercept:  # from one of its entries, so that an offset costs no digits and a constant leaves zero
            entry = _heaviest(b, weights, band)
            rest = band.mean(b - entry, weights)[()]
            self.mean, b = entry + rest, (b - entry) - rest
        self._centred = b
        self.b = b if weights is None else b * by_row(np.sqrt(weights), b)

    def at(self, r: Array) -> Residual:
        return Residual(r, self.band)

    def deviances(self, image: Array, constant: Any, rows: Array) -> Array:
        return np.abs(image - self._centred[rows]) ** 2


def _heaviest(b: Array, weights: Array | None, band: Band) -> Any:
    """b in a row of the greatest weight."""
    if not len(b):
        return band.best(np.zeros(b.shape[1:], b.dtype), np.array(np.inf))
    row = 0 if weights is None else weights.argmax()
    return band.best(b[row], np.array(-1.0 if weights is None else -weights[row]))
