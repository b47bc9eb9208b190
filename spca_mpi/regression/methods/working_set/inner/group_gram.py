"""Groups and several tasks on a Gram matrix: sweeps of block descent, and `group_newton` if those are slow."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.kernels.thresholds import Thresholds, dual_size
from spca_mpi.regression.methods.working_set.inner.group_newton import DualNewton, factor_of
from spca_mpi.regression.model.penalties.group_kernels import shrink_group
from spca_mpi.regression.model.penalties.groups import Groups
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: Sweeps may cost as much as so many Newton steps. Those end after so many, or after so many nanoseconds.
_TRIAL_STEPS, _MOST_STEPS, _LONGEST = 3, 80, 2e9
_FEWEST_STEPS = 15


def group_prices(size: float, rows: int, tasks: int) -> tuple[float, float]:
    """Of a sweep over a Gram matrix with groups, and of a Newton step on it."""
    rank = min(size, rows)
    products = rank**2 * size if tasks == 1 else size * (3 * rank**2 + size * (2 * rank + size / 3))
    sweep = size * (tuning.GROUP_COLUMN + tasks * (tuning.PROX + tuning.GROUP_ENTRY * size))
    return sweep, tuning.GROUP_FIXED + 2 * tuning.DENSE_PRODUCT * products


def solve_groups(
    G: Array, columns: Array | None, x: Array, g: Array, penalty: Groups, floor: float, rows: int
) -> Array:
    """The (columns, tasks) minimiser from x, where the gradient is g, to within `floor` times each column's length.

    The `columns` that G was made from, if they are given, spare Newton's method a factorisation.
    """
    x, by_task, curvature = x.copy(), g.T.copy(), np.empty(len(x))
    sweep, newton = group_prices(len(x), rows, x[:1].nbytes // 8)
    _bound_curvatures(G, *penalty.grouping.listing, curvature)
    terms = (penalty.grouping.terms, penalty.thresholds, curvature, curvature + penalty.l2)
    sweeps = 2 + int(_TRIAL_STEPS * newton / (sweep + 1))
    if _sweep(G, x, by_task, *terms, floor, sweeps, (np.empty_like(x), np.empty((2, len(x))))) <= floor:
        return x
    steps = int(min(max(_LONGEST / newton, _FEWEST_STEPS), _MOST_STEPS))
    return DualNewton(factor_of(G) if columns is None else columns.conj(), x, by_task.T.copy(), penalty).solve(
        floor, steps
    )


@kernel
def _bound_curvatures(G: Array, order: Array, edges: Array, out: Array) -> None:
    """A diagonal that is at least each group's block of G, by Gershgorin's circles on the cosines."""
    for group in range(len(edges) - 1):
        own = order[edges[group] : edges[group + 1]]
        for k in own:
            out[k] = 0.0
            for other in own:
                if G[other, other].real > 0:
                    out[k] += abs(G[k, other]) * np.sqrt(G[k, k].real / G[other, other].real)


@kernel
def _sweep(
    G: Array,
    x: Array,
    by_task: Array,
    grouping: tuple[Array, Array, Array, float],
    penalty: Thresholds,
    curvature: Array,
    with_ridge: Array,
    floor: float,
    sweeps: int,
    scratch: tuple[Array, Array],
) -> float:
    """Returns the last sweep's largest move of a row's gradient, per unit of its length."""
    prefer_wide_vectors()
    (order, edges, radii, share), (z, spare) = grouping, scratch
    largest = 0.0
    for _ in range(sweeps):
        largest = 0.0
        for group in range(len(edges) - 1):
            own = order[edges[group] : edges[group + 1]]
            for k in own:
                for task in range(x.shape[1]):
                    value = curvature[k] * x[k, task] - by_task[task, k]
                    z[k, task] = 0 if dual_size(penalty, -value) < 0 else value
            shrink_group(own, radii[own[0]], share, penalty.l1, with_ridge, z, spare)
            for k in own:
                moved, products = 0.0, G[k]
                for task in range(x.shape[1]):
                    delta, gradient = z[k, task] - x[k, task], by_task[task]
                    if delta != 0:
                        x[k, task], moved = z[k, task], moved + delta.real**2 + delta.imag**2
                        for other in range(len(products)):
                            gradient[other] += delta * products[other].conjugate()
                if moved > 0:
                    largest = max(largest, with_ridge[k] * np.sqrt(moved / G[k, k].real))
        if largest <= floor:
            break
    return largest
