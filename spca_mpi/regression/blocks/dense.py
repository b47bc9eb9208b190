"""Dense blocks, and their 16-bit shadow.

A pass over A is limited by memory traffic. The shadow holds each column of Ã rounded to 16-bit integers:
a quarter of the traffic, with a known bound on the error. It serves to screen columns and to propose
directions, never to certify.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array, stored_type
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression.blocks import dense_kernels as kernels
from spca_mpi.regression.blocks.base import WHY_MASKED, MatrixBlock, read_only
from spca_mpi.runtime import memory
from spca_mpi.runtime.recycling import recycled
from spca_mpi.runtime.simd import padded, singles
from spca_mpi.runtime.threads import Team

#: A block with fewer entries stays in cache, and gets a shadow only if it is swept.
_WORTH_A_SHADOW = 1_000_000
#: Entries that a product with several tasks takes at a time, so that their copy stays in cache.
_BAND_ENTRIES, _FEWEST_IN_A_BAND = 2**16, 32
#: A copy and its shadow, with some to spare.
_ROOM_FOR_A_COPY = 1.5
_COPIED_ROWS = 256
#: Multiplications that BLAS does in the time of one entry of a pass.
BLAS_SPEED = 16


@dataclass(frozen=True)
class Shadow:
    """Column k of Ã is ``steps[k] * levels[k]``, to within half a step in every entry."""

    levels: Array  #: (K_p, N) int16, with each row `padded` by zeros
    steps: Array  #: (K_p,)
    columns: Array | None = None  #: ascending, if it holds only these

    def places(self, columns: Array) -> Array:
        """Where it holds these columns."""
        return columns if self.columns is None else self.columns.searchsorted(columns)


class DenseBlock(MatrixBlock):
    sparse = False

    def __init__(self, A: Any) -> None:
        A = checks.numeric("A", A)
        super().__init__(A.shape)
        dtype = stored_type(A.dtype)
        self._given, self._dtype = A, dtype
        self._is_usable = A.dtype == dtype and A.flags.f_contiguous and A.flags.aligned
        if not self._is_usable:
            memory.fits("a column-major copy of A", A.size * dtype.itemsize, "pass A in Fortran order")
        self.entry_bytes = dtype.itemsize
        self.is_complex = dtype.kind == "c"
        self.shadow: Shadow | None = None
        self._spare = np.empty((0, 0), np.int16)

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
            chunks = np.array_split(self.all_columns, 1 + self.stored.size // 2**18)
            norms = [np.linalg.norm(self.columns(chunk), axis=1) ** 2 for chunk in chunks]
            return np.concatenate(norms), self.rmatvec(b)
        return self._survey(b, for_sweeps and self.stored.size >= _WORTH_A_SHADOW)

    def shifted(self, offsets: Array) -> "DenseBlock | None":
        if not memory.has_room(_ROOM_FOR_A_COPY * self.stored.size * offsets.itemsize):
            return None
        return DenseBlock((self.stored - offsets[:, None]).T)

    def masked(self, rows: Array, columns: Array) -> "DenseBlock":
        memory.fits("a copy of A", self.stored.nbytes, WHY_MASKED)
        entries = self.stored * rows
        entries *= columns[:, None]
        return DenseBlock(entries.T)

    def reweighted_for_steps(self, factors: Array, columns: Array) -> tuple[Self, Array]:
        """Steps read only the shadow, so that is all of the view. It lasts until the next one is made."""
        view, old = copy.copy(self), self.require_shadow()
        largest = float(factors.max()) or 1.0
        roots = np.sqrt(factors / largest).astype(np.float32)
        ones = roots if self.root_weights is None else (roots * (self.root_weights / self.root_weights.max()))
        unit = (ones * (self.means is not None) / (np.linalg.norm(ones) or 1.0)).astype(np.float32)
        if len(self._spare) < len(columns):  # fresh pages cost more than filling them
            self._spare = np.zeros((min(2 * len(columns), self.width), padded(self.rows)), np.int16)
        levels, (steps, norms) = self._spare[: len(columns)], np.empty((2, len(columns)))
        self.split(
            lambda part: kernels.reweight(
                old.levels, columns[part], roots, unit, levels[part], steps[part], norms[part]
            ),
            columns,
        )
        steps *= old.steps[columns] * np.sqrt(largest)
        view.shadow = Shadow(levels, steps, columns)
        return view, norms * steps**2

    def require_shadow(self) -> Shadow:
        if self.shadow is None:
            self._survey(np.zeros(self.rows), True)
        assert self.shadow is not None
        return self.shadow

    def estimate(self, r: Array, columns: Array, lengths: Array, values: Array, errors: Array) -> None:
        """Write these columns' `values` of Ãᵀr from the shadow, and bounds on their `errors`."""
        shadow, size = self.require_shadow(), float(np.sqrt(r @ r)) or 1.0
        unit, sums = singles(self.rows), np.empty(len(columns))
        np.divide(r, size, out=unit[: self.rows])

        def multiply(part: slice) -> None:
            kernels.dots(shadow.levels, columns[part], unit, sums[part])
            kernels.rescale_estimates(columns[part], sums[part], shadow.steps, lengths, size, self.rows, values, errors)

        count_pass(self.entries(columns) * shadow.levels.itemsize)
        self.team.split(multiply, len(columns), self.entries(columns) / 2)

    def entries(self, columns: Array) -> int:
        return self.rows * len(columns)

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

    def uncentred(self, columns: Array) -> tuple[Array, Array, Array]:
        """An array with rows from which these columns of Ã are made by taking off means; their places; the means.

        It is a copy only if the rows have weights.
        """
        if self.root_weights is not None:
            return read_only(self.columns(columns)), np.arange(len(columns)), np.zeros(len(columns))
        self._fetch(columns)
        return *self._holding(columns), np.zeros(len(columns)) if self.means is None else self.means[columns]

    def _fetch(self, columns: Array) -> None:
        """Make these columns ready for `_holding`."""

    def _survey(self, b: Array, with_shadow: bool) -> tuple[Array, Array]:
        norms, dots, steps = np.empty((3, self.width))
        levels = recycled((self.width if with_shadow else 0, padded(self.rows)), np.int16)
        model = (self.means, self.root_weights)
        count_pass(self.stored.nbytes + levels.nbytes)
        self.team.split(
            lambda part: kernels.survey(self.stored, part.start, part.stop, *model, b, norms, dots, levels, steps),
            self.width,
            self.stored.size,
        )
        self.shadow = Shadow(levels, steps) if with_shadow else None
        return norms, dots

    def _holding(self, columns: Array) -> tuple[Array, Array]:
        """An array that has these columns as rows, and their places in it. For the tasks of `split`."""
        return self.stored, columns

    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        stored, columns = self._holding(columns)
        if r.ndim == 1:
            return kernels.dots(stored, columns, r, out)
        if self._are_few(r):
            by_task = np.empty(out.shape[::-1])
            kernels.dots_by_task(stored, columns, r.T.copy(), by_task)
            return np.copyto(out, by_task.T)
        for band, entries in _bands(stored, columns):
            np.matmul(entries, self._like_entries(r), out=self._like_entries(out[band]))

    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        stored, columns = self._holding(columns)
        if factors.ndim == 1:
            return kernels.combine(stored, columns, factors, out)
        if self._are_few(factors):
            by_task = out.T.copy()
            kernels.combine_by_task(stored, columns, factors.T.copy(), by_task)
            return np.copyto(out, by_task.T)
        total = self._like_entries(out)
        for band, entries in _bands(stored, columns):
            total += entries.T @ self._like_entries(factors[band])

    def _are_few(self, tasks: Array) -> bool:
        return tasks.shape[1] <= kernels.FEW_TASKS and tasks.dtype.kind == "f"

    def _like_entries(self, matrix: Array) -> Array:
        """For a real A, a complex task is two real ones."""
        return matrix if self.is_complex else np.ascontiguousarray(matrix).view(float)


