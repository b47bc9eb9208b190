"""A round for the logistic loss, on a dense real matrix: a few proximal Newton steps on the seated columns.

The formulas are those of `model.losses.logistic`, and the intercept is fitted out as in `model.terms.smooth`. Since
|ℓ‴| ≤ ℓ″, a Newton step that moves no margin by more than 1 surely descends, and only longer ones are searched.
"""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.dense_kernels import combine, dots
from spca_mpi.regression.direct.kernels import FLOOR, JOINS, USED, State, add_image, screen, seat, tally_listed
from spca_mpi.regression.methods.working_set.active_set import solve_on_factor
from spca_mpi.runtime.jit import kernel

#: Newton steps in a round. They end sooner if no violation is above this share of the tolerance.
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
    # For each member of a Newton step:
    ids: Array
    places: Array  #: 0, 1, 2 …
    means: Array  #: under the curvatures, or 0 without an intercept
    scaled: Array  #: (slots, N): its column in Newton's model, which is least squares again


@kernel
def assess(s: State, rows: Rows, mu: float, ridge: float) -> tuple[float, float, float, float]:
    """The objective, the relative gap, e(x) and the size of the support. See `model.certificate`."""
    for i in range(len(rows.move)):
        rows.move[i] = 0.0
    add_image(s, rows.move)
    for i in range(len(rows.move)):
        rows.margins[i] = rows.to_margin[i] * rows.move[i] + rows.signs[i] * (rows.constant[0] + rows.offset[i])
    is_balanced = _fit(rows, s.residuals[1])
    screen(s, mu)
    ratio, penalty, product, conjugate, error, support, _ = tally_listed(s, mu, ridge)
    objective, scale = _loss(rows, 0.0) + penalty, 1 / max(ratio, 1.0)
    gap = _slack(rows, scale) + penalty + scale * product
    if conjugate > 0:
        gap = min(gap, penalty + product + conjugate)
    return objective, max(gap, 0.0) / objective if is_balanced else 1.0, np.sqrt(error), support


@kernel
def advance(s: State, rows: Rows, scratch: Array, batch: Array, mu: float, ridge: float, tol: float) -> None:
    """One round, after `assess`."""
    seat(s, mu)
    for step in range(_MOST_STEPS):
        if step:
            _fit(rows, s.residuals[1])
        count, violation = _list_members(s, rows, mu, ridge)
        if violation <= _SETTLED * tol:
            break
        _model(s, rows, count)
        m, floor = s.members, 1e300
        for j in range(count):
            floor = min(floor, FLOOR * tol * m[3, j] / (m[2, j] + 1e-300))
        vectors = (m[0, :count], m[1, :count], m[2, :count], m[3, :count], m[4, :count])
        solve_on_factor(s.gram, s.factor, s.order, 0, *vectors, s.positive, floor, scratch, batch)
        _step(s, rows, count)


@kernel
def _fit(rows: Rows, gradient: Array) -> bool:
    """Fit the intercept to the margins, and find ∇f and the curvatures. Returns whether ∇f is orthogonal to it."""
    for _ in range(_MOST_SHIFTS):
        slope = curvature = square = weight = 0.0
        for i in range(len(gradient)):
            root, odds = rows.roots[i], np.exp(-abs(rows.margins[i]))
            wrong = (odds if rows.margins[i] > 0 else 1.0) / (1 + odds)
            gradient[i] = -rows.signs[i] * root * wrong
            rows.curvatures[i] = max(odds / (1 + odds) ** 2, _DAMPING * wrong, _FLATTEST)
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
def _list_members(s: State, rows: Rows, mu: float, ridge: float) -> tuple[int, float]:
    """Fill in `members` with the seated columns that may move. Returns their number and worst relative violation."""
    products, m, count, violation = s.picked[0], s.members, 0, 0.0
    dots(s.columns, s.ids[: s.counts[USED]], s.residuals[1], products)
    for slot in range(s.counts[USED]):
        k = s.ids[slot]
        x, l1, l2 = s.x[k], mu * s.l1_weights[k], ridge * s.l2_weights[k]
        g = products[slot] + l2 * x
        pull = -g if s.positive else abs(g)
        if s.slot_of[k] == slot and (x != 0 or pull >= JOINS * l1):
            violation = max(violation, (pull - l1 if x == 0 else abs(g + (l1 if x > 0 else -l1))) / l1)
            rows.ids[count], m[0, count], m[1, count], m[3, count], m[4, count] = k, x, g, l1, l2
            s.picked[1, count] = g
            count += 1
    return count, violation


