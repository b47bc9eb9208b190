"""A compact copy of some sparse columns, for an inner solver's steps. Its passes are bound by memory."""

from itertools import pairwise

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.matrix import MatrixBlock, Submatrix
from spca_mpi.regression.blocks.sparse import kernels
from spca_mpi.regression.blocks.sparse.kernels import Csc
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: The copy keeps double precision if centring takes off more than this many times a column's squared norm.
_HEAVY_CENTRING = 100
#: Rows of a panel that are spread into a dense tile at a time.
_TILE = 256


class CompactSubmatrix(Submatrix):
    """The columns are weighted and of unit length, in as few bytes as serve. Threads take the `parts`.

    They are those of A, which still lacks the factors `weights` on its rows.
    """

    panel = tuning.SPARSE_PANEL

    def __init__(
        self, block: MatrixBlock, A: Csc, weights: Array | None, columns: Array, norms: Array, parts: list[slice]
    ) -> None:
        super().__init__(block, columns)
        self._lengths, self._parts, self._places = np.sqrt(norms), parts, np.arange(len(columns))
        self._means = None if block.means is None else block.means[columns]
        is_heavy = False
        if self._means is not None:
            self._ones = np.ones(block.rows) if block.root_weights is None else block.root_weights
            is_heavy = bool((block.band.total(block.total_weight()) * self._means**2 > _HEAVY_CENTRING * norms).any())
        sizes = A.starts[columns + 1] - A.starts[columns]
        self._copy = kernels.empty_columns(sizes, block.rows, np.float64 if is_heavy else np.float32)
        kernels.copy_columns(A, weights, columns, 1 / self._lengths, self._places, self._copy)
        self._bytes = sum(array.nbytes for array in self._copy)

    def image(self, step: Array) -> Array:
        factors = step * self._lengths

        def add_up(index: int) -> Array:
            out, part = np.zeros(self.block.rows), self._parts[index]
            kernels.combine(self._copy, self._places[part], factors[part], out)
            return out

        count_pass(self._bytes)
        out, *others = self.block.team.map(add_up, len(self._parts))
        for other in others:
            out += other
        if self._means is not None:
            out -= (self._means @ step) * self._ones
        return out

    def products(self, image: Array) -> Array:
        out = np.empty(len(self.columns))

        def multiply(index: int) -> None:
            kernels.dots(self._copy, self._places[self._parts[index]], image, out[self._parts[index]])

        count_pass(self._bytes)
        self.block.team.map(multiply, len(self._parts))
        out *= self._lengths
        if self._means is not None:
            out -= (self._ones @ image) * self._means
        return out

    def panel_grams(self, edges: Array, out: Array) -> None:
        starts, rows, values = self._copy
        tile, cursors = np.zeros((_TILE, self.panel)), np.empty((2, self.panel), np.uint64)
        for first, last in pairwise(edges.tolist()):
            _panel_gram(starts[first : last + 1], rows, values, tile, *cursors, out[first:last])
            gram, lengths = out[first:last, : last - first], self._lengths[first:last]
            gram *= np.outer(lengths, lengths)
            if self._means is not None:
                gram -= self.block.total_weight() * np.outer(self._means[first:last], self._means[first:last])


@kernel
def _panel_gram(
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
            while entry < starts[j + 1] and rows[entry] < top + _TILE:
                tile[rows[entry] - top, j] = values[entry]
                entry += np.uint64(1)
            ends[j] = entry
            if entry < starts[j + 1]:
                next_top = min(next_top, np.int64(rows[entry]))
        for j in range(count):
            for entry in range(cursors[j], ends[j]):
                value, row = values[entry], np.uint64(rows[entry] - top)
                for other in range(min(tuning.SPARSE_PANEL, out.shape[1])):
                    out[j, other] += value * tile[row, other]
        for j in range(count):
            for entry in range(cursors[j], ends[j]):
                tile[rows[entry] - top, j] = 0.0
            cursors[j] = ends[j]
        top = next_top
