"""A dense block, stored by columns."""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array, stored_type
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.base import WHY_MASKED, Products, read_only
from spca_mpi.regression.blocks.dense import kernels
from spca_mpi.regression.blocks.dense.one_pass import OnePass
from spca_mpi.regression.blocks.dense.quantized import Quantized
from spca_mpi.regression.blocks.dense.submatrix import BlasSubmatrix, FewTasksSubmatrix, QuantizedSubmatrix
from spca_mpi.regression.blocks.dense.sweep import part_sweeper
from spca_mpi.regression.blocks.matrix import Coordinates, MatrixBlock, Submatrix, Sweep, side_by_side
from spca_mpi.regression.kernels.thresholds import Thresholds
from spca_mpi.runtime import memory
from spca_mpi.runtime.recycling import recycled
from spca_mpi.runtime.simd import padded, singles
from spca_mpi.runtime.threads import Team

#: In units of A: a shifted block and its `Quantized`, with some to spare.
_ROOM_FOR_A_COPY = 1.5
_COPIED_ROWS, _FEWEST_COLUMNS_FOR_BLAS = 256, 32


class DenseBlock(MatrixBlock):
    can_sweep = True

    @classmethod
    def takes(cls, A: Any) -> bool:
        return True

    def __init__(self, A: Any) -> None:
        A = checks.numeric("A", A)
        super().__init__(A)
        dtype = stored_type(A.dtype)
        self._given, self._dtype = A, dtype
        self._is_usable = A.dtype == dtype and A.flags.f_contiguous and A.flags.aligned
        self.entry_bytes, self.is_complex = dtype.itemsize, dtype.kind == "c"
        self.quantized: Quantized | None = None
        self._spares: dict[int, Array] = {}
        self._check_room()

    def _check_room(self) -> None:
        if not self._is_usable:
            require_room_to_transpose(self.rows * self.width * self._dtype.itemsize)

    @cached_property
    def stored(self) -> Array:
        """(K_p, N): a column of A in each row. If that takes a copy, it waits for the team."""
        A = vars(self).pop("_given")
        return read_only(A.T if self._is_usable else transposed(A, self._dtype, self.team))

    def employ(self, team: Team) -> None:
        super().employ(team)
        _ = self.stored  # before there are views, which would each make a copy

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        if self.is_complex or b.dtype.kind == "c":
            return super().survey(b, for_sweeps)
        return self._survey(b, for_sweeps and self.stored.size >= tuning.LARGE_BLOCK)

    def shifted(self, offsets: Array) -> "DenseBlock | None":
        if not memory.has_room(_ROOM_FOR_A_COPY * self.stored.size * offsets.itemsize):
            return None
        return DenseBlock((self.stored - offsets[:, None]).T)

    def masked(self, rows: Array, columns: Array) -> "DenseBlock":
        memory.fits("a copy of A", self.stored.nbytes, WHY_MASKED)
        entries = self.stored * rows
        entries *= columns[:, None]
        return DenseBlock(entries.T)

    def reweighted_for_steps(self, factors: Array, columns: Array, task: int = 0) -> tuple[Self, Array]:
        """Steps read only the 16-bit copy, so that is all of the view. It lasts until its task's next one."""
        view, old = copy.copy(self), self._quantize()
        largest = float(factors.max()) or 1.0
        roots = np.sqrt(factors / largest).astype(np.float32)
        ones = roots if self.root_weights is None else (roots * (self.root_weights / self.root_weights.max()))
        unit = (ones * (self.means is not None) / (np.linalg.norm(ones) or 1.0)).astype(np.float32)
        if task not in self._spares or len(self._spares[task]) < len(columns):
            # fresh pages cost more than filling them
            self._spares[task] = np.zeros((min(2 * len(columns), self.width), padded(self.rows)), np.int16)
        levels, (steps, norms) = self._spares[task][: len(columns)], np.empty((2, len(columns)))
        self.split(
            lambda part: kernels.reweight(
                old.levels, columns[part], roots, unit, levels[part], steps[part], norms[part]
            ),
            columns,
        )
        steps *= old.steps[columns] * np.sqrt(largest)
        view.quantized = Quantized(levels, steps, columns)
        return view, norms * steps**2

    @property
    def has_estimates(self) -> bool:
        return self.quantized is not None

    def estimate(self, r: Array, columns: Array, lengths: Array, values: Array, errors: Array) -> None:
        (levels, steps, _), size = self._quantize(), float(np.sqrt(r @ r)) or 1.0
        unit, sums = singles(self.rows), np.empty(len(columns))
        np.divide(r, size, out=unit[: self.rows])

        def multiply(part: slice) -> None:
            kernels.dots(levels, columns[part], unit, sums[part])
            kernels.rescale_estimates(columns[part], sums[part], steps, lengths, size, self.rows, values, errors)

        count_pass(self.entries(columns) * levels.itemsize)
        self.team.split(multiply, len(columns), self.entries(columns) / 2)

    def sweeper(self, problem: Coordinates, scale: float, shuffled: bool) -> Sweep:
        quantized, entries = self._quantize(), self.entries(problem.columns)
        parts = 1 if shuffled else self.team.parts(tuning.DENSE_SWEEP_WEIGHT * entries)
        sweep_part = part_sweeper(quantized, problem, parts, scale, shuffled)
        return side_by_side(self, sweep_part, parts, entries * quantized.levels.itemsize)

    def submatrix(self, columns: Array, norms: Array, scale: float, x: Array) -> Submatrix:
        if x.ndim == 1 and x.dtype.kind == "f":
            return QuantizedSubmatrix(self, self._quantize(), columns, scale)
        if x.ndim == 2 and _are_few(x):
            return FewTasksSubmatrix(self, self._quantize(), columns, scale)
        return BlasSubmatrix(self, columns, norms, scale, x)

    def fused(self, norms: Array, state: Callable[[], tuple[Array, Thresholds]]) -> Products:
        return OnePass(self, self.stored, norms, state)

    def dense_columns(self) -> Array:
        is_as_stored = self.means is None and self.root_weights is None and self._dtype == np.float64
        return self.stored if is_as_stored else super().dense_columns()

    def as_matrix(self) -> Array:
        return self.stored.T

    def columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        if self.is_complex or rows != slice(None):
            return super().columns(columns, rows)
        out = np.empty((len(columns), self.rows))
        self.split(
            lambda part: kernels.copy(self.stored, columns[part], self.means, self.root_weights, out[part]), columns
        )
        return out

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        return self.stored[columns, rows]

    def _copy_rows(self, rows: Array, out: Array) -> None:
        kernels.copy_rows(self.stored, rows, self.means, self.root_weights, out)

    def _quantize(self) -> Quantized:
        if self.quantized is None:
            self._survey(np.zeros(self.rows), True)
        assert self.quantized is not None
        return self.quantized

    def _survey(self, b: Array, quantizes: bool) -> tuple[Array, Array]:
        norms, products, steps = np.empty((3, self.width))
        levels = recycled((self.width if quantizes else 0, padded(self.rows)), np.int16)
        stored, model, out = (
            self.stored,
            (self.means, self.root_weights),
            kernels.Survey(norms, products, levels, steps),
        )
        count_pass(stored.nbytes + levels.nbytes)
        self.team.split(
            lambda part: kernels.survey(stored, part.start, part.stop, *model, b, out), self.width, stored.size
        )
        self.quantized = Quantized(levels, steps) if quantizes else None
        return norms, products

    def _holding(self, columns: Array) -> tuple[Array, Array]:
        """An array that has these columns as rows, and their places in it. For the tasks of `split`."""
        return self.stored, columns

    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        stored, columns = self._holding(columns)
        if r.ndim == 1:
            return kernels.dots(stored, columns, r, out)
        if _are_few(r):
            by_task = np.empty(out.shape[::-1])
            kernels.dots_by_task(stored, columns, r.T.copy(), by_task)
            return np.copyto(out, by_task.T)
        for band, entries in _bands(stored, columns):
            np.matmul(entries, self._like_entries(r), out=self._like_entries(out[band]))

    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        stored, columns = self._holding(columns)
        if factors.ndim == 1:
            return kernels.combine(stored, columns, factors, out)
        if _are_few(factors):
            by_task = out.T.copy()
            kernels.combine_by_task(stored, columns, factors.T.copy(), by_task)
            return np.copyto(out, by_task.T)
        total = self._like_entries(out)
        for band, entries in _bands(stored, columns):
            total += entries.T @ self._like_entries(factors[band])

    def _like_entries(self, matrix: Array) -> Array:
        """For a real A, a complex task is two real ones."""
        return matrix if self.is_complex else np.ascontiguousarray(matrix).view(float)


