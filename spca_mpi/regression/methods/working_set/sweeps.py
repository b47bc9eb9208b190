"""The inner solver for large, well-conditioned working sets: parallel sweeps of coordinate descent.

It minimises the change from the outer iterate x,

    m(y) = gᵀ(y − x) + ½‖A(y − x)‖² + penalty(y) − penalty(x),

with the exact gradient g, so the rounding of the shadow that stands in for a dense A limits the gain of
one round, not the final accuracy. Every thread of every rank sweeps its own columns; one sum adds up
their changes, and the paper's closed-form stepsize combines them. Anderson extrapolation picks the point
to sweep from next, and is dropped whenever that fails to descend.

If all columns share a factor, as counts do, sweeps in a fixed order barely converge: each passes the error along that
factor on in the same pattern. Sweeps in random order do not, but only on one thread, and they defeat extrapolation.
"""

import math

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.steps import QuadraticLine
from spca_mpi.regression.methods.working_set.anderson import Anderson
from spca_mpi.regression.methods.working_set.descent import sweeper
from spca_mpi.regression.methods.working_set.images import Images
from spca_mpi.regression.methods.working_set.inner import InnerProblem, Outcome
from spca_mpi.runtime.jit import kernel


def solve_by_sweeps(sums: Images, problem: InnerProblem, reduction: float, limit: int, shuffled: bool) -> Outcome:
    """Sweep until the size of a sweep's change has fallen by `reduction`, or `limit` times. Collective."""
    block, x, g, norms, penalty = problem.block, problem.x, problem.g, problem.norms, problem.penalty
    sweep, parts = sweeper(
        block, problem.columns, g, norms, penalty, problem.scale, threads=not shuffled, shuffled=shuffled
    )
    y, v, target = x, np.zeros((sums.layers, block.rows)), np.empty(len(x))
    best, best_image, best_value, zeros = y, v, math.inf, x == 0
    anderson, first_size = Anderson(len(x), v.shape), 0.0
    for sweeps in range(1, limit + 1):  # noqa: B007
        first, *others = block.team.map(lambda part: sweep(part, y, v[0], target), parts)  # noqa: B023
        own = sum(others, first)
        value, slope, curvature, size = _terms(x, y, target, g, norms, penalty.l1, penalty.l2)
        riders = (slope + v[0] @ own, value + (v[1:] @ v[0]).sum(), curvature, size)
        q, (slope, value, curvature, size) = sums.add(own, riders, v)

        line = QuadraticLine(slope, curvature + q[0] @ q[0])
        gamma = line.minimiser()
        value += 0.5 * (v[0] @ v[0]) + line.change(gamma)
        first_size = first_size or size
        if value < best_value:
            best, best_image = (target.copy(), v + q) if gamma == 1 else (y + gamma * (target - y), v + gamma * q)
            best_value, zeros = value, target == 0
            y, v = (best, best_image) if shuffled else anderson.extrapolate(best, best_image, q[0])
        else:
            y, v = best, best_image
            anderson.forget()
        if size <= reduction**2 * first_size or sums.drowned:  # decided on reduced numbers, so alike on all ranks
            break
    reached = math.sqrt(size / first_size) if first_size else 0.0
    if reached <= reduction:  # what is left of the entries that should be zero is then negligible
        best = np.where(zeros, 0.0, best)
    return Outcome(np.maximum(best, 0) if penalty.positive else best, sweeps, reached)


@kernel
def _terms(x: Array, y: Array, target: Array, g: Array, d: Array, l1: Array, l2: Array) -> tuple[float, ...]:
    """The columns' parts of m(y), of the slope and curvature towards `target`, and of that step's size."""
    value = slope = curvature = size = 0.0
    for j in range(len(x)):
        delta = target[j] - y[j]
        value += (g[j] + 0.5 * l2[j] * (y[j] + x[j])) * (y[j] - x[j]) + l1[j] * (abs(y[j]) - abs(x[j]))
        slope += (g[j] + l2[j] * y[j]) * delta + l1[j] * (abs(target[j]) - abs(y[j]))
        curvature += l2[j] * delta**2
        size += (d[j] + l2[j]) * delta**2
    return value, slope, curvature, size
