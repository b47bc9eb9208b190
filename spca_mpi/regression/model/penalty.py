"""The penalty g(x) = μ Σ u_k |x_k| + (ridge/2) Σ v_k |x_k|², optionally with x ≥ 0, and its mathematics.

Penalty weights set u = v. Standardising is no more than u_k = s_k and v_k = s_k² for column scales s, so x
stays in the user's units.
"""

from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

#: A zero entry is a candidate once its gradient reaches this share of its threshold.
NEAR = 0.9
#: Rows that `sensitivity` takes at a time, to stay in cache.
_BAND = 2048


class Penalty(NamedTuple):
    """Coefficients for each column: `l1` = μu and `l2` = ridge·v."""

    l1: Array
    l2: Array
    positive: bool

    def at(self, columns: Array) -> "Penalty":
        return Penalty(self.l1[columns], self.l2[columns], self.positive)

    def best_response(self, x: Array, gradient: Array, curvature: Array) -> Array:
        """Each entry's minimiser of gradient·(y − x) + curvature·|y − x|²/2 + g(y)."""
        out = np.empty_like(x)
        _best_response(x, gradient, curvature, *self, out)
        return out

    def candidates(self, x: Array, gradient: Array, norms: Array, share: float = NEAR) -> tuple[Array, float]:
        """The entries that are not zero, or whose gradient reaches this `share` of their threshold.

        Also the largest share that any zero's gradient reaches, if that is more.
        """
        columns = np.empty(len(x), np.int64)
        count, worst = _candidates(x, gradient, norms, self.l1, self.positive, share, columns)
        return columns[:count], worst

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        """Re VᴴJV for (K, m) `vectors` V, where −J is the derivative of the best response by the gradient.

        A zero stays where it is. A complex entry follows the gradient less readily across its phase than along it.
        """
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
        """Slope and curvature of g's bound on the segment from x to `target`: the ℓ₁ chord, the ridge itself."""
        return _along(x, target, self.l1, self.l2)

    def change(self, x: Array, target: Array) -> float:
        """g(target) − g(x), without cancellation."""
        slope, curvature = self.along(x, target)
        return slope + curvature / 2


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
