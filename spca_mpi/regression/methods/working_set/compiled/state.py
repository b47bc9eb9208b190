"""What the compiled iterations work on, and their steps that no loss changes: screen, sum up, and assign slots."""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.dense.kernels import combine, dots
from spca_mpi.regression.kernels.gap import Sums
from spca_mpi.regression.kernels.screening import screen
from spca_mpi.regression.kernels.selection import LEFT_OUT, STAYS, Admission, admitted, score
from spca_mpi.regression.kernels.thresholds import Thresholds
from spca_mpi.regression.methods.working_set.inner.active_set import Factor, solve_on_factor
from spca_mpi.regression.model.penalties.l1 import tally
from spca_mpi.runtime.jit import kernel

#: Places in `State.counts`: listed columns, slots in use, the size of the factor, and 1 once x has been assessed.
LISTED, USED, FACTORED, ASSESSED = range(4)
#: The inner solve leaves violations of this share of the tolerance.
_FLOOR = 1e-3


class Entries(NamedTuple):
    """Some columns' vectors, side by side."""

    x: Array
    g: Array
    lengths: Array
    l1: Array
    l2: Array


class State(NamedTuple):
    """The problem is A and b. Or it is a whole Gram matrix, with no rows in A, and Aᵀb and bᵀb in b."""

    A: Array  #: (K, N)
    b: Array
    residuals: Array  #: (2, N): the ∇f that g belongs to, and the next. For least squares, that is r
    counts: Array
    admission: Admission
    # For each column:
    x: Array
    g: Array
    errors: Array  #: bounds on those of g; on a Gram matrix, the lengths that its rounding goes by
    lengths: Array
    weights: Thresholds  #: the penalty at μ = 1 and a ridge of 1
    slot_of: Array  #: or −1
    marks: Array
    listed: Array  #: those whose gradient is exact and may matter
    scratch: Entries
    # For each slot:
    ids: Array
    slots: Entries  #: an empty one has no length
    factor: Factor


@kernel
def add_image(s: State, out: Array) -> None:
    """out += Ax."""
    values, count = s.scratch.x, 0
    for k in range(len(s.x)):
        if s.x[k] != 0:
            s.listed[count], values[count] = k, s.x[k]
            count += 1
    combine(s.A, s.listed[:count], values, out)


@kernel
def refresh_gradient(s: State, mu: float) -> None:
    """Go on to the next ∇f, and make g exact wherever it can matter."""
    before, r, values, drift = s.residuals[0], s.residuals[1], s.scratch.x, 0.0
    for i in range(len(r)):
        drift, before[i] = drift + (r[i] - before[i]) ** 2, r[i]
    screen(s.x, s.g, s.errors, s.lengths, np.sqrt(drift), s.weights, tuning.NEAR * mu, s.marks)

    count, stale = 0, 0.0
    for k in range(len(s.x)):
        s.listed[count] = k  # without a branch, which the processor could not foresee
        count += (s.marks[k] | (s.slot_of[k] >= 0)) & (s.lengths[k] > 0)
        stale += s.errors[k]
    s.counts[LISTED] = count
    if stale > 0:
        dots(s.A, s.listed[:count], r, values)
        for j in range(count):
            s.g[s.listed[j]], s.errors[s.listed[j]] = values[j], 0.0


@kernel
def tally_listed(s: State, mu: float, ridge: float) -> Sums:
    count, (x, g, norms, l1, l2) = s.counts[LISTED], s.scratch
    for j in range(count):
        k = s.listed[j]
        x[j], g[j], norms[j] = s.x[k], s.g[k], s.lengths[k] ** 2
        l1[j], l2[j] = mu * s.weights.l1[k], ridge * s.weights.l2[k]
    return tally(x[:count], g, norms, Thresholds(l1, l2, s.weights.positive))


@kernel
def solve_on_slots(s: State, count: int, factored: int, tol: float) -> int:
    """The inner solve on the first `count` slots, from a factor of that size. Returns the factor's new size."""
    (x, g, lengths, l1, l2), floor = s.slots, 1e300
    for j in range(count):
        floor = min(floor, _FLOOR * tol * l1[j] / (lengths[j] + 1e-300))
    return solve_on_factor(
        s.factor, factored, x[:count], g[:count], lengths, Thresholds(l1, l2, s.weights.positive), floor
    )


@kernel
def assign_slots(s: State, mu: float) -> int:
    """Give slots to the support and the worst violators. The new ones go first in `listed`; returns their number.

    If slots may run short, no zero counts as held.
    """
    listed, scores, support = s.listed[: s.counts[LISTED]], s.scratch.g, 0
    is_crowded = len(s.ids) < min(s.counts[USED] + s.admission.least // 2, len(s.x))
    for k in listed:
        support += s.x[k] != 0
    count, most = 0, admitted(s.admission, support)
    for k in listed:
        own = score(s.weights, s.x[k], s.g[k], mu * s.weights.l1[k], s.lengths[k], s.slot_of[k] >= 0 and not is_crowded)
        if own != STAYS:
            s.slot_of[k] = -1
        if own != LEFT_OUT and s.slot_of[k] < 0:
            place, most = count, most + (own == STAYS)  # a warm start's support comes on top
            while place and scores[place - 1] < own:  # insertion into the best so far
                scores[place], listed[place], place = scores[place - 1], listed[place - 1], place - 1
            scores[place], listed[place], count = own, k, min(count + 1, most)

    slot = 0
    for j in range(count):
        while slot < s.counts[USED] and s.slot_of[s.ids[slot]] == slot:
            slot += 1
        if slot == len(s.ids):
            return j
        s.ids[slot], s.slot_of[listed[j]], s.counts[USED] = listed[j], slot, max(s.counts[USED], slot + 1)
    return count