def _bands(stored: Array, columns: Array) -> Iterator[tuple[slice, Array]]:
    """Places in `columns`, and those columns' entries: a view if they are neighbours."""
    count = max(_BAND_ENTRIES // stored.shape[1], _FEWEST_IN_A_BAND)
    neighbours = (columns[1:] - columns[:-1] == 1).all()
    for first in range(0, len(columns), count):
        own = columns[first : first + count]
        yield slice(first, first + count), stored[own[0] : own[-1] + 1] if neighbours else stored[own]


def gram_of_few(stored: Array, columns: Array, team: Team) -> Array:
    """Of some real rows of `stored`. On a few long ones, BLAS would spend its time on packing them."""

    def multiply(rows: slice) -> Array:
        out = np.zeros((len(columns), len(columns)))
        kernels.gram(stored, columns, rows.start, rows.stop, out)
        return out

    height = stored.shape[1]
    first, *others = team.split(multiply, height, height * len(columns) * (1 + len(columns) / BLAS_SPEED))
    return sum(others, first)


def transposed(A: Array, dtype: np.dtype, team: Team) -> Array:
    """A copy of Aᵀ, made in bands of rows that stay in cache."""
    out, band = np.empty(A.shape[::-1], dtype), max(len(A), 1) if A.flags.f_contiguous else _COPIED_ROWS

    def copy_columns(part: slice) -> None:
        for top in range(0, len(A), band):
            out[part, top : top + band] = A[top : top + band, part].T

    count_pass(A.nbytes + out.nbytes)
    team.split(copy_columns, len(out), A.size)
    return out
