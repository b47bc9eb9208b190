"""The inner solver for large, well-conditioned working sets: parallel sweeps of coordinate descent.

It minimises the change from the outer iterate x,

    m(y) = gᵀ(y − x) + ½‖A(y − x)‖² + penalty(y) − penalty(x),

with the exact gradient g, so the rounding of the 16-bit copy that stands in for a dense A limits the gain of
one iteration, not the final accuracy. Every thread of every rank sweeps its own columns; one sum adds up
their changes, and the paper's closed-form stepsize combines them. Anderson extrapolation picks the point
to sweep from next, and is dropped whenever that fails to descend.

If all columns share a factor, as counts do, sweeps in a fixed order barely converge: each passes the error along that
factor on in the same pattern. Sweeps in random order do not, but only on one thread, and they defeat extrapolation.
"""

import math

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.steps import QuadraticLine
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.matrix import Coordinates
from spca_mpi.regression.methods.working_set.inner.anderson import Anderson
from spca_mpi.regression.methods.working_set.inner.cholesky import add_multiple, copy, dot
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem, Outcome
from spca_mpi.regression.methods.working_set.inner.sums import Images
from spca_mpi.runtime.jit import kernel

#: On so many rows an extrapolation is dear, so the first sweep counts as quick.
_LONG = 8192


def solve_by_sweeps(sums: Images, problem: InnerProblem, reduction: float, limit: int, shuffled: bool) -> Outcome:
    """Sweep until the size of a sweep's change has fallen by `reduction`, or `limit` times. Collective."""
    block, x, g, norms, penalty = problem.block, problem.x, problem.g, problem.norms, problem.penalty
    curvatures = norms / tuning.OVER_RELAXATION if shuffled else norms
    sweep = block.sweeper(Coordinates(problem.columns, g, curvatures, penalty.thresholds), problem.scale, shuffled)
    now, best = np.zeros((2, len(x) + sums.layers * block.rows))  # each a point, followed by its image
    y, v = now[: len(x)], now[len(x) :].reshape(sums.layers, block.rows)
    y[:] = best[: len(x)] = x
    target, zeros = np.empty(len(x)), x == 0
    anderson, best_value, first_size = Anderson(len(now), block.rows), math.inf, 0.0
    last_size = math.inf if block.rows >= _LONG else 0.0
    for sweeps in range(1, limit + 1):  # noqa: B007
        own = sweep(y, v[0], target)
        riders = _terms(x, y, target, g, norms, penalty.l1, penalty.l2, v, own)
        q, (slope, value, curvature, size) = sums.add(own, riders, v)

        change_square, image_square = _squares(q, v)
        line = QuadraticLine(slope, curvature + change_square)
        gamma = line.minimiser()
        value += 0.5 * image_square + line.change(gamma)
        first_size = first_size or size
        if value < best_value:
            best_value = value
            _step(now, target, q, gamma, best, zeros)
            if size < tuning.QUICK_SWEEP**2 * last_size:
                anderson.forget()
            elif not shuffled:
                anderson.extrapolate(now, q[0])
        else:
            now[:] = best
            anderson.forget()
        last_size = size
        if size <= reduction**2 * first_size or sums.drowned:  # decided on reduced numbers, so alike on all ranks
            break
    reached, point = math.sqrt(size / first_size) if first_size else 0.0, best[: len(x)]
    if reached <= reduction:  # what is left of the entries that should be zero is then negligible
        point[zeros] = 0.0
    return Outcome(penalty.form.feasible(point), sweeps, reached)


@kernel
def _terms(
    x: Array, y: Array, target: Array, g: Array, d: Array, l1: Array, l2: Array, v: Array, own: Array
) -> tuple[float, ...]:
    """This rank's parts of the slope towards `target`, of m(y), of the ridge's curvature, and of the step's size."""
    slope, value, curvature, size = dot(v[0], own, 0, len(own)), 0.0, 0.0, 0.0
    for layer in range(1, len(v)):
        value += dot(v[0], v[layer], 0, len(own))
    for j in range(len(x)):
        delta = target[j] - y[j]
        value += (g[j] + 0.5 * l2[j] * (y[j] + x[j])) * (y[j] - x[j]) + l1[j] * (abs(y[j]) - abs(x[j]))
        slope += (g[j] + l2[j] * y[j]) * delta + l1[j] * (abs(target[j]) - abs(y[j]))
        curvature += l2[j] * delta**2
        size += (d[j] + l2[j]) * delta**2
    return slope, value, curvature, size


@kernel
def _squares(q: Array, v: Array) -> tuple[float, float]:
    """Of two images' first layers."""
    return dot(q[0], q[0], 0, q.shape[1]), dot(v[0], v[0], 0, v.shape[1])


@kernel
def _step(now: Array, target: Array, q: Array, gamma: float, best: Array, zeros: Array) -> None:
    """Move the point towards `target` and its image along q, and keep the outcome as the `best`."""
    width, rows = len(target), q.shape[1]
    for j in range(width):
        now[j], zeros[j] = target[j] if gamma == 1 else now[j] + gamma * (target[j] - now[j]), target[j] == 0
    for layer in range(len(q)):
        add_multiple(now[width + layer * rows :], gamma, q[layer], 0, rows)
    copy(best, now)
