"""Some dense columns in single precision, for an inner solver's steps. Images are summed in units of a `scale`."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.dense import kernels
from spca_mpi.regression.blocks.dense.quantized import Quantized
from spca_mpi.regression.blocks.matrix import MatrixBlock, Submatrix, pass_cost
from spca_mpi.regression.rows import as_matrix, by_row
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors
from spca_mpi.runtime.simd import singles
from spca_mpi.runtime.threads import T

#: Rows that are worked on at a time, so that their part of a vector, or of a panel, stays in cache.
_VECTOR_TILE, _PANEL_TILE = 4096, 1024


class QuantizedSubmatrix(Submatrix):
    """On the 16-bit copy, for one real task."""

    def __init__(self, block: MatrixBlock, copy: Quantized, columns: Array, scale: float) -> None:
        super().__init__(block, columns)
        self._levels, self._places, self._scale = copy.levels, copy.places(columns), scale
        self._steps, self._single = copy.steps[self._places], singles(block.rows)

    def image(self, step: Array) -> Array:
        out, factors = np.empty(self.block.rows), step * (self._steps / self._scale)

        def add_up(rows: slice) -> None:
            _combine(self._levels, self._places, factors, rows.start, rows.stop, self._single)
            np.multiply(self._single[rows], self._scale, out=out[rows], dtype=float)

        self._split(add_up, len(out))
        return out

    def products(self, image: Array) -> Array:
        out = np.empty(len(self.columns))
        np.multiply(image, 1 / self._scale, out=self._single[: len(image)])
        self._split(lambda part: kernels.dots(self._levels, self._places[part], self._single, out[part]), len(out))
        return out * (self._steps * self._scale)

    def panel_grams(self, edges: Array, out: Array) -> None:
        def multiply(panels: slice) -> None:
            for first, last in pairwise(edges[panels.start : panels.stop + 1].tolist()):
                gram, steps = out[first:last, : last - first], self._steps[first:last]
                for top in range(0, self.block.rows, _PANEL_TILE):
                    tile = self._levels[self._places[first:last], top : top + _PANEL_TILE].astype(np.float32)
                    gram += tile @ tile.T
                gram *= np.outer(steps, steps)

        self._split(multiply, len(edges) - 1)

    def _split(self, task: Callable[[slice], T], count: int, cost: float = 0.5) -> list[T]:
        """`cost` is that of a level, in entries of a pass."""
        entries = self.block.entries(self.columns)
        count_pass(entries * self._levels.itemsize)
        return self.block.team.split(task, count, cost * entries)


class FewTasksSubmatrix(QuantizedSubmatrix):
    """The same, for real tasks that are too few for BLAS."""

    def image(self, step: Array) -> Array:
        factors = step.T * (self._steps / self._scale)

        def add_up(part: slice) -> Array:
            out, own = self._by_task(len(factors)), factors[:, part].astype(np.float32, order="C")
            kernels.combine_by_task(self._levels, self._places[part], own, out)
            return out

        first, *others = self._split(add_up, len(self.columns), pass_cost(len(factors)))
        return sum(others, first).T[: self.block.rows].astype(float, order="C") * self._scale

    def products(self, image: Array) -> Array:
        by_task = self._by_task(image.shape[1])
        by_task[:, : len(image)] = image.T / self._scale

        def multiply(part: slice) -> Array:
            out = np.empty((len(by_task), part.stop - part.start))
            kernels.dots_by_task(self._levels, self._places[part], by_task, out)
            return out

        found = np.hstack(self._split(multiply, len(self.columns), pass_cost(len(by_task))))
        return (found * (self._steps * self._scale)).T.copy()

    def _by_task(self, tasks: int) -> Array:
        return np.zeros((tasks, self._levels.shape[1]), np.float32)


class BlasSubmatrix(Submatrix):
    """For many tasks, or complex ones: a float32 copy of the columns at unit length. Each thread copies its own."""

    def __init__(self, block: MatrixBlock, columns: Array, norms: Array, scale: float, x: Array) -> None:
        super().__init__(block, columns)
        self._scale, self._lengths = scale, np.sqrt(norms)[:, None]
        self._double = x.dtype if block.is_complex else np.dtype(float)
        self._single = np.complex64 if block.is_complex else np.float32

        def copy(part: slice) -> tuple[slice, Array]:
            own, lengths, count = columns[part], self._lengths[part], 1 + tuning.CACHED_ENTRIES // 2 // block.rows
            out = np.empty((len(own), block.rows), self._single)
            for band in (slice(first, first + count) for first in range(0, len(own), count)):
                np.multiply(block.columns(own[band]), 1 / lengths[band], out=out[band])
            return part, out

        self._parts = block.split(copy, columns, x[:1].size)

    def image(self, step: Array) -> Array:
        factors = self._narrow(as_matrix(step) * self._lengths)
        first, *others = self._each(lambda part, columns: factors[part].T @ columns)  # faster than its transpose
        return self._wide(sum(others, first).T, step)

    def products(self, image: Array) -> Array:
        narrow = self._narrow(as_matrix(image).conj())
        found = self._wide(np.concatenate(self._each(lambda part, columns: columns @ narrow)), image)
        return found.conj() * by_row(self._lengths[:, 0], found)

    def _each(self, task: Callable[[slice, Array], Array]) -> list[Array]:
        count_pass(sum(columns.nbytes for _, columns in self._parts))
        return self.block.team.map(lambda index: task(*self._parts[index]), len(self._parts))

    def _narrow(self, matrix: Array) -> Array:
        return (matrix / self._scale).view(self._double).astype(self._single)

    def _wide(self, matrix: Array, like: Array) -> Array:
        return (
            (matrix.astype(self._double, order="C") * self._scale)
            .view(like.dtype)
            .reshape(len(matrix), *like.shape[1:])
        )


@kernel
def _combine(levels: Array, columns: Array, factors: Array, start: int, stop: int, out: Array) -> None:
    """Set these rows of `out` to the columns' combination, summed in float32.

    It takes four moving columns at a time, and runs backwards, to start on those that `kernels.dots` left in cache.
    """
    prefer_wide_vectors()
    single = np.float32
    for top in range(start, stop, _VECTOR_TILE):
        total = out[top : min(top + _VECTOR_TILE, stop)]
        for i in range(len(total)):
            total[i] = 0
        waiting = k0 = k1 = k2 = k3 = 0
        c0 = c1 = c2 = c3 = single(0)
        for j in range(len(columns) - 1, -1, -1):
            if factors[j] != 0:
                k0, k1, k2, k3 = columns[j], k0, k1, k2
                c0, c1, c2, c3 = single(factors[j]), c0, c1, c2
                waiting += 1
            if waiting == 4 or (waiting and j == 0):
                a0, a1, a2, a3 = levels[k0, top:], levels[k1, top:], levels[k2, top:], levels[k3, top:]
                for i in range(len(total)):
                    total[i] += c0 * single(a0[i]) + c1 * single(a1[i]) + c2 * single(a2[i]) + c3 * single(a3[i])
                waiting = 0
                c0 = c1 = c2 = c3 = single(0)