@kernel
def _model(s: State, rows: Rows, count: int) -> None:
    """The members' Gram matrix and lengths under the curvatures."""
    factors, total = rows.move, 0.0
    for i in range(len(factors)):
        factors[i] = rows.curvatures[i] * rows.roots[i]
        total += factors[i] * rows.roots[i]
    if rows.intercept:
        dots(s.columns, rows.ids[:count], factors, rows.means)
    for i in range(len(factors)):
        factors[i] = np.sqrt(rows.curvatures[i])
    for j in range(count):
        rows.means[j] /= total
        column, scaled, mean = s.columns[rows.ids[j]], rows.scaled[j], rows.means[j]
        for i in range(len(factors)):
            scaled[i] = factors[i] * (column[i] - mean * rows.roots[i])
        dots(rows.scaled, rows.places[: j + 1], scaled, s.gram[j])
        for other in range(j):
            s.gram[other, j] = s.gram[j, other]
        s.members[2, j] = np.sqrt(s.gram[j, j])


@kernel
def _step(s: State, rows: Rows, count: int) -> None:
    """Move x, the constant and the margins towards the minimiser of the model, which is in `members`."""
    m, gradient, change, shift, slope = s.members, s.picked[1], s.picked[0], 0.0, 0.0
    for j in range(count):
        x = s.x[rows.ids[j]]
        change[j] = m[0, j] - x
        shift -= rows.means[j] * change[j]
        slope += gradient[j] * change[j] + m[3, j] * (abs(m[0, j]) - abs(x))
    for i in range(len(rows.move)):
        rows.move[i] = shift * rows.roots[i]
    combine(s.columns, rows.ids[:count], change, rows.move)
    longest = 0.0
    for i in range(len(rows.move)):
        rows.move[i] *= rows.to_margin[i]
        longest = max(longest, abs(rows.move[i]))

    gamma, start = 1.0, _objective(s, rows, change[:count], 0.0) if longest > 1 else 0.0
    while gamma * longest > 1 and _objective(s, rows, change[:count], gamma) > start + _ENOUGH_DESCENT * gamma * slope:
        gamma /= 2
    for j in range(count):
        s.x[rows.ids[j]] = m[0, j] - (1 - gamma) * change[j]
    rows.constant[0] += gamma * shift
    for i in range(len(rows.move)):
        rows.margins[i] += gamma * rows.move[i]


@kernel
def _objective(s: State, rows: Rows, change: Array, gamma: float) -> float:
    """After this share of a step."""
    penalty = 0.0
    for j in range(len(change)):
        size = abs(s.x[rows.ids[j]] + gamma * change[j])
        penalty += size * (s.members[3, j] + 0.5 * s.members[4, j] * size)
    return _loss(rows, gamma) + penalty


@kernel
def _loss(rows: Rows, gamma: float) -> float:
    """After this share of `move`."""
    total = 0.0
    for i in range(len(rows.margins)):
        total += rows.roots[i] ** 2 * _softplus(-rows.margins[i] - gamma * rows.move[i])
    return total


@kernel
def _slack(rows: Rows, scale: float) -> float:
    if scale >= 1:
        return 0.0
    total, log_scale, log_rest = 0.0, np.log(scale), np.log1p(-scale)
    for i in range(len(rows.margins)):
        scaled = scale / (1 + np.exp(min(rows.margins[i], 700.0)))
        total += rows.roots[i] ** 2 * (scaled * log_scale + (1 - scaled) * _softplus(log_rest - rows.margins[i]))
    return total


@kernel
def _softplus(t: float) -> float:
    return max(t, 0.0) + np.log1p(np.exp(-abs(t)))
