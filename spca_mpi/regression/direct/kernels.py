"""A round of the working-set method on a dense real matrix, or on a Gram matrix; and a path of such rounds."""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.dense_kernels import combine, dots
from spca_mpi.regression.methods.working_set.active_set import solve_on_factor
from spca_mpi.regression.model.penalties.base import NEAR
from spca_mpi.regression.model.penalties.l1 import tally
from spca_mpi.runtime.jit import kernel

#: Places in `State.counts`: listed columns, slots in use, and the size of the factor.
LISTED, USED, FACTORED = range(3)
#: A round admits as many columns as the support has, within these bounds, from this share of their threshold.
_FEWEST, _MOST, _JOINS = 56, 96, 0.97
#: The inner solve leaves violations of this share of the tolerance.
_FLOOR = 1e-3
#: Of a product of two columns, relative to their lengths.
_GRAM_ROUNDING = 16 * np.finfo(float).eps
#: Of a point of a path. A lower limit of the user's is kept by the general method.
MOST_ROUNDS = 30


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
    residuals: Array  #: (2, N): r, and room for the next
    counts: Array


@kernel
def assess(s: State, mu: float, ridge: float) -> tuple[float, float, float, float]:
    """The objective, the relative gap, e(x) and the size of the support. See `model.certificate`."""
    on_rows = len(s.columns) > 0
    misfit, size = _refresh(s, mu) if on_rows else _refresh_on_gram(s)
    count, blur = s.counts[LISTED], 0.0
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
        blur = max(blur, _GRAM_ROUNDING * size * s.doubt[k] / l1[j])
    ratio, penalty, product, conjugate, error, support, _ = tally(x, g, norms, l1, l2, s.positive)
    objective, scale = misfit + penalty, 1 / max(ratio, 1.0)
    gap = (1 - scale) ** 2 * misfit + penalty + scale * product
    if conjugate > 0:
        gap = min(gap, penalty + product + conjugate)
    gap = max(gap, 0.0) + _GRAM_ROUNDING * size**2 + blur * penalty
    return objective, gap / objective if objective > 0 else 1.0 * (gap > 0), np.sqrt(error), support


@kernel
def _refresh(s: State, mu: float) -> tuple[float, float]:
    """Make the gradient exact wherever it can matter, as `working_set.gradient` does. Returns ‖r‖²/2, and 0."""
    before, r, values, count = s.residuals[0], s.residuals[1], s.picked[0], 0
    for k in range(len(s.x)):
        if s.x[k] != 0:
            s.listed[count], values[count] = k, s.x[k]
            count += 1
    for i in range(len(r)):
        r[i] = -s.b[i]
    combine(s.columns, s.listed[:count], values, r)
    square = drift = 0.0
    for i in range(len(r)):
        square, drift, before[i] = square + r[i] ** 2, drift + (r[i] - before[i]) ** 2, r[i]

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
    return square / 2, 0.0


@kernel
def _refresh_on_gram(s: State) -> tuple[float, float]:
    """Returns ‖r‖²/2, and the sum of the lengths of r's terms, which the rounding of all products goes by."""
    width = len(s.x)
    square, size = s.b[width], s.doubt[width]
    for k in range(width):
        s.g[k] = -s.b[k]
    for k in range(width):
        if s.x[k] != 0:
            size, value, products = size + abs(s.x[k]) * s.doubt[k], s.x[k], s.gram[k]
            for other in range(width):
                s.g[other] += value * products[other]
    for k in range(width):
        square += s.x[k] * (s.g[k] - s.b[k])
    return max(square, 0.0) / 2, size


@kernel
def admit(s: State, mu: float, ridge: float, tol: float) -> float:
    """Seat the support and the worst violators, and fill in `members`. Returns the floor of the inner solve."""
    if len(s.columns):
        _seat(s, mu)
    floor = 1e300
    for slot in range(s.counts[USED]):
        k = s.ids[slot]
        length, l1 = s.lengths[k] * (s.slot_of[k] == slot), mu * s.l1_weights[k]
        if s.members[4, slot] != ridge * s.l2_weights[k] and s.x[k] != 0:
            s.counts[FACTORED] = 0
        s.members[0, slot], s.members[2, slot] = s.x[k] * (length > 0), length
        s.members[3, slot], s.members[4, slot] = l1, ridge * s.l2_weights[k]
        s.members[1, slot] = s.g[k] + s.members[4, slot] * s.x[k]
        floor = min(floor, _FLOOR * tol * l1 / (length + 1e-300))
    return floor


