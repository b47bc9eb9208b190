"""Small sums over vectors, and over matrices with a column for each task."""

import numpy as np

from spca_mpi.core.checks import Array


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
    parts = np.ascontiguousarray(array).view(float)
    return np.sqrt(np.einsum("ij,ij->i", parts, parts))


def nonzero_rows(array: Array) -> Array:
    return np.flatnonzero(array != 0 if array.ndim == 1 else array.any(axis=1))
