"""What a round in kernels does whatever the loss: screen the gradient, sum the certificate, and seat columns."""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.dense_kernels import combine, dots
from spca_mpi.regression.model.penalties.base import NEAR
from spca_mpi.regression.model.penalties.l1 import tally
from spca_mpi.runtime.jit import kernel

#: Places in `State.counts`: listed columns, slots in use, and the size of the factor.
LISTED, USED, FACTORED = range(3)
#: A round admits as many columns as the support has, within these bounds, from this share of their threshold.
_FEWEST, _MOST, JOINS = 56, 96, 0.97
#: The inner solve leaves violations of this share of the tolerance.
FLOOR = 1e-3


class State(NamedTuple):
    """The problem is `columns` and `b`. Or it is a whole `gram`, with no rows in `columns`, and Aᵀb and bᵀb in `b`."""

    columns: Array  #: (K, N)
    b: Array
    positive: bool
    # For each column:
    x: Array
    g: Array
    doubt: Array  #: a bound on the error of g; on a Gram matrix, the length that its rounding goes by
    lengths: Array
    l1_weights: Array
    l2_weights: Array
    slot_of: Array  #: or −1
    listed: Array  #: those whose gradient is exact and may matter
    picked: Array  #: (5, K), to work in
    # For each slot:
    ids: Array
    gram: Array
    factor: Array
    order: Array
    members: Array  #: (5, slots): x, g, the length, l1 and l2. An empty slot has no length
    residuals: Array  #: (2, N): the ∇f that g belongs to, and the next. For least squares, that is r
    counts: Array


@kernel
def add_image(s: State, out: Array) -> None:
    """out += Ax."""
    values, count = s.picked[0], 0
    for k in range(len(s.x)):
        if s.x[k] != 0:
            s.listed[count], values[count] = k, s.x[k]
            count += 1
    combine(s.columns, s.listed[:count], values, out)


@kernel
def screen(s: State, mu: float) -> None:
    """Go on to the next ∇f, and make g exact wherever it can matter, as `working_set.gradient` does."""
    before, r, values, drift = s.residuals[0], s.residuals[1], s.picked[0], 0.0
    for i in range(len(r)):
        drift, before[i] = drift + (r[i] - before[i]) ** 2, r[i]

    drift, count, stale = np.sqrt(drift), 0, 0.0
    for k in range(len(s.x)):
        s.doubt[k] += s.lengths[k] * drift
        pull = -s.g[k] if s.positive else abs(s.g[k])
        s.listed[count] = k  # without a branch, which the processor could not foresee
        matters = (pull + s.doubt[k] > NEAR * mu * s.l1_weights[k]) | (s.slot_of[k] >= 0) | (s.x[k] != 0)
        stale += s.doubt[k]
        count += matters & (s.lengths[k] > 0)
    s.counts[LISTED] = count
    if stale > 0:
        dots(s.columns, s.listed[:count], r, values)
        for j in range(count):
            s.g[s.listed[j]], s.doubt[s.listed[j]] = values[j], 0.0


@kernel
def tally_listed(s: State, mu: float, ridge: float) -> tuple[float, ...]:
    """The fields of `Sums`."""
    count = s.counts[LISTED]
    x, g, norms, l1, l2 = (
        s.picked[0, :count],
        s.picked[1, :count],
        s.picked[2, :count],
        s.picked[3, :count],
        s.picked[4, :count],
    )
    for j in range(count):
        k = s.listed[j]
        x[j], g[j], norms[j] = s.x[k], s.g[k], s.lengths[k] ** 2
        l1[j], l2[j] = mu * s.l1_weights[k], ridge * s.l2_weights[k]
    return tally(x, g, norms, l1, l2, s.positive)


@kernel
def seat(s: State, mu: float) -> int:
    """Give slots to the support and the worst violators. The new ones go first in `listed`; returns their number.

    A zero keeps its slot while it is near its threshold, unless slots may run short.
    """
    support, is_crowded = 0, len(s.ids) < min(s.counts[USED] + _FEWEST // 2, len(s.x))
    for slot in range(s.counts[USED]):
        k = s.ids[slot]
        support += s.x[k] != 0
        if s.slot_of[k] == slot and s.x[k] == 0 and (is_crowded or abs(s.g[k]) < NEAR * mu * s.l1_weights[k]):
            s.slot_of[k] = -1
    room, scores, chosen, count = min(max(support, _FEWEST), _MOST), s.picked[1], s.picked[2], 0
    for k in s.listed[: s.counts[LISTED]]:  # insertion into the best so far
        pull, l1 = -s.g[k] if s.positive else abs(s.g[k]), mu * s.l1_weights[k]
        if s.slot_of[k] < 0 and (pull >= JOINS * l1 or s.x[k] != 0):
            score, room = 1e300 if s.x[k] != 0 else (pull - l1) / s.lengths[k], room + (s.x[k] != 0)
            if count == room and score <= scores[count - 1]:
                continue
            count = min(count + 1, room)
            place = count - 1
            while place and scores[place - 1] < score:
                scores[place], chosen[place], place = scores[place - 1], chosen[place - 1], place - 1
            scores[place], chosen[place] = score, k

    slot = 0
    for j in range(count):
        while slot < s.counts[USED] and s.slot_of[s.ids[slot]] == slot:
            slot += 1
        if slot == len(s.ids):
            return j
        k = s.listed[j] = int(chosen[j])
        s.ids[slot], s.slot_of[k], s.counts[USED] = k, slot, max(s.counts[USED], slot + 1)
    return count
