"""The loops behind `members`, dense and sparse."""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import dense_kernels
from spca_mpi.regression.blocks.sparse import column_dot
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: The most members in a sparse panel.
SPARSE_PANEL = 32
#: Rows that are worked on at a time, so that their vector, or their part of a sparse panel, stays in cache.
_VECTOR_TILE, SPARSE_TILE = 4096, 256


@kernel
def in_units(vector: Array, scale: float, out: Array) -> float:
    """Returns the vector's squared length."""
    prefer_wide_vectors()
    square = 0.0
    for i in range(len(vector)):
        out[i] = vector[i] * (1 / scale)
        square += vector[i] * vector[i]
    return square


@kernel
def dense_dots(
    levels: Array, columns: Array, steps: Array, scale: float, start: int, stop: int, vector: Array, out: Array
) -> None:
    """These members' products with a single-precision `vector` in units of `scale`."""
    dense_kernels.dots(levels, columns[start:stop], vector, out[start:stop])
    for j in range(start, stop):
        out[j] *= steps[j] * scale


@kernel
def dense_combine(
    levels: Array,
    columns: Array,
    steps: Array,
    factors: Array,
    scale: float,
    start: int,
    stop: int,
    scratch: Array,
    out: Array,
) -> None:
    """These rows of the members' combination, summed in single precision and in units of `scale`.

    It takes four moving members at a time, and runs backwards, to start on those that `dense_dots` left in cache.
    """
    prefer_wide_vectors()
    single = np.float32
    for top in range(start, stop, _VECTOR_TILE):
        bottom = min(top + _VECTOR_TILE, stop)
        total, written = scratch[top:bottom], out[top:bottom]
        for i in range(len(total)):
            total[i] = 0
        waiting = k0 = k1 = k2 = k3 = 0
        c0 = c1 = c2 = c3 = single(0)
        for j in range(len(columns) - 1, -1, -1):
            if factors[j] != 0:
                k0, k1, k2, k3 = columns[j], k0, k1, k2
                c0, c1, c2, c3 = single(factors[j] * steps[j] / scale), c0, c1, c2
                waiting += 1
            if waiting == 4 or (waiting and j == 0):
                a0, a1, a2, a3 = levels[k0, top:], levels[k1, top:], levels[k2, top:], levels[k3, top:]
                for i in range(len(total)):
                    total[i] += c0 * single(a0[i]) + c1 * single(a1[i]) + c2 * single(a2[i]) + c3 * single(a3[i])
                waiting = 0
                c0 = c1 = c2 = c3 = single(0)
        for i in range(len(total)):
            written[i] = scale * total[i]


@kernel
def copy_columns(
    starts: Array,
    rows: Array,
    values: Array,
    root_weights: Any,
    columns: Array,
    lengths: Array,
    new_starts: Array,
    new_rows: Array,
    new_values: Array,
) -> None:
    for j in range(len(columns)):
        old, factor = np.uint64(starts[columns[j]]), 1 / lengths[j]
        for offset in range(new_starts[j + 1] - new_starts[j]):
            weight = 1.0 if root_weights is None else root_weights[rows[old + offset]]
            new_rows[new_starts[j] + offset] = rows[old + offset]
            new_values[new_starts[j] + offset] = values[old + offset] * weight * factor


@kernel
def sparse_dots(
    starts: Array, rows: Array, values: Array, lengths: Array, vector: Array, start: int, stop: int, out: Array
) -> None:
    for j in range(start, stop):
        out[j] = lengths[j] * column_dot(rows, values, starts[j], starts[j + 1], vector)


@kernel
def sparse_combine(
    starts: Array, rows: Array, values: Array, lengths: Array, factors: Array, start: int, stop: int, out: Array
) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(start, stop):
        factor = factors[j] * lengths[j]
        if factor != 0:
            for entry in range(starts[j], starts[j + 1]):
                out[rows[entry]] += factor * values[entry]


@kernel
def sparse_gram(
    starts: Array, rows: Array, values: Array, tile: Array, cursors: Array, ends: Array, out: Array
) -> None:
    """The products of a panel's columns. Bands of rows are spread into `tile`, which is left all zero."""
    prefer_wide_vectors()
    count, nowhere = len(starts) - 1, np.int64(2**62)
    for j in range(count):
        cursors[j] = starts[j]
    top = np.int64(0)
    while top < nowhere:
        next_top = nowhere
        for j in range(count):
            entry = cursors[j]
            while entry < starts[j + 1] and rows[entry] < top + SPARSE_TILE:
                tile[rows[entry] - top, j] = values[entry]
                entry += np.uint64(1)
            ends[j] = entry
            if entry < starts[j + 1]:
                next_top = min(next_top, np.int64(rows[entry]))
        for j in range(count):
            for entry in range(cursors[j], ends[j]):
                value, row = values[entry], np.uint64(rows[entry] - top)
                for other in range(SPARSE_PANEL):
                    out[j, other] += value * tile[row, other]
        for j in range(count):
            for entry in range(cursors[j], ends[j]):
                tile[rows[entry] - top, j] = 0.0
            cursors[j] = ends[j]
        top = next_top