@kernel
def _seat(s: State, mu: float) -> None:
    """A zero keeps its slot while it is near its threshold, unless slots may run short."""
    support, is_crowded = 0, len(s.ids) < min(s.counts[USED] + _FEWEST // 2, len(s.x))
    for slot in range(s.counts[USED]):
        k = s.ids[slot]
        support += s.x[k] != 0
        if s.slot_of[k] == slot and s.x[k] == 0 and (is_crowded or abs(s.g[k]) < NEAR * mu * s.l1_weights[k]):
            s.slot_of[k] = -1
    room, scores, chosen, count = min(max(support, _FEWEST), _MOST), s.picked[1], s.picked[2], 0
    for k in s.listed[: s.counts[LISTED]]:  # insertion into the best so far
        pull, l1 = -s.g[k] if s.positive else abs(s.g[k]), mu * s.l1_weights[k]
        if s.slot_of[k] < 0 and (pull >= _JOINS * l1 or s.x[k] != 0):
            score, room = 1e300 if s.x[k] != 0 else (pull - l1) / s.lengths[k], room + (s.x[k] != 0)
            if count == room and score <= scores[count - 1]:
                continue
            count = min(count + 1, room)
            place = count - 1
            while place and scores[place - 1] < score:
                scores[place], chosen[place], place = scores[place - 1], chosen[place - 1], place - 1
            scores[place], chosen[place] = score, k

    slot, products, column = 0, s.picked[3], s.residuals[1]
    for j in range(count):
        while slot < s.counts[USED] and s.slot_of[s.ids[slot]] == slot:
            slot += 1
        if slot == len(s.ids):
            break
        k, used = int(chosen[j]), max(s.counts[USED], slot + 1)
        s.ids[slot], s.slot_of[k], s.counts[USED] = k, slot, used
        for i in range(len(column)):
            column[i] = s.columns[k, i]
        dots(s.columns, s.ids[:used], column, products)
        for other in range(used):
            s.gram[slot, other] = s.gram[other, slot] = products[other]


@kernel
def adopt(s: State, factored: int) -> None:
    """Take x from `members`."""
    s.counts[FACTORED] = factored
    for slot in range(s.counts[USED]):
        if s.members[2, slot] > 0:
            s.x[s.ids[slot]] = s.members[0, slot]


@kernel
def walk(
    s: State, scratch: Array, batch: Array, mus: Array, ridges: Array, tol: float, figures: Array, ids: Array, xs: Array
) -> int:
    """Solve at each μ in turn, and return at how many that succeeded.

    For each point, `figures` get what `assess` returns and the number of rounds, and `ids` and `xs` the slots.
    """
    for point in range(len(mus)):
        mu, ridge, rounds, gap = mus[point], ridges[point], 0, 1e300
        for turn in range(MOST_ROUNDS):
            if point or turn:
                floor, used, m = admit(s, mu, ridge, tol), s.counts[USED], s.members
                vectors = (m[0, :used], m[1, :used], m[2, :used], m[3, :used], m[4, :used])
                adopt(
                    s,
                    solve_on_factor(
                        s.gram, s.factor, s.order, s.counts[FACTORED], *vectors, s.positive, floor, scratch, batch
                    ),
                )
                rounds += 1
            objective, gap, error, support = assess(s, mu, ridge)
            if gap <= tol:
                break
        if not gap <= tol:
            return point
        for place, figure in enumerate((objective, gap, error, support, float(rounds))):
            figures[point, place] = figure
        for slot in range(s.counts[USED]):
            ids[point, slot] = s.ids[slot]
            xs[point, slot] = s.x[s.ids[slot]] * (s.slot_of[s.ids[slot]] == slot)
    return len(mus)
