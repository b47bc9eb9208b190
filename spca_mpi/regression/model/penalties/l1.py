"""The penalty Σ l1_k |x_k| + (1/2) Σ l2_k |x_k|², for a real or complex vector x."""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.model.penalties.base import NEAR, UNBOUNDED, Penalty, Sums
from spca_mpi.runtime.jit import kernel

#: Rows that `sensitivity` takes at a time, to stay in cache.
_BAND = 2048


class L1(Penalty):
    __slots__ = ()
    entrywise = True

    def at(self, columns: Array) -> "L1":
        return L1(self.l1[columns], self.l2[columns], self.positive)

    def whole_units(self, marks: Array) -> Array:
        return marks

    def shrunk(self, z: Array, curvature: Array) -> Array:
        return L1(self.l1, np.zeros(len(z)), self.positive).best_response(np.zeros_like(z), -z, curvature)

    def pulls(self, gradient: Array, doubt: Array | None = None) -> Array:
        sizes = (-gradient if self.positive else np.abs(gradient)) + (0.0 if doubt is None else doubt)
        return sizes / np.where(self.l1 > 0, self.l1, np.inf)

    def best_response(self, x: Array, gradient: Array, curvature: Array) -> Array:
        out = np.empty_like(x)
        _best_response(x, gradient, curvature, *self.terms, out)
        return out

    def candidates(self, x: Array, gradient: Array, norms: Array, share: float = NEAR) -> tuple[Array, float]:
        columns = np.empty(len(x), np.int64)
        count, worst = _candidates(x, gradient, norms, self.l1, self.positive, share, columns)
        return columns[:count], worst

    def tally(self, x: Array, gradient: Array, norms: Array) -> Sums:
        return Sums(*tally(x, gradient, norms, *self.terms))

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        """A zero stays where it is. A complex entry follows the gradient less readily across its phase."""
        total, moving = np.zeros((vectors.shape[1],) * 2), (best != 0).nonzero()[0]
        for start in range(0, len(moving), _BAND):
            band = moving[start : start + _BAND]
            rows, stiffness = vectors[band], curvature[band] + self.l2[band]
            rows *= (np.sign(best[band]).conj() / np.sqrt(stiffness))[:, None]
            if rows.dtype.kind == "c":
                across = np.sqrt(stiffness / (stiffness + self.l1[band] / np.abs(best[band])))
                rows = np.concatenate((rows.real, rows.imag * across[:, None]))
            total += rows.T @ rows
        return total

    def along(self, x: Array, target: Array) -> tuple[float, float]:
        return _along(x, target, self.l1, self.l2)


@kernel
def shrink(z: Any, l1: float, curvature: float, positive: bool) -> Any:
    """soft(z, l1)/curvature, for real or complex z; 0 for a column of zeros."""
    size = z.real if positive else abs(z)
    if size <= l1 or curvature <= 0:
        return 0 * z
    return z / size * ((size - l1) / curvature)


@kernel
def _best_response(x: Array, g: Array, d: Array, l1: Array, l2: Array, positive: bool, out: Array) -> None:
    for k in range(len(x)):
        out[k] = shrink(d[k] * x[k] - g[k], l1[k], d[k] + l2[k] if d[k] > 0 else 0.0, positive)


@kernel
def _candidates(
    x: Array, g: Array, d: Array, l1: Array, positive: bool, share: float, columns: Array
) -> tuple[int, float]:
    count, worst = 0, share
    for k in range(len(x)):
        pull = -g[k].real if positive else abs(g[k])
        if pull > worst * l1[k] and x[k] == 0 and l1[k] > 0:
            worst = pull / l1[k]
        columns[count] = k  # without a branch, which the processor could not foresee
        count += (d[k] > 0) & ((x[k] != 0) | (pull >= share * l1[k]))
    return count, worst


@kernel
def _along(x: Array, target: Array, l1: Array, l2: Array) -> tuple[float, float]:
    slope = curvature = 0.0
    for k in range(len(x)):
        delta = target[k] - x[k]
        if delta != 0:
            # |target| − |x|, entry by entry and in a form that does not cancel near the optimum
            growth = ((target[k] + x[k]).conjugate() * delta).real / (abs(target[k]) + abs(x[k]))
            slope += l1[k] * growth + l2[k] * (x[k].conjugate() * delta).real
            curvature += l2[k] * abs(delta) ** 2
    return slope, curvature


@kernel
def tally(x: Array, g: Array, d: Array, l1: Array, l2: Array, positive: bool) -> tuple[float, ...]:
    """The fields of `Sums`."""
    ratio = penalty = product = conjugate = error = support = loose = 0.0
    for k in range(len(x)):
        pull = -g[k].real if positive else abs(g[k])
        if x[k] == 0 and (pull <= l1[k] or d[k] == 0):
            continue
        size = abs(x[k])
        penalty += size * (l1[k] + 0.5 * l2[k] * size)
        product += (g[k].conjugate() * x[k]).real
        support += size > 0
        if pull > l1[k]:
            if l1[k] > 0:
                ratio = max(ratio, pull / l1[k])
            if l2[k] > 0:
                conjugate += (pull - l1[k]) ** 2 / (2 * l2[k])
                ratio = ratio if l1[k] > 0 else UNBOUNDED
        smooth = g[k] + l2[k] * x[k]
        z = x[k] - smooth
        inside = (z.real if positive else abs(z)) <= l1[k]
        error += size**2 if inside else abs(smooth + l1[k] * (z / abs(z))) ** 2
        loose += size > 0 and shrink(d[k] * x[k] - g[k], l1[k], d[k], positive) == 0
    return ratio, penalty, product, conjugate, error, support, loose
