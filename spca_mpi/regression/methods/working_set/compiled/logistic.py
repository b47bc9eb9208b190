"""An iteration for the logistic loss, on a dense real matrix: a few proximal Newton steps on the columns with slots.

The formulas are those of `model.losses.logistic`, and the intercept is fitted out as in `model.terms.smooth`. Since
|ℓ‴| ≤ ℓ″, a Newton step that moves no margin by more than 1 surely descends, and only longer ones are searched.
"""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.dense.kernels import combine, dots
from spca_mpi.regression.kernels.gap import dual_scale, duality_gap
from spca_mpi.regression.kernels.selection import LEFT_OUT, score
from spca_mpi.regression.kernels.thresholds import violation
from spca_mpi.regression.methods.working_set.compiled.state import (
    USED,
    State,
    add_image,
    assign_slots,
    refresh_gradient,
    solve_on_slots,
    tally_listed,
)
from spca_mpi.regression.model.losses import logistic
from spca_mpi.runtime.jit import kernel

#: Newton steps in an iteration. They end sooner if no violation is above this share of the tolerance.
_MOST_STEPS, _SETTLED = 4, 0.25
#: The intercept is found when so little of ∇f lies along it, which may take so many steps.
_BALANCED, _MOST_SHIFTS = 1e-11, 100
#: A row's curvature is at least this share of its slope, and at least that much.
_DAMPING, _FLATTEST = 1e-6, 1e-20
#: A searched step must descend by this share of its slope.
_ENOUGH_DESCENT = 0.1


class Rows(NamedTuple):
    """The rows' part of the state."""

    signs: Array
    roots: Array  #: of the weights
    to_margin: Array  #: what turns an entry of Ãx into one of the margins; 0 for a row without weight
    offset: Array
    intercept: bool
    constant: Array  #: (1,): the part of z that goes with the centred A
    margins: Array  #: signs·z
    curvatures: Array
    move: Array  #: to work in
    # For each column of a Newton step:
    ids: Array
    places: Array  #: 0, 1, 2 …
    means: Array  #: under the curvatures, or 0 without an intercept
    scaled: Array  #: (slots, N): its column in Newton's model, which is least squares again


@kernel
def assess(s: State, rows: Rows, mu: float, ridge: float) -> tuple[float, float, float, float]:
    """The objective, the relative gap, e(x) and the size of the support."""
    for i in range(len(rows.move)):
        rows.move[i] = 0.0
    add_image(s, rows.move)
    for i in range(len(rows.move)):
        rows.margins[i] = rows.to_margin[i] * rows.move[i] + rows.signs[i] * (rows.constant[0] + rows.offset[i])
    is_balanced = _fit(rows, s.residuals[1])
    refresh_gradient(s, mu)
    sums = tally_listed(s, mu, ridge)
    objective, gap = _loss(rows, 0.0) + sums.penalty, duality_gap(sums, _slack(rows, dual_scale(sums)), 0.0)
    return objective, gap / objective if is_balanced else 1.0, np.sqrt(sums.error), sums.support


@kernel
def advance(s: State, rows: Rows, mu: float, ridge: float, tol: float) -> None:
    """One iteration, after `assess`."""
    assign_slots(s, mu)
    for step in range(_MOST_STEPS):
        if step:
            _fit(rows, s.residuals[1])
        count, worst = _fill_slots(s, rows, mu, ridge)
        if worst <= _SETTLED * tol:
            break
        _model(s, rows, count)
        solve_on_slots(s, count, 0, tol)
        _step(s, rows, count)


@kernel
def _fit(rows: Rows, gradient: Array) -> bool:
    """Fit the intercept to the margins, and find ∇f and the curvatures. Returns whether ∇f is orthogonal to it."""
    for _ in range(_MOST_SHIFTS):
        slope = curvature = square = weight = 0.0
        for i in range(len(gradient)):
            root, wrong = rows.roots[i], logistic.wrong(rows.margins[i])
            gradient[i] = -rows.signs[i] * root * wrong
            rows.curvatures[i] = max(logistic.curvature(wrong), _DAMPING * wrong, _FLATTEST)
            slope, curvature = slope + root * gradient[i], curvature + root**2 * rows.curvatures[i]
            square, weight = square + gradient[i] ** 2, weight + root**2
        if not rows.intercept or abs(slope) <= _BALANCED * np.sqrt(square) * np.sqrt(weight):
            return True
        shift = np.log1p(abs(slope) / curvature) * (-1.0 if slope > 0 else 1.0)  # so shortened, it surely descends
        rows.constant[0] += shift
        for i in range(len(gradient)):
            rows.margins[i] += rows.signs[i] * shift
    return False


