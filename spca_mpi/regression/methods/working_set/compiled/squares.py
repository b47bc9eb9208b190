"""An iteration for least squares, on a dense real matrix or on a Gram matrix."""

import numpy as np

from spca_mpi.regression.blocks.dense.kernels import dots
from spca_mpi.regression.kernels.gap import dual_scale, duality_gap, squares_slack
from spca_mpi.regression.methods.working_set.compiled.state import (
    FACTORED,
    USED,
    State,
    add_image,
    assign_slots,
    refresh_gradient,
    solve_on_slots,
    tally_listed,
)
from spca_mpi.runtime.jit import kernel

#: Of a product of two columns, relative to their lengths.
_GRAM_ROUNDING = 16 * np.finfo(float).eps


@kernel
def assess(s: State, mu: float, ridge: float) -> tuple[float, float, float, float]:
    """The objective, the relative gap, e(x) and the size of the support."""
    size = blur = 0.0
    if len(s.A):
        misfit = _refresh(s, mu)
    else:
        misfit, size = _refresh_on_gram(s)
        for k in range(len(s.x)):
            blur = max(blur, _GRAM_ROUNDING * size * s.errors[k] / (mu * s.weights.l1[k]))
    sums = tally_listed(s, mu, ridge)
    objective, rounding = misfit + sums.penalty, _GRAM_ROUNDING * size**2 + blur * sums.penalty
    gap = duality_gap(sums, squares_slack(misfit, dual_scale(sums)), 0.0) + rounding
    return objective, gap / objective if objective > 0 else 1.0 * (gap > 0), np.sqrt(sums.error), sums.support


@kernel
def _refresh(s: State, mu: float) -> float:
    """Returns ‖r‖²/2."""
    r, square = s.residuals[1], 0.0
    for i in range(len(r)):
        r[i] = -s.b[i]
    add_image(s, r)
    for i in range(len(r)):
        square += r[i] ** 2
    refresh_gradient(s, mu)
    return square / 2


@kernel
def _refresh_on_gram(s: State) -> tuple[float, float]:
    """Returns ‖r‖²/2, and the sum of the lengths of r's terms, which the rounding of all products goes by."""
    width = len(s.x)
    square, size = s.b[width], s.errors[width]
    for k in range(width):
        s.g[k] = -s.b[k]
    for k in range(width):
        if s.x[k] != 0:
            size, value, products = size + abs(s.x[k]) * s.errors[k], s.x[k], s.factor.G[k]
            for other in range(width):
                s.g[other] += value * products[other]
    for k in range(width):
        square += s.x[k] * (s.g[k] - s.b[k])
    return max(square, 0.0) / 2, size


@kernel
def advance(s: State, mu: float, ridge: float, tol: float) -> None:
    """One iteration, after `assess`."""
    if len(s.A):
        _extend_gram(s, mu)
    used, (x, g, lengths, l1, l2) = s.counts[USED], s.slots
    for slot in range(used):
        k = s.ids[slot]
        if l2[slot] != ridge * s.weights.l2[k] and s.x[k] != 0:
            s.counts[FACTORED] = 0
        lengths[slot], l1[slot], l2[slot] = (
            s.lengths[k] * (s.slot_of[k] == slot),
            mu * s.weights.l1[k],
            ridge * s.weights.l2[k],
        )
        x[slot], g[slot] = s.x[k] * (lengths[slot] > 0), s.g[k] + l2[slot] * s.x[k]
    s.counts[FACTORED] = solve_on_slots(s, used, s.counts[FACTORED], tol)
    for slot in range(used):
        if lengths[slot] > 0:
            s.x[s.ids[slot]] = x[slot]


@kernel
def _extend_gram(s: State, mu: float) -> None:
    """By the columns that get a slot."""
    used, products, column = s.counts[USED], s.scratch.l1, s.residuals[1]
    for k in s.listed[: assign_slots(s, mu)]:
        slot = s.slot_of[k]
        used = max(used, slot + 1)
        for i in range(len(column)):
            column[i] = s.A[k, i]
        dots(s.A, s.ids[:used], column, products)
        for other in range(used):
            s.factor.G[slot, other] = s.factor.G[other, slot] = products[other]
