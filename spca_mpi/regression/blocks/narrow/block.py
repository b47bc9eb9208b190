"""What the narrow blocks share.

They are smaller than a 16-bit copy would be, so they make none. The dense kernels decode their entries as they read
them: in float64 for exact products, and in float32, with the columns centred, for estimates and steps.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.dense import kernels
from spca_mpi.regression.blocks.dense.quantized import Quantized
from spca_mpi.regression.blocks.dense.sweep import part_sweeper
from spca_mpi.regression.blocks.matrix import Coordinates, MatrixBlock, Submatrix, Sweep, side_by_side
from spca_mpi.regression.blocks.narrow.submatrix import NarrowSubmatrix
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel


class NarrowBlock(MatrixBlock):
    can_sweep = True
    stored: Any  #: A, in a form of `runtime.narrow`
    _centred: tuple[Array | None, Any] = (None, None)

    @abstractmethod
    def less(self, shifts: Array) -> Any:
        """`stored`, less a number for each column. It shares the entries."""

    def centred(self) -> Any:
        """Ã, but for its row weights, in the form of `stored`."""
        if self.means is None:
            return self.stored
        if self._centred[0] is not self.means:
            self._centred = (self.means, self.less(self.means))
        return self._centred[1]

    def shifted(self, offsets: Array) -> "NarrowBlock":
        block = self.view(None, centre=False)
        block.stored = self.less(offsets)
        return block

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        if b.dtype.kind == "c":
            return super().survey(b, for_sweeps)
        return self._survey(self.all_columns, b)

    def squared_norms(self, columns: Array) -> Array:
        return self._survey(columns, np.zeros(self.rows))[0]

    def _survey(self, columns: Array, b: Array) -> tuple[Array, Array]:
        roots = np.ones(self.rows) if self.root_weights is None else self.root_weights
        centred, vectors, (norms, products) = self.centred(), (roots**2, roots * b), np.empty((2, len(columns)))
        self.split(lambda part: _survey_columns(centred, columns[part], *vectors, norms[part], products[part]), columns)
        return norms, products

    @property
    def has_estimates(self) -> bool:
        return True

    def estimate(self, r: Array, columns: Array, lengths: Array, values: Array, errors: Array) -> None:
        values[columns] = NarrowSubmatrix(self, self.centred(), columns).products(r)
        errors[columns] = kernels.rounding_of_singles(self.rows) * np.sqrt(r @ r) * lengths[columns]

    def sweeper(self, problem: Coordinates, scale: float, shuffled: bool) -> Sweep:
        roots = np.ones(self.rows) if self.root_weights is None else self.root_weights
        step = float(roots.max())
        roots, weights = roots / step, simd.singles(self.rows)
        weights[: self.rows] = roots**2

        entries, levels = self.entries(problem.columns), Quantized(self.centred(), np.full(self.width, step))
        parts = 1 if shuffled else self.team.parts(tuning.DENSE_SWEEP_WEIGHT * entries)
        sweep_part = part_sweeper(levels, problem, parts, scale, shuffled, weights)
        sweep = side_by_side(self, sweep_part, parts, entries * self.entry_bytes)
        if self.root_weights is None:
            return sweep
        return lambda y, image, target: roots * sweep(y, roots * image, target)

    def submatrix(self, columns: Array, norms: Array, scale: float, x: Array) -> Submatrix:
        if x.ndim == 1 and x.dtype.kind == "f":
            return NarrowSubmatrix(self, self.centred(), columns)
        return super().submatrix(columns, norms, scale, x)

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        start, stop, _ = rows.indices(self.rows)
        top = start - start % simd.padded(1)
        out = np.empty((len(columns), stop - top))
        self.team.split(lambda part: kernels.decode(self.stored, columns[part], top, out[part]), len(out), out.size)
        return np.ascontiguousarray(out[:, start - top :])

    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        by_task = _by_task(r)
        found = np.empty((len(by_task), len(columns)))
        kernels.dots_by_task(self.stored, columns, by_task, found)
        _as_real(out)[:] = found.T

    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        by_task = _by_task(out)
        kernels.combine_by_task(self.stored, columns, _by_task(factors), by_task)
        _as_real(out)[:] = by_task.T


def _as_real(array: Array) -> Array:
    """A view with a column for each task. A complex task is two real ones."""
    return (array[:, None] if array.ndim == 1 else array).view(float)


def _by_task(array: Array) -> Array:
    return np.ascontiguousarray(_as_real(np.ascontiguousarray(array)).T)


@kernel
def _survey_columns(stored: Any, columns: Array, weights: Array, b: Array, norms: Array, products: Array) -> None:
    """Each column's squared norm under these weights, and its product with b."""
    for j in range(len(columns)):
        column = stored[columns[j]]
        norm = product = simd.zeros(b)
        for i in range(0, len(b), simd.width(norm)):
            left = len(b) - i
            entries = simd.load(column, i, left, norm)
            norm += entries * entries * simd.load(weights, i, left, norm)
            product += entries * simd.load(b, i, left, norm)
        norms[j], products[j] = simd.total(norm), simd.total(product)