@kernel
def _fill_slots(s: State, rows: Rows, mu: float, ridge: float) -> tuple[int, float]:
    """List the columns that may move in the first slots. Returns their number and their worst relative violation."""
    products, own, count, worst = s.scratch.x, s.slots, 0, 0.0
    dots(s.A, s.ids[: s.counts[USED]], s.residuals[1], products)
    for slot in range(s.counts[USED]):
        k = s.ids[slot]
        x, l1, l2 = s.x[k], mu * s.weights.l1[k], ridge * s.weights.l2[k]
        g = products[slot] + l2 * x
        if s.slot_of[k] == slot and score(s.weights, x, g, l1, s.lengths[k], False) != LEFT_OUT:
            worst = max(worst, violation(s.weights, x, g, l1) / l1)
            rows.ids[count], own.x[count], own.g[count], own.l1[count], own.l2[count] = k, x, g, l1, l2
            s.scratch.g[count] = g
            count += 1
    return count, worst


@kernel
def _model(s: State, rows: Rows, count: int) -> None:
    """The columns' Gram matrix and lengths under the curvatures."""
    factors, total = rows.move, 0.0
    for i in range(len(factors)):
        factors[i] = rows.curvatures[i] * rows.roots[i]
        total += factors[i] * rows.roots[i]
    if rows.intercept:
        dots(s.A, rows.ids[:count], factors, rows.means)
    for i in range(len(factors)):
        factors[i] = np.sqrt(rows.curvatures[i])
    for j in range(count):
        rows.means[j] /= total
        column, scaled, mean = s.A[rows.ids[j]], rows.scaled[j], rows.means[j]
        for i in range(len(factors)):
            scaled[i] = factors[i] * (column[i] - mean * rows.roots[i])
        dots(rows.scaled, rows.places[: j + 1], scaled, s.factor.G[j])
        for other in range(j):
            s.factor.G[other, j] = s.factor.G[j, other]
        s.slots.lengths[j] = np.sqrt(s.factor.G[j, j])


@kernel
def _step(s: State, rows: Rows, count: int) -> None:
    """Move x, the constant and the margins towards the minimiser of the model, which is in the slots."""
    target, gradient, change, shift, slope = s.slots.x, s.scratch.g, s.scratch.x, 0.0, 0.0
    for j in range(count):
        x = s.x[rows.ids[j]]
        change[j] = target[j] - x
        shift -= rows.means[j] * change[j]
        slope += gradient[j] * change[j] + s.slots.l1[j] * (abs(target[j]) - abs(x))
    for i in range(len(rows.move)):
        rows.move[i] = shift * rows.roots[i]
    combine(s.A, rows.ids[:count], change, rows.move)
    longest = 0.0
    for i in range(len(rows.move)):
        rows.move[i] *= rows.to_margin[i]
        longest = max(longest, abs(rows.move[i]))

    gamma, start = 1.0, _objective(s, rows, change[:count], 0.0) if longest > 1 else 0.0
    while gamma * longest > 1 and _objective(s, rows, change[:count], gamma) > start + _ENOUGH_DESCENT * gamma * slope:
        gamma /= 2
    for j in range(count):
        s.x[rows.ids[j]] = target[j] - (1 - gamma) * change[j]
    rows.constant[0] += gamma * shift
    for i in range(len(rows.move)):
        rows.margins[i] += gamma * rows.move[i]


@kernel
def _objective(s: State, rows: Rows, change: Array, gamma: float) -> float:
    """After this share of a step."""
    penalty = 0.0
    for j in range(len(change)):
        size = abs(s.x[rows.ids[j]] + gamma * change[j])
        penalty += size * (s.slots.l1[j] + 0.5 * s.slots.l2[j] * size)
    return _loss(rows, gamma) + penalty


@kernel
def _loss(rows: Rows, gamma: float) -> float:
    """After this share of `move`."""
    total = 0.0
    for i in range(len(rows.margins)):
        total += rows.roots[i] ** 2 * logistic.value(rows.margins[i] + gamma * rows.move[i])
    return total


@kernel
def _slack(rows: Rows, scale: float) -> float:
    if scale >= 1:
        return 0.0
    total = 0.0
    for i in range(len(rows.margins)):
        total += rows.roots[i] ** 2 * logistic.slack(rows.margins[i], logistic.wrong(rows.margins[i]), scale)
    return total
