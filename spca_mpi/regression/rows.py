"""Small sums over vectors, and over matrices with a column for each task."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel


def product(one: Array, other: Array) -> float:
    return float(np.vdot(one, other).real)


def square(vector: Array) -> float:
    return float(np.vdot(vector, vector).real)


def by_row(factors: Array, like: Array) -> Array:
    """A number for each row, in the shape that multiplies `like`."""
    return factors if like.ndim == 1 else factors[:, None]


def as_matrix(array: Array) -> Array:
    """A vector as one column."""
    return array[:, None] if array.ndim == 1 else array


def row_sizes(array: Array) -> Array:
    """The length of each row."""
    if array.ndim == 1:
        return np.abs(array)
    out = np.empty(len(array))
    _lengths(np.ascontiguousarray(array).view(float), out)
    return out


def nonzero_rows(array: Array) -> Array:
    return ((array if array.ndim == 1 else row_sizes(array)) != 0).nonzero()[0]


@kernel
def _lengths(matrix: Array, out: Array) -> None:
    for row in range(len(matrix)):
        total = 0.0
        for place in range(matrix.shape[1]):
            total += matrix[row, place] * matrix[row, place]
        out[row] = np.sqrt(total)
