"""LASSO on a Gram matrix, by an active-set Newton method with an updated Cholesky factor.

With the signs fixed, the objective is a quadratic on the support. A Newton step goes to its minimiser, or
as far as the first entry that reaches zero, which leaves the factor. At the minimiser, the worst violators
enter in a batch. Every step descends. A tiny shift of the diagonal keeps the factor sound when columns are
dependent: the step then runs along the null direction until an entry leaves, like a simplex pivot.
"""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.kernels.thresholds import Thresholds, dual_size
from spca_mpi.regression.methods.working_set.inner.cholesky import add_multiple, backward, delete, dot, forward
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.runtime.jit import kernel

#: Of the diagonal, relative to it.
_SHIFT = 1e-12
#: Violators enter in batches: twice as many as stayed last time, and a few more.
_FEW_MORE = 4
#: If more than this share of the factor leaves, it is cheaper to factor the rest again.
_REFACTOR_SHARE = 1 / 8
#: A bound on the batches for each slot, against cycling in rounding.
_BATCHES_A_SLOT = 10
#: Multiplications after which a solve returns, so that time limits and signals are noticed.
_WORK_LIMIT = 1e10
#: It returns too after so many tangents of a concave penalty.
_MOST_TANGENTS = 100
#: The vectors that a solve works in, beside those of a batch.
_VECTORS = 6


class Factor(NamedTuple):
    """The Cholesky factor `R` of the Gram matrix `G` on the first slots of `order`, and what a solve works in."""

    G: Array
    R: Array
    order: Array
    scratch: Array
    batch: Array

    @classmethod
    def of(cls, G: Array, R: Array, order: Array, slots: int) -> "Factor":
        return cls(G, R, order, np.empty((_VECTORS + tuning.BATCH, slots)), np.empty(tuning.BATCH, np.int64))


class ActiveSet:
    """The factor of the Gram matrix on the support, kept from one solve to the next.

    ``order[:size]`` are the slots of the Gram matrix that it covers.
    """

    def __init__(self) -> None:
        self.R: Array = np.empty((0, 0))
        self.order, self.size = np.empty(0, np.int64), 0
        self._ridge = np.empty(0)

    def solve(
        self, gram: Array, x: Array, g: Array, norms: Array, penalty: Penalty, replaced: Array, floor: float
    ) -> None:
        """Improve x in place until no slot violates optimality by more than `floor` times its length.

        Vectors have an entry for each slot; an empty slot has norm 0. `replaced` marks the slots whose
        column has changed since the last solve. A concave `penalty` has tilted g, and its tangent follows x.
        """
        if len(self.R) < len(gram):
            kept, self.R = self.R[: self.size, : self.size], np.empty(gram.shape)
            self.R[: self.size, : self.size] = kept
            self.order = np.resize(self.order, len(gram))
        covered = self.order[: self.size]
        leaving = replaced[covered] | (x[covered] == 0) | (penalty.l2[covered] != self._ridge[covered])
        places = leaving.nonzero()[0]
        factor = Factor.of(gram, self.R, self.order, len(x))
        if len(places) > _REFACTOR_SHARE * self.size:
            self.size = int(places[0])
        else:
            for place in places[::-1].tolist():
                self.size = _remove(self.R, self.order, self.size, place, *factor.scratch[:2])
        self._ridge = penalty.l2
        g, lengths = g + penalty.l2 * x, np.sqrt(norms)
        if penalty is penalty.convex:
            self.size = solve_on_factor(factor, self.size, x, g, lengths, penalty.thresholds, floor)
            return
        before = penalty.tilted(x, np.zeros(len(x)))
        for _ in range(_MOST_TANGENTS):
            self.size = solve_on_factor(factor, self.size, x, g, lengths, penalty.thresholds, floor)
            tilt = penalty.tilted(x, np.zeros(len(x)))
            if (np.abs(tilt - before) <= floor * lengths).all():
                break
            g, before = g + (tilt - before), tilt