def _are_few(tasks: Array) -> bool:
    return tasks.shape[1] <= tuning.FEW_TASKS and tasks.dtype.kind == "f"


def _bands(stored: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
    """Places in `columns`, and those columns' entries: a view if they are neighbours."""
    count = max(tuning.CACHED_ENTRIES // stored.shape[1], _FEWEST_COLUMNS_FOR_BLAS)
    neighbours = (columns[1:] - columns[:-1] == 1).all()
    for first in range(0, len(columns), count):
        own = columns[first : first + count]
        yield slice(first, first + count), stored[own[0] : own[-1] + 1] if neighbours else stored[own]


def require_room_to_transpose(size: float) -> None:
    memory.fits("a column-major copy of A", size, "pass A in Fortran order")


def transposed(A: Array, dtype: np.dtype, team: Team) -> Array:
    """A copy of Aᵀ, made in bands of rows that stay in cache."""
    out, band = np.empty(A.shape[::-1], dtype), max(len(A), 1) if A.flags.f_contiguous else _COPIED_ROWS

    def copy_columns(part: slice) -> None:
        for top in range(0, len(A), band):
            out[part, top : top + band] = A[top : top + band, part].T

    count_pass(A.nbytes + out.nbytes)
    team.split(copy_columns, len(out), A.size)
    return out
