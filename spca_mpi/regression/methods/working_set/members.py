"""A rank's members of the working set as a matrix of their own: its products, and the Gram matrices of its panels.

A panel is a run of neighbouring members. Dense members are read from the shadow, in single precision.
"""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression.blocks import DenseBlock, SparseBlock
from spca_mpi.regression.methods.working_set import member_kernels as kernels
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.runtime.simd import singles

#: The most members in a panel. Wider panels save steps, and cost more to multiply and to solve on.
DENSE_PANEL, SPARSE_PANEL = 128, kernels.SPARSE_PANEL
#: Rows of a panel's Gram matrix are padded to a multiple of this, so that vector loops leave no remainder.
_PADDING = 32
#: Rows of a dense panel that are multiplied at a time, so that they stay in cache.
_DENSE_TILE = 1024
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


def members_of(problem: InnerProblem) -> Members:
    block = problem.block
    if isinstance(block, SparseBlock):
        return _SparseMembers(block, problem.columns, problem.norms, problem.scale)
    assert isinstance(block, DenseBlock)
    return _DenseMembers(block, problem.columns, problem.scale)


class _DenseMembers(Members):
    def __init__(self, block: DenseBlock, columns: Array, scale: float) -> None:
        super().__init__(len(columns), DENSE_PANEL, scale)
        shadow = block.require_shadow()
        self.team, self.columns = block.team, shadow.places(columns)
        self.levels, self.steps = shadow.levels, shadow.steps[self.columns]
        self._entries = block.entries(columns) / 2  # a level costs about half of an entry
        self._bytes = block.entries(columns) * shadow.levels.itemsize
        self._single = singles(block.rows)

    def image(self, step: Array, out: Array) -> None:
        def add_up(rows: slice) -> None:
            kernels.dense_combine(
                self.levels, self.columns, self.steps, step, self.scale, rows.start, rows.stop, self._single, out
            )

        count_pass(self._bytes)
        self.team.split(add_up, len(out), self._entries)

    def products(self, image: Array, out: Array) -> float:
        def multiply(part: slice) -> None:
            kernels.dense_dots(
                self.levels, self.columns, self.steps, self.scale, part.start, part.stop, self._single, out
            )

        square = kernels.in_units(image, self.scale, self._single)
        count_pass(self._bytes)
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
        kernels.copy_columns(*block.arrays, block.pending_weights, columns, self.lengths, *self.arrays)
        self._bytes = sum(array.nbytes for array in self.arrays)

    def image(self, step: Array, out: Array) -> None:
        def add_up(part: int) -> Array:
            total, members = np.empty(len(out)) if part else out, self._slices[part]
            kernels.sparse_combine(*self.arrays, self.lengths, step, members.start, members.stop, total)
            return total

        count_pass(self._bytes)
        for other in self.block.team.map(add_up, len(self._slices))[1:]:
            out += other
        if self.shifts is not None:
            out -= (self.shifts @ step) * self.ones

    def products(self, image: Array, out: Array) -> float:
        def multiply(part: int) -> None:
            kernels.sparse_dots(
                *self.arrays, self.lengths, image, self._slices[part].start, self._slices[part].stop, out
            )

        count_pass(self._bytes)
        self.block.team.map(multiply, len(self._slices))
        if self.shifts is not None:
            out -= (self.ones @ image) * self.shifts
        return float(image @ image)

    def grams(self) -> Array:
        out = np.zeros((len(self.lengths), SPARSE_PANEL))
        tile, cursors = np.zeros((kernels.SPARSE_TILE, SPARSE_PANEL)), np.empty((2, SPARSE_PANEL), np.uint64)
        starts, rows, values = self.arrays
        total_weight = self.ones @ self.ones
        for first, last in pairwise(self.edges.tolist()):
            kernels.sparse_gram(starts[first : last + 1], rows, values, tile, cursors[0], cursors[1], out[first:last])
            gram = out[first:last, : last - first]
            gram *= np.outer(self.lengths[first:last], self.lengths[first:last])
            if self.shifts is not None:
                gram -= total_weight * np.outer(self.shifts[first:last], self.shifts[first:last])
        return out
