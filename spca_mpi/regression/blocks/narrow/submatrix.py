"""Some narrow columns, decoded in single precision, for an inner solver's steps and for estimates."""

from itertools import pairwise
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.dense import kernels
from spca_mpi.regression.blocks.matrix import MatrixBlock, Submatrix
from spca_mpi.runtime.simd import singles

#: Rows of a panel that are decoded at a time, so that they stay in cache.
_PANEL_TILE = 2048


class NarrowSubmatrix(Submatrix):
    """For one real task. `centred` is Ã but for its row weights, which go onto the vectors instead."""

    panel = tuning.SPARSE_PANEL

    def __init__(self, block: MatrixBlock, centred: Any, columns: Array) -> None:
        super().__init__(block, columns)
        self._centred, self._roots = centred, block.root_weights

    def image(self, step: Array) -> Array:
        moving = step.nonzero()[0]
        columns, (factors, unit) = self.columns[moving], _in_singles(step[moving])

        def add_up(part: slice) -> Array:
            out = singles(self.block.rows)[: self.block.rows]
            kernels.combine(self._centred, columns[part], factors[part], out)
            return out

        first, *others = self.block.split(add_up, columns)
        return self._weighted(np.multiply(sum(others, first), unit, dtype=float))

    def products(self, image: Array) -> Array:
        (vector, unit), out = _in_singles(self._weighted(image)), np.empty(len(self.columns))
        self.block.split(lambda part: kernels.dots(self._centred, self.columns[part], vector, out[part]), self.columns)
        return out * unit

    def panel_grams(self, edges: Array, out: Array) -> None:
        rows = self.block.rows
        roots, unit = _in_singles(self._weighted(np.ones(rows)))

        def multiply(panels: slice) -> None:
            for first, last in pairwise(edges[panels.start : panels.stop + 1].tolist()):
                gram = out[first:last, : last - first]
                for top in range(0, rows, _PANEL_TILE):
                    tile = np.empty((last - first, min(_PANEL_TILE, rows - top)), np.float32)
                    kernels.decode(self._centred, self.columns[first:last], top, tile)
                    if self._roots is not None:
                        tile *= roots[top : top + _PANEL_TILE]
                    gram += tile @ tile.T
                gram *= unit**2

        self.block.team.split(multiply, len(edges) - 1, self.block.entries(self.columns))

    def _weighted(self, vector: Array) -> Array:
        return vector if self._roots is None else vector * self._roots


def _in_singles(vector: Array) -> tuple[Array, float]:
    """The vector in float32, in a unit that keeps it in range; and that unit."""
    unit, out = float(np.abs(vector).max(initial=0.0)) or 1.0, singles(len(vector))[: len(vector)]
    np.divide(vector, unit, out=out)
    return out, unit
