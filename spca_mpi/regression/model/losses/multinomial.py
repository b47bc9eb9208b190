"""The multinomial loss, ℓ = log Σ_c exp(z_c) − z_y, with a column of z and of x for each class in sorted order.

b is read as a 1 in the row's own class. With p the softmax of z, ℓ′ = p − b, and a row's Hessian is diag(p) − ppᵀ. The
slack is the Kullback–Leibler divergence of b + s(p − b) from p.
"""

from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.model.losses.base import Coupling, Loss, extremes
from spca_mpi.runtime import memory
from spca_mpi.runtime.jit import kernel

#: More different labels than this are measurements, and no classes.
MOST_CLASSES = 1000
#: Rows that are multiplied at a time.
_BAND = 2048
#: Where the wrong classes have more of a row's probability, its slopes keep too few digits of its loss.
_NEARLY_ALL = 0.99


class Multinomial(Loss, name="multinomial"):
    reads_labels = reads_zeros = True
    scores = ("accuracy", "auc", "absolute")
    set_apart = "the rows of some classes from all others"
    examples = MOST_CLASSES + 1
    couples_tasks = True

    def values(self, z: Array, b: Array) -> Array:
        below = _below_the_top(z)
        own = np.einsum("nc,nc->n", below, b)
        return (np.log(_row_sums(np.exp(below, out=below))) - own)[:, None]

    def values_with(self, z: Array, b: Array, slopes: Array) -> Array:
        wrong = _wrong(slopes, b)
        values, far = -np.log1p(-np.minimum(wrong, _NEARLY_ALL)), (wrong[:, 0] > _NEARLY_ALL).nonzero()[0]
        values[far] = self.values(z[far], b[far])
        return values

    def slopes(self, z: Array, b: Array) -> Array:
        p = self.response(z)
        return np.subtract(p, b, out=p)

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        wrong = np.abs(slopes)
        return wrong * (1 - wrong)

    def coupling(self, z: Array, b: Array, slopes: Array) -> Coupling:
        return _AmongClasses(slopes, b)

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        return np.minimum(np.abs(slopes), 0.25)

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        wrong = s * _wrong(slopes, b)
        return wrong * np.log(s or 1.0) + (1 - wrong) * (np.log1p(-wrong) + self.values_with(z, b, slopes))

    def read(self, b: Any, weights: Array | None = None) -> Array:
        kinds, codes = checks.labels("b", b)
        if codes.size != max(codes.shape, default=1):
            raise InputError(f"the multinomial loss needs one label for each row, and b has shape {codes.shape}")
        kinds, codes = checks.labels("b", kinds[with_stand_ins("b", codes.ravel(), weights)])
        is_measured = kinds.dtype.kind == "f" and len(kinds) > len(codes) / 2 and (kinds % 1).any()
        if not 2 <= len(kinds) <= MOST_CLASSES or is_measured:
            shown = ", ".join(map(repr, kinds[:5].tolist())) + ", …" * (len(kinds) > 5)
            raise InputError(
                f"the multinomial loss needs from 2 to {MOST_CLASSES:,} classes, and b holds {len(kinds):,} "
                f"different {'measurements' if is_measured else 'labels'}: {shown}"
            )
        memory.fits("a number for each row and class", 8 * len(codes) * len(kinds))
        self.classes = kinds.tolist()
        return np.eye(len(kinds))[codes]

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        _, present = extremes(b, weights, band)
        if self.classes and not (present > 0).all():
            raise InputError(f"the rows to fit have none of the class {self.classes[present.argmin()]!r}")

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        return float(np.log(np.average(b, weights=weights)) - np.average(offset, weights=weights))

    def strata(self, b: Array) -> tuple[Array, int]:
        return b.argmax(axis=1), b.shape[1]

    def response(self, z: Array) -> Array:
        """Each class's probability."""
        odds = _below_the_top(z)
        _divide_by_sums(np.exp(odds, out=odds))
        return odds

    def of_codes(self, codes: Array) -> Array:
        return np.eye(len(self.classes or ()))[codes.astype(int)]

    def centred(self, coefficients: Array) -> Array:
        """They add up to zero over the classes."""
        return coefficients - coefficients.mean(axis=-1, keepdims=True)

    def ranking(self, z: Array) -> Array:
        """The logarithm of that."""
        below = _below_the_top(z)
        return below - np.log(_row_sums(np.exp(below)))[:, None]

    def likeliest(self, z: Array) -> Array:
        return np.where(np.isnan(z).any(axis=1), np.nan, z.argmax(axis=1))

    def hits(self, z: Array, b: Array) -> Array:
        return b[np.arange(len(b)), z.argmax(axis=1)]


class _AmongClasses(Coupling):
    """−ppᵀ in each row, without its diagonal. p is ℓ′ + b, and is not stored."""

    def __init__(self, slopes: Array, b: Array) -> None:
        self._slopes, self._b = slopes, b

    def __call__(self, q: Array) -> Array:
        out = np.empty(q.shape)
        _couple(self._slopes, self._b, np.ascontiguousarray(q), out)
        return out

    def between(self, basis: Array) -> Array:
        classes = self._b.shape[1]
        products = np.zeros((len(basis) * classes,) * 2)
        for first in range(0, len(self._b), _BAND):
            rows = slice(first, first + _BAND)
            factor = np.einsum("in,nc->nic", basis[:, rows], self._slopes[rows] + self._b[rows]).reshape(
                -1, len(products)
            )
            products -= factor.T @ factor
        return products * np.tile(1 - np.eye(classes), (len(basis), len(basis)))


def _wrong(slopes: Array, b: Array) -> Array:
    """A column with the probability of all classes but each row's own."""
    return -np.einsum("nc,nc->n", slopes, b)[:, None]


def _row_sums(matrix: Array) -> Array:
    return matrix @ np.ones(matrix.shape[1])


def _below_the_top(z: Array) -> Array:
    out = np.empty(z.shape)
    _subtract_maxima(np.ascontiguousarray(z), out)
    return out


@kernel
def _subtract_maxima(z: Array, out: Array) -> None:
    for row in range(len(z)):
        top = z[row, 0]
        for own in range(1, z.shape[1]):
            top = max(top, z[row, own])
        for own in range(z.shape[1]):
            out[row, own] = z[row, own] - top


@kernel
def _divide_by_sums(odds: Array) -> None:
    for row in range(len(odds)):
        total = 0.0
        for own in range(odds.shape[1]):
            total += odds[row, own]
        for own in range(odds.shape[1]):
            odds[row, own] /= total


@kernel
def _couple(slopes: Array, b: Array, q: Array, out: Array) -> None:
    for row in range(len(q)):
        mean = 0.0
        for own in range(q.shape[1]):
            mean += (slopes[row, own] + b[row, own]) * q[row, own]
        for own in range(q.shape[1]):
            p = slopes[row, own] + b[row, own]
            out[row, own] = p * (p * q[row, own] - mean)
