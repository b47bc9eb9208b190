"""Kernels on sparse columns."""

from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

UNSORTED, BROKEN = 1, 2


class Csc(NamedTuple):
    """Compressed sparse columns. Unsigned indices spare the kernels a test for negative ones."""

    starts: Array
    rows: Array
    values: Array


@kernel
def inspect(starts: Array, rows: Array, height: int, stored: int) -> int:
    """BROKEN if an index is out of range, UNSORTED if they do not rise within each column, and else 0."""
    falls_at_starts, count = 0, np.int64(starts[-1])
    for k in range(len(starts) - 1):
        start = np.int64(starts[k])
        if starts[k] > starts[k + 1] or starts[k + 1] > stored:
            return BROKEN
        if start > 0 and starts[k] < starts[k + 1]:
            falls_at_starts += rows[start] <= rows[start - 1]
    prefer_wide_vectors()
    falls, outside, later = 0, np.int64(count > 0 and rows[0] >= np.uint64(height)), rows[1:count]
    for i in range(len(later)):
        falls += later[i] <= rows[i]
        outside += later[i] >= np.uint64(height)
    return BROKEN if outside else UNSORTED if falls > falls_at_starts else 0


@kernel
def dots(A: Csc, columns: Array, r: Array, out: Array) -> None:
    starts, rows, values = A
    for j in range(len(columns)):
        out[j] = column_dot(rows, values, starts[columns[j]], starts[columns[j] + 1], r)


@kernel
def column_dot(rows: Array, values: Array, start: int, stop: int, r: Array) -> Any:
    """One column's product with r. Four scalar sums beat the vector gathers that the compiler would choose."""
    entry, end = np.uint64(start), np.uint64(stop)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    t0 = t1 = t2 = t3 = r.dtype.type(0)
    while entry + four <= end:
        t0 += values[entry] * r[rows[entry]]
        t1 += values[entry + one] * r[rows[entry + one]]
        t2 += values[entry + two] * r[rows[entry + two]]
        t3 += values[entry + three] * r[rows[entry + three]]
        entry += four
    while entry < end:
        t0 += values[entry] * r[rows[entry]]
        entry += one
    return (t0 + t1) + (t2 + t3)


@kernel
def combine(A: Csc, columns: Array, factors: Array, out: Array) -> None:
    starts, rows, values = A
    for j in range(len(columns)):
        k, factor = columns[j], factors[j]
        if factor != 0:
            for entry in range(starts[k], starts[k + 1]):
                out[rows[entry]] += factor * values[entry]


@kernel
def dots_by_task(A: Csc, columns: Array, r: Array, out: Array) -> None:
    starts, rows, values = A
    for j in range(len(columns)):
        for task in range(r.shape[1]):
            out[j, task] = 0
        for entry in range(starts[columns[j]], starts[columns[j] + 1]):
            value, row = values[entry], rows[entry]
            for task in range(r.shape[1]):
                out[j, task] += value * r[row, task]


@kernel
def combine_by_task(A: Csc, columns: Array, factors: Array, out: Array) -> None:
    starts, rows, values = A
    for j in range(len(columns)):
        for entry in range(starts[columns[j]], starts[columns[j] + 1]):
            value, row = values[entry], rows[entry]
            for task in range(out.shape[1]):
                out[row, task] += value * factors[j, task]


@kernel
def copy_columns(A: Csc, root_weights: Any, columns: Array, factors: Array, places: Array, copy: Csc) -> None:
    """Write these columns, weighted and times their `factors`, into the columns `places` of `copy`."""
    starts, rows, values = A
    for j in range(len(columns)):
        old, new = np.uint64(starts[columns[j]]), copy.starts[places[j]]
        for offset in range(np.uint64(starts[columns[j] + 1]) - old):
            weight = 1.0 if root_weights is None else root_weights[rows[old + offset]]
            copy.rows[new + offset] = rows[old + offset]
            copy.values[new + offset] = values[old + offset] * weight * factors[j]


@kernel
def norms(A: Csc, columns: Array, means: Any, root_weights: Any, total_weight: float, out: Array) -> None:
    """Σ w |a − m|²: the stored entries one by one, and the zeros together."""
    starts, rows, values = A
    for j, k in enumerate(columns):
        norm, weight_of_zeros = 0.0, total_weight
        for entry in range(starts[k], starts[k + 1]):
            value = values[entry] * np.float64(1) if means is None else values[entry] - means[k]
            weight = 1.0 if root_weights is None else root_weights[rows[entry]] ** 2
            norm += weight * (value.real**2 + value.imag**2)
            weight_of_zeros -= weight
        if means is not None and weight_of_zeros > 1e-12 * total_weight:
            norm += weight_of_zeros * abs(means[k]) ** 2
        out[j] = norm


def empty_columns(lengths: Array, height: int, dtype: Any) -> Csc:
    """Room for columns of these `lengths`, with row indices of as few bytes as serve."""
    starts = np.append(0, np.cumsum(lengths)).astype(np.uint64)
    return Csc(starts, np.empty(starts[-1], np.uint16 if height <= 2**16 else np.uint32), np.empty(starts[-1], dtype))
