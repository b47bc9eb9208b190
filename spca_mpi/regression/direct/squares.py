"""A round for least squares, on a dense real matrix or on a Gram matrix."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.dense_kernels import dots
from spca_mpi.regression.direct.kernels import FACTORED, FLOOR, USED, State, add_image, screen, seat, tally_listed
from spca_mpi.regression.methods.working_set.active_set import solve_on_factor
from spca_mpi.runtime.jit import kernel

#: Of a product of two columns, relative to their lengths.
_GRAM_ROUNDING = 16 * np.finfo(float).eps


@kernel
def assess(s: State, mu: float, ridge: float) -> tuple[float, float, float, float]:
    """The objective, the relative gap, e(x) and the size of the support. See `model.certificate`."""
    size = blur = 0.0
    if len(s.columns):
        misfit = _refresh(s, mu)
    else:
        misfit, size = _refresh_on_gram(s)
        for k in range(len(s.x)):
            blur = max(blur, _GRAM_ROUNDING * size * s.doubt[k] / (mu * s.l1_weights[k]))
    ratio, penalty, product, conjugate, error, support, _ = tally_listed(s, mu, ridge)
    objective, scale = misfit + penalty, 1 / max(ratio, 1.0)
    gap = (1 - scale) ** 2 * misfit + penalty + scale * product
    if conjugate > 0:
        gap = min(gap, penalty + product + conjugate)
    gap = max(gap, 0.0) + _GRAM_ROUNDING * size**2 + blur * penalty
    return objective, gap / objective if objective > 0 else 1.0 * (gap > 0), np.sqrt(error), support


@kernel
def _refresh(s: State, mu: float) -> float:
    """Returns ‖r‖²/2."""
    r, square = s.residuals[1], 0.0
    for i in range(len(r)):
        r[i] = -s.b[i]
    add_image(s, r)
    for i in range(len(r)):
        square += r[i] ** 2
    screen(s, mu)
    return square / 2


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
        _extend_gram(s, mu)
    floor = 1e300
    for slot in range(s.counts[USED]):
        k = s.ids[slot]
        length, l1 = s.lengths[k] * (s.slot_of[k] == slot), mu * s.l1_weights[k]
        if s.members[4, slot] != ridge * s.l2_weights[k] and s.x[k] != 0:
            s.counts[FACTORED] = 0
        s.members[0, slot], s.members[2, slot] = s.x[k] * (length > 0), length
        s.members[3, slot], s.members[4, slot] = l1, ridge * s.l2_weights[k]
        s.members[1, slot] = s.g[k] + s.members[4, slot] * s.x[k]
        floor = min(floor, FLOOR * tol * l1 / (length + 1e-300))
    return floor


@kernel
def _extend_gram(s: State, mu: float) -> None:
    """By the columns that get a slot."""
    used, products, column = s.counts[USED], s.picked[3], s.residuals[1]
    for k in s.listed[: seat(s, mu)]:
        slot = s.slot_of[k]
        used = max(used, slot + 1)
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
def advance(s: State, scratch: Array, batch: Array, mu: float, ridge: float, tol: float) -> None:
    """One round, after `assess`."""
    floor, used, m = admit(s, mu, ridge, tol), s.counts[USED], s.members
    vectors = (m[0, :used], m[1, :used], m[2, :used], m[3, :used], m[4, :used])
    adopt(
        s, solve_on_factor(s.gram, s.factor, s.order, s.counts[FACTORED], *vectors, s.positive, floor, scratch, batch)
    )