@kernel
def solve_on_factor(
    factor: Factor, n: int, x: Array, g: Array, lengths: Array, penalty: Thresholds, floor: float
) -> int:
    """From a factor of size n; returns its new size. `g` is the gradient of the quadratic part, and follows x."""
    (G, R, order, scratch, batch), l2 = factor, penalty.l2
    width, work, most, descended = len(x), 0.0, len(batch) - 1, False
    signs, y, step, spare, before, trial = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    for k in range(width):
        signs[k] = 0.0
    for j in range(n):
        signs[order[j]] = 1.0 if x[order[j]] > 0 else -1.0
    for _ in range(_BATCHES_A_SLOT * (width + 1)):
        count = 0
        for k in range(width):  # first, the support that the factor does not cover yet
            before[k] = x[k]
            if x[k] != 0 and signs[k] == 0 and count < len(batch) - 1:
                batch[count], signs[k] = k, 1.0 if x[k] > 0 else -1.0
                count += 1
        catching_up = count == len(batch) - 1
        if count == 0 and descended:
            count = _violators(G, g, lengths, penalty, floor, signs, trial, batch, most)
            if count == 0 or work > _WORK_LIMIT:
                break
        old, n = n, _append(factor, n, x, g, penalty, signs, y, count)
        work += (count + 2.0) * n * (n + width)
        if catching_up:
            continue
        most = min(2 * (n - old) + _FEW_MORE, len(batch) - 1)
        n = _descend(R, order, n, x, signs, y, step, spare)
        moved = False
        for k in range(width):
            delta = x[k] - before[k]
            if delta != 0:
                moved = True
                g[k] += l2[k] * delta
                add_multiple(g, delta, G[k], 0, width)
        if not moved and descended:
            break
        descended = True
    return n


@kernel
def _violators(
    G: Array,
    g: Array,
    lengths: Array,
    penalty: Thresholds,
    floor: float,
    signs: Array,
    trial: Array,
    batch: Array,
    most: int,
) -> int:
    """Pick violators greedily. Each takes a trial step, so that its near-duplicates are not picked too."""
    for k in range(len(g)):
        trial[k] = g[k]
    for count in range(most):
        best, best_score = -1, floor
        for k in range(len(g)):
            excess = dual_size(penalty, trial[k]) - penalty.l1[k]
            if excess > best_score * lengths[k] and signs[k] == 0 and lengths[k] > 0:
                best, best_score = k, excess / lengths[k]
        if best < 0:
            return count
        batch[count], signs[best] = best, -1.0 if trial[best] > 0 else 1.0
        delta = signs[best] * best_score / lengths[best]
        add_multiple(trial, delta, G[best], 0, len(g))
    return most


@kernel
def _append(factor: Factor, n: int, x: Array, g: Array, penalty: Thresholds, signs: Array, y: Array, count: int) -> int:
    """Extend the factor by the batch, and set y = R⁻ᵀ(−gradient). Entries that would leave at once stay out."""
    (G, R, order, scratch, batch), l1, l2 = factor, penalty.l1, penalty.l2
    sides = scratch[_VECTORS:]
    for j in range(n):
        sides[count, j] = -(g[order[j]] + l1[order[j]] * signs[order[j]])
    for side in range(count):
        for j in range(n):
            sides[side, j] = G[batch[side], order[j]]
    forward(R, n, sides, count + 1)
    for j in range(n):
        y[j] = sides[count, j]
    for side in range(count):
        k, column = batch[side], sides[side]
        slope = -(g[k] + l1[k] * signs[k]) - dot(column, y, 0, n)
        if x[k] == 0 and slope * signs[k] <= 0:
            signs[k] = 0.0
            continue
        diagonal = G[k, k] + l2[k]
        pivot = np.sqrt(max(diagonal - dot(column, column, 0, n), 0.0) + _SHIFT * diagonal)
        for j in range(n):
            R[j, n] = column[j]
        for later in range(side + 1, count):
            sides[later, n] = (G[batch[later], k] - dot(column, sides[later], 0, n)) / pivot
        R[n, n], y[n], order[n] = pivot, slope / pivot, k
        n += 1
    return n


@kernel
def _descend(R: Array, order: Array, n: int, x: Array, signs: Array, y: Array, step: Array, spare: Array) -> int:
    """Newton steps on the support, until one is whole."""
    while n > 0:
        backward(R, n, y, step)
        length, blocking = 1.0, -1
        for j in range(n):
            k = order[j]
            if step[j] * signs[k] < 0 and abs(x[k]) <= length * abs(step[j]):
                length, blocking = abs(x[k] / step[j]), j
        for j in range(n):
            x[order[j]] += length * step[j]
            y[j] *= 1 - length
        for j in range(n - 1, -1, -1):
            k = order[j]
            if j == blocking or (x[k] * signs[k] <= 0 and (step[j] * signs[k] <= 0 or length > 0)):
                x[k] = signs[k] = 0.0
                n = _remove(R, order, n, j, y, spare)
        if blocking < 0:
            break
    return n


@kernel
def _remove(R: Array, order: Array, n: int, place: int, y: Array, spare: Array) -> int:
    delete(R, n, place, y, spare)
    for j in range(place, n - 1):
        order[j] = order[j + 1]
    return n - 1
