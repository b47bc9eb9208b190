"""Coordinate descent on sparse columns."""

from typing import Any, NamedTuple

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.matrix import Coordinates
from spca_mpi.regression.blocks.sparse.kernels import Csc, column_dot
from spca_mpi.regression.kernels.thresholds import soft_threshold
from spca_mpi.runtime.jit import kernel


class Centring(NamedTuple):
    means: Array  #: of the swept columns; zeros without an intercept
    total_weight: float


@kernel
def sweep(
    A: Csc, root_weights: Any, centring: Centring, problem: Coordinates, part: Any, y: Array, target: Array, v: Array
) -> float:
    """From ``part[0]`` to ``part[1]``. Adds the uncentred changes to the image v, and returns what centring takes."""
    (starts, rows, values), (columns, g, d, penalty) = A, problem
    offset = 0.0
    for j in range(part[0], part[1]):
        start, stop = starts[columns[j]], starts[columns[j] + 1]
        z = d[j] * y[j] - g[j] + centring.means[j] * centring.total_weight * offset
        if root_weights is None:
            z -= column_dot(rows, values, start, stop, v)
        else:
            for entry in range(start, stop):
                z -= root_weights[rows[entry]] * values[entry] * v[rows[entry]]
        target[j] = soft_threshold(penalty, z, penalty.l1[j], d[j] + penalty.l2[j])
        change = target[j] - y[j]
        if change != 0:
            offset += centring.means[j] * change
            for entry in range(start, stop):
                weight = 1.0 if root_weights is None else root_weights[rows[entry]]
                v[rows[entry]] += change * weight * values[entry]
    return offset
