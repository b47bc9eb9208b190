"""A large real block in C order, NumPy's default, for a method that needs few of its columns.

Transposing such a block costs ten passes and doubles its memory. So the 16-bit copy is made straight from the rows,
and a column is copied when it is first used. Any other method, or too many columns, get the whole copy after all.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.base import Block, read_only
from spca_mpi.regression.blocks.dense import row_major_kernels as kernels
from spca_mpi.regression.blocks.dense.block import DenseBlock, require_room_to_transpose, transposed
from spca_mpi.regression.blocks.dense.kernels import TOP
from spca_mpi.regression.blocks.dense.quantized import Quantized
from spca_mpi.runtime import memory
from spca_mpi.runtime.recycling import recycled
from spca_mpi.runtime.simd import padded
from spca_mpi.runtime.threads import T, Team

#: A narrower block has rows too short for its kernels.
_FEWEST_COLUMNS = 32


class _Copies:
    """The columns that have been copied, as the rows of `entries`. All views of a block share them."""

    def __init__(self, A: Array) -> None:
        self.A, self.count, self.is_whole = A, 0, False
        most = int(tuning.MOST_COLUMNS_COPIED * A.shape[1])
        while not memory.has_room(2 * most * A[:, 0].nbytes):  # the 16-bit copy needs its share too
            most //= 2
        self.entries: Array = np.empty((most, len(A)), A.dtype)  # untouched, it is free
        self.places = np.full(A.shape[1], -1)
        self.may_refuse = True  #: a copy for which there is no room, when it is needed

    def fetch(self, columns: Array, team: Team) -> None:
        new = np.unique(columns[self.places[columns] < 0])
        count = self.count + len(new)
        if count > len(self.entries):
            self.fetch_all(team)
        elif len(new):
            out, work = self.entries[self.count : count], tuning.GATHER_COST * len(new) * len(self.A)
            team.split(lambda rows: kernels.gather(self.A, rows.start, rows.stop, new, out), len(self.A), work)
            self.places[new], self.count = np.arange(self.count, count), count

    def fetch_all(self, team: Team) -> Array:
        if not self.is_whole:
            del self.entries  # first, so that the peak is one copy
            if self.may_refuse:
                require_room_to_transpose(self.A.nbytes)
            self.entries, self.is_whole = transposed(self.A, self.A.dtype, team), True
            self.places = np.arange(len(self.places))
        return self.entries


class RowMajorBlock(DenseBlock):
    @classmethod
    def takes(cls, A: Any) -> bool:
        if not (isinstance(A, np.ndarray) and A.ndim == 2 and A.dtype in (np.float32, np.float64)):
            return False
        is_large = A.size > 2 * tuning.LARGE_BLOCK and A.shape[1] >= _FEWEST_COLUMNS
        return is_large and A.flags.c_contiguous and A.flags.aligned and sys.byteorder == "little"

    def __init__(self, A: Array) -> None:
        super().__init__(A)
        self._copies = _Copies(read_only(np.asarray(A)))

    def _check_room(self) -> None:
        """Not before a copy is needed."""

    def require_room(self) -> None:
        super()._check_room()
        self._copies.may_refuse = False  # the other ranks would wait for ever

    @property
    def stored(self) -> Array:
        return read_only(self._copies.fetch_all(self.team))

    def employ(self, team: Team) -> None:
        self.team = team

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        return self._survey(b, True) if for_sweeps and b.dtype.kind == "f" else super().survey(b, False)

    def rmatvec(self, r: Array, columns: Array | None = None) -> Array:
        is_wide = columns is None or len(columns) > tuning.MOST_COLUMNS_COPIED * self.width
        if is_wide and r.ndim == 1 and r.dtype.kind == "f" and not self._copies.is_whole:
            products = self._measure(np.ascontiguousarray(r))[1]
            return products if columns is None else products[columns]
        return super().rmatvec(r, columns)

    def split(self, task: Callable[[slice], T], columns: Array, tasks: int = 1) -> list[T]:
        self._copies.fetch(columns, self.team)
        return super().split(task, columns, tasks)

    def columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        return Block.columns(self, columns, rows)

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        if rows != slice(None):
            return self._copies.A[rows].T[columns]
        self._copies.fetch(columns, self.team)
        entries, places = self._holding(columns)
        return entries[places]

    def _holding(self, columns: Array) -> tuple[Array, Array]:
        return read_only(self._copies.entries), self._copies.places[columns]

    def _survey(self, b: Array, quantizes: bool) -> tuple[Array, Array]:
        if self._copies.is_whole or not quantizes:
            return super()._survey(b, quantizes)
        norms, products, peaks = self._measure(b)
        steps = np.maximum(np.sqrt(peaks), 1e-300) / TOP
        if self._copies.may_refuse:
            memory.fits("a 16-bit copy of A", 2 * self.rows * self.width)
        levels = recycled((self.width, padded(self.rows)), np.int16)
        words, terms = levels.view(np.uint64), (*self._model(), 1 / steps)

        def write(*rectangle: int) -> None:
            kernels.round_to_words(self._copies.A, *rectangle, *terms, np.empty(kernels.TILE, np.uint64), words)

        self._on_rectangles(write, words.shape[1])
        self.quantized = Quantized(levels, steps)
        return norms, products

    def _measure(self, b: Array) -> Array:
        """The squared norms, the products with b, and the largest squares."""
        model, shared = self._model(), np.zeros((3, self.width))

        def add_up(top: int, bottom: int, start: int, stop: int) -> Array:
            out = np.zeros(shared.shape) if top else shared
            kernels.measure(self._copies.A, top, bottom, start, stop, *model, b, out)
            return out

        for out in self._on_rectangles(add_up, self.rows):
            if out is not shared:
                shared[:2] += out[:2]
                np.maximum(shared[2], out[2], out=shared[2])
        return shared

    def _model(self) -> tuple[Array, Array]:
        """The means, and the `padded` roots of the weights."""
        roots = np.zeros(padded(self.rows))
        roots[: self.rows] = 1.0 if self.root_weights is None else self.root_weights
        return np.zeros(self.width) if self.means is None else self.means, roots

    def _on_rectangles(self, task: Callable[[int, int, int, int], T], height: int) -> list[T]:
        """Run ``task(top, bottom, start, stop)`` on the threads, which divide the block's longer side."""
        work = self.rows * self.width
        count_pass(work * self.entry_bytes)
        if self.rows >= self.width:
            return self.team.split(lambda part: task(part.start, part.stop, 0, self.width), height, work)
        return self.team.split(lambda part: task(0, height, part.start, part.stop), self.width, work)
