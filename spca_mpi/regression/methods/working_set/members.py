"""A rank's members of the working set as a matrix of their own: its products, and the Gram matrices of its panels.

A panel is a run of neighbouring members. Dense members are read from the shadow, in single precision.
"""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block, DenseBlock, SparseBlock, dense_kernels
from spca_mpi.regression.blocks.sparse import column_dot
from spca_mpi.regression.methods.working_set.descent import aligned
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: The most members in a panel. Wider panels save steps, and cost more to multiply and to solve on.
DENSE_PANEL, SPARSE_PANEL = 128, 32
#: Rows of a panel's Gram matrix are padded to a multiple of this, so that vector loops leave no remainder.
_PADDING = 32
#: Rows that are worked on at a time, so that their vector, or their part of a panel, stays in cache.
_VECTOR_TILE, _DENSE_TILE, _SPARSE_TILE = 4096, 1024, 256
#: Sparse members keep double precision if centring takes off more than this many times their squared norm.
_HEAVY_CENTRING = 100


class Members(ABC):
    """Panel p holds the members ``edges[p]`` to ``edges[p + 1]``. `scale` is the rough size of the images."""

    def __init__(self, count: int, widest: int, scale: float) -> None:
        panels, self.scale = -(-count // widest), scale
        self.edges = count * np.arange(panels + 1) // max(panels, 1)
        self.width = -(-count // (max(panels, 1) * _PADDING)) * _PADDING

    @abstractmethod
    def image(self, step: Array, out: Array) -> None:
        """Write the members' combination with these factors."""

    @abstractmethod
    def products(self, image: Array, out: Array) -> float:
        """Write each member's product with a vector, and return the vector's with itself."""

    @abstractmethod
    def grams(self) -> Array:
        """(members, `width`): each member's products with those of its panel."""


def members_of(block: Block, problem: InnerProblem) -> Members:
    if isinstance(block, SparseBlock):
        return _SparseMembers(block, problem.columns, problem.norms, problem.scale)
    assert isinstance(block, DenseBlock)
    return _DenseMembers(block, problem.columns, problem.scale)


class _DenseMembers(Members):
    def __init__(self, block: DenseBlock, columns: Array, scale: float) -> None:
        super().__init__(len(columns), DENSE_PANEL, scale)
        shadow = block.require_shadow()
        self.team, self.columns = block.team, columns
        self.levels, self.steps = shadow.levels, shadow.steps[columns]
        self._entries = block.entries(columns) / 2  # a level costs about half of an entry
        self._single = aligned(block.rows)

    def image(self, step: Array, out: Array) -> None:
        def add_up(rows: slice) -> None:
            _combine(self.levels, self.columns, self.steps, step, self.scale, rows.start, rows.stop, self._single, out)

        self.team.split(add_up, len(out), self._entries)

    def products(self, image: Array, out: Array) -> float:
        def multiply(part: slice) -> None:
            _dots(self.levels, self.columns, self.steps, self.scale, part.start, part.stop, self._single, out)

        square = _in_units(image, self.scale, self._single)
        self.team.split(multiply, len(out), self._entries)
        return square

    def grams(self) -> Array:
        out = np.zeros((len(self.columns), self.width))

        def multiply(panels: slice) -> None:
            for first, last in pairwise(self.edges[panels.start : panels.stop + 1].tolist()):
                gram, steps = out[first:last, : last - first], self.steps[first:last]
                for top in range(0, len(self._single), _DENSE_TILE):
                    tile = self.levels[self.columns[first:last], top : top + _DENSE_TILE].astype(np.float32)
                    gram += tile @ tile.T
                gram *= np.outer(steps, steps)

        self.team.split(multiply, len(self.edges) - 1, self._entries)
        return out


class _SparseMembers(Members):
    """A copy of the members, weighted and of unit length, in as few bytes as serve: passes are bound by memory."""

    def __init__(self, block: SparseBlock, columns: Array, norms: Array, scale: float) -> None:
        super().__init__(len(columns), SPARSE_PANEL, scale)
        self.block, self.lengths = block, np.sqrt(norms)
        self._slices = block.even_slices(columns)
        #: Centring takes ``shifts[j] * ones`` off member j.
        self.shifts = None if block.means is None else block.means[columns]
        self.ones, heavy = np.empty(0), False
        if self.shifts is not None:
            self.ones = np.ones(block.rows) if block.root_weights is None else block.root_weights
            heavy = bool(((self.ones @ self.ones) * self.shifts**2 > _HEAVY_CENTRING * norms).any())
        starts = np.append(0, np.cumsum(block.lengths[columns])).astype(np.uint64)
        rows = np.empty(starts[-1], np.uint16 if block.rows <= 2**16 else np.uint32)
        self.arrays = (starts, rows, np.empty(starts[-1], np.float64 if heavy else np.float32))
        _copy_columns(*block.arrays, block.root_weights, columns, self.lengths, *self.arrays)

    def image(self, step: Array, out: Array) -> None:
        def add_up(part: int) -> Array:
            total, members = np.empty(len(out)) if part else out, self._slices[part]
            _sparse_combine(*self.arrays, self.lengths, step, members.start, members.stop, total)
            return total

        for other in self.block.team.map(add_up, len(self._slices))[1:]:
            out += other
        if self.shifts is not None:
            out -= (self.shifts @ step) * self.ones

    def products(self, image: Array, out: Array) -> float:
        def multiply(part: int) -> None:
            _sparse_dots(*self.arrays, self.lengths, image, self._slices[part].start, self._slices[part].stop, out)

        self.block.team.map(multiply, len(self._slices))
        if self.shifts is not None:
            out -= (self.ones @ image) * self.shifts
        return float(image @ image)

    def grams(self) -> Array:
        out = np.zeros((len(self.lengths), SPARSE_PANEL))
        tile, cursors = np.zeros((_SPARSE_TILE, SPARSE_PANEL)), np.empty((2, SPARSE_PANEL), np.uint64)
        starts, rows, values = self.arrays
        total_weight = self.ones @ self.ones
        for first, last in pairwise(self.edges.tolist()):
            _sparse_gram(starts[first : last + 1], rows, values, tile, cursors[0], cursors[1], out[first:last])
            gram = out[first:last, : last - first]
            gram *= np.outer(self.lengths[first:last], self.lengths[first:last])
            if self.shifts is not None:
                gram -= total_weight * np.outer(self.shifts[first:last], self.shifts[first:last])
        return out


@kernel
def _in_units(vector: Array, scale: float, out: Array) -> float:
    """Returns the vector's squared length."""
    prefer_wide_vectors()
    square = 0.0
    for i in range(len(vector)):
        out[i] = vector[i] * (1 / scale)
        square += vector[i] * vector[i]
    return square


@kernel
def _dots(
    levels: Array, columns: Array, steps: Array, scale: float, start: int, stop: int, vector: Array, out: Array
) -> None:
    """These members' products with a single-precision `vector` in units of `scale`."""
    dense_kernels.dots(levels, columns[start:stop], vector, out[start:stop])
    for j in range(start, stop):
        out[j] *= steps[j] * scale


@kernel
def _combine(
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

    It takes four moving members at a time, and runs backwards, to start on those that `_dots` left in cache.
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
def _copy_columns(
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
def _sparse_dots(
    starts: Array, rows: Array, values: Array, lengths: Array, vector: Array, start: int, stop: int, out: Array
) -> None:
    for j in range(start, stop):
        out[j] = lengths[j] * column_dot(rows, values, starts[j], starts[j + 1], vector)


@kernel
def _sparse_combine(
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
def _sparse_gram(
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
            while entry < starts[j + 1] and rows[entry] < top + _SPARSE_TILE:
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
