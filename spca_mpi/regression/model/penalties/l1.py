"""The penalty Σ l1_k |x_k| + (1/2) Σ l2_k |x_k|², for a real or complex vector x."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.kernels.gap import Sums
from spca_mpi.regression.kernels.thresholds import Thresholds, dual_size, soft_threshold
from spca_mpi.regression.model.penalties.base import UNBOUNDED, Form, Penalty
from spca_mpi.runtime.jit import kernel

#: Rows that `sensitivity` takes at a time, to stay in cache.
_BAND = 2048


class L1(Penalty):
    __slots__ = ()
    is_l1 = True

    @classmethod
    def takes(cls, form: Form) -> bool:
        return form.grouping is None

    def prox(self, z: Array, curvature: Array) -> Array:
        return L1(self.l1, np.zeros(len(z)), self.form).best_response(np.zeros_like(z), -z, curvature)

    def dual_norms(self, gradient: Array, errors: Array | None = None) -> Array:
        sizes = self._dual_sizes(gradient) + (0.0 if errors is None else errors)
        return sizes / np.where(self.l1 > 0, self.l1, np.inf)

    def best_response(self, x: Array, gradient: Array, curvature: Array) -> Array:
        out = np.empty_like(x)
        _best_response(x, gradient, curvature, self.thresholds, out)
        return out

    def candidates(self, x: Array, gradient: Array, norms: Array, share: float = tuning.NEAR) -> tuple[Array, float]:
        columns = np.empty(len(x), np.int64)
        count, worst = _candidates(x, gradient, norms, self.thresholds, share, columns)
        return columns[:count], worst

    def tally(self, x: Array, gradient: Array, norms: Array) -> Sums:
        return tally(x, gradient, norms, self.thresholds)

    def excess(self, gradient: Array) -> Array:
        """By how much each entry's gradient would violate optimality at zero."""
        return self._dual_sizes(gradient) - self.l1

    def nearest_optimal(self, x: Array, gradient: Array) -> Array:
        """The gradient nearest to this one at which x would be optimal."""
        sizes = np.minimum(np.abs(gradient), self.l1)
        inside = np.maximum(gradient, -self.l1) if self.form.positive else np.sign(gradient) * sizes
        return np.where(x != 0, -self.l1 * np.sign(x) - self.l2 * x, inside)

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        """A zero stays where it is. A complex entry follows the gradient less readily across its phase."""
        total, moving = np.zeros((vectors.shape[1],) * 2), (best != 0).nonzero()[0]
        for start in range(0, len(moving), _BAND):
            band = moving[start : start + _BAND]
            rows, hessian = vectors[band], curvature[band] + self.l2[band]
            rows *= (np.sign(best[band]).conj() / np.sqrt(hessian))[:, None]
            if rows.dtype.kind == "c":
                across = np.sqrt(hessian / (hessian + self.l1[band] / np.abs(best[band])))
                rows = np.concatenate((rows.real, rows.imag * across[:, None]))
            total += rows.T @ rows
        return total

    def along(self, x: Array, target: Array) -> tuple[float, float]:
        return _along(x, target, self.l1, self.l2)

    def _dual_sizes(self, gradient: Array) -> Array:
        return -gradient if self.form.positive else np.abs(gradient)


@kernel
def _best_response(x: Array, g: Array, d: Array, penalty: Thresholds, out: Array) -> None:
    for k in range(len(x)):
        out[k] = soft_threshold(penalty, d[k] * x[k] - g[k], penalty.l1[k], d[k] + penalty.l2[k] if d[k] > 0 else 0.0)


@kernel
def _candidates(x: Array, g: Array, d: Array, penalty: Thresholds, share: float, columns: Array) -> tuple[int, float]:
    count, worst, l1 = 0, share, penalty.l1
    for k in range(len(x)):
        dual = dual_size(penalty, g[k])
        if dual > worst * l1[k] and x[k] == 0 and l1[k] > 0:
            worst = dual / l1[k]
        columns[count] = k  # without a branch, which the processor could not foresee
        count += (d[k] > 0) & ((x[k] != 0) | (dual >= share * l1[k]) | (l1[k] == 0))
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
def tally(x: Array, g: Array, d: Array, thresholds: Thresholds) -> Sums:
    """`Penalty.tally`, where d are the squared norms."""
    l1, l2 = thresholds.l1, thresholds.l2
    ratio = penalty = product = conjugate = error = support = loose = 0.0
    for k in range(len(x)):
        dual = dual_size(thresholds, g[k])
        if x[k] == 0 and (dual <= l1[k] or d[k] == 0):
            continue
        size = abs(x[k])
        penalty += size * (l1[k] + 0.5 * l2[k] * size)
        product += (g[k].conjugate() * x[k]).real
        support += size > 0
        if dual > l1[k]:
            if l1[k] > 0:
                ratio = max(ratio, dual / l1[k])
            if l2[k] > 0:
                conjugate += (dual - l1[k]) ** 2 / (2 * l2[k])
                ratio = ratio if l1[k] > 0 else UNBOUNDED
        smooth = g[k] + l2[k] * x[k]
        z = x[k] - smooth
        inside = dual_size(thresholds, -z) <= l1[k]
        error += size**2 if inside else abs(smooth + l1[k] * (z / abs(z))) ** 2
        loose += size > 0 and dual_size(thresholds, g[k] - d[k] * x[k]) <= l1[k]
    return Sums(ratio, penalty, product, conjugate, error, support, loose)
