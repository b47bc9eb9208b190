"""Sparse blocks in compressed sparse column form, and their kernels."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self

import numpy as np
import scipy.sparse

from spca_mpi.core import checks
from spca_mpi.core.checks import Array, stored_type
from spca_mpi.core.errors import InputError
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression.blocks.base import WHY_MASKED, MatrixBlock, pass_cost, read_only
from spca_mpi.runtime import memory
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors
from spca_mpi.runtime.threads import T

#: An indexed entry costs about this many dense ones, and starting a column this many indexed entries.
_ENTRY_COST, _COLUMN_COST = 3, 10
#: For each entry, while a copy is made.
_BYTES_TO_COPY = 40


class SparseBlock(MatrixBlock):
    sparse = True
    _is_weighted = False

    def __init__(self, A: Any) -> None:
        super().__init__(A.shape)
        A = A.tocsc()
        A = A.astype(stored_type(checks.numeric("A", A.data).dtype), copy=False)
        stored = min(len(A.data), len(A.indices))
        fault = _inspect(*_arrays(A)[:2], self.rows, stored)
        if fault == _BROKEN:
            raise InputError("A is a broken sparse matrix: its indices point outside it")
        if fault == _UNSORTED:
            A = A.copy()
            A.sum_duplicates()
        self.matrix = A
        self.arrays = _arrays(A)
        self.lengths = np.diff(A.indptr)
        self.entry_bytes = A.data.itemsize + A.indices.itemsize
        self.is_complex = A.dtype.kind == "c"

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        return self._norms(self.all_columns), self.rmatvec(b)

    def reweighted_for_steps(self, factors: Array, columns: Array) -> tuple[Self, Array]:
        """Steps read a compact copy of the columns, with the weights multiplied in."""
        view, lengths = self.reweighted(factors, columns), np.zeros(self.width + 1, np.uint64)
        norms, lengths[columns + 1] = view._norms(columns), self.lengths[columns]
        starts = lengths.cumsum()
        copies = (starts, np.empty(starts[-1], np.uint16 if self.rows <= 2**16 else np.uint32), np.empty(starts[-1]))
        self.split(lambda part: _weigh(*self.arrays, view.root_weights, columns[part], *copies), columns)
        view.arrays, view._is_weighted = copies, True
        return view, norms

    @property
    def pending_weights(self) -> Array | None:
        """The factors on the rows that `arrays` lack."""
        return None if self._is_weighted else self.root_weights

    def shifted(self, offsets: Array) -> "SparseBlock | None":
        """A column with a large offset has hardly a zero, so this adds few entries."""
        if not memory.has_room(_BYTES_TO_COPY * (self.matrix.nnz + self.rows * np.count_nonzero(offsets))):
            return None
        ones = scipy.sparse.csc_array(np.ones((self.rows, 1)))
        return SparseBlock(scipy.sparse.csc_array(self.matrix) - ones @ scipy.sparse.csc_array(offsets[None]))

    def masked(self, rows: Array, columns: Array) -> "SparseBlock":
        memory.fits("a copy of A", _BYTES_TO_COPY * self.matrix.nnz, WHY_MASKED)
        matrix = self.matrix.copy()
        matrix.data *= rows[matrix.indices] & columns.repeat(self.lengths)
        matrix.eliminate_zeros()
        return SparseBlock(matrix)

    def split(self, task: Callable[[slice], T], columns: Array, tasks: int = 1) -> list[T]:
        slices = self.even_slices(columns, tasks)
        count_pass(self.entries(columns) * self.entry_bytes)
        return self.team.map(lambda part: task(slices[part]), len(slices))

    def even_slices(self, columns: Array, tasks: int = 1) -> list[slice]:
        """The threads' slices of `columns`, by their cost."""
        entry_cost = _ENTRY_COST * pass_cost(tasks)
        if self.team.parts(entry_cost * self.matrix.nnz) == 1:
            return [slice(0, len(columns))]
        stride = 1 + len(columns) // 4096  # a sample is enough to balance by
        cost = np.cumsum(self.lengths[columns[::stride]] + _COLUMN_COST)
        edges = self.team.edges(entry_cost * stride * cost[-1] if len(cost) else 0)
        cuts = [stride * int(cost.searchsorted(cost[-1] * edge)) for edge in edges[1:-1]]
        return [slice(*ends) for ends in pairwise([0, *cuts, len(columns)])]

    def entries(self, columns: Array) -> int:
        return int(self.matrix.nnz if columns is self.all_columns else self.lengths[columns].sum())

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        return self.matrix[:, columns].T.toarray()[:, rows]

    def _norms(self, columns: Array) -> Array:
        norms, roots, total = np.empty(len(columns)), self.root_weights, self.total_weight()
        self.split(lambda part: _norms(*self.arrays, columns[part], self.means, roots, total, norms[part]), columns)
        return norms

    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        (_dots if r.ndim == 1 else _dots_by_task)(*self.arrays, columns, r, out)

    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        (_combine if out.ndim == 1 else _combine_by_task)(*self.arrays, columns, factors, out)


def _arrays(A: Any) -> tuple[Array, Array, Array]:
    """Column starts, row indices and values. Unsigned indices spare the kernels a test for negative ones."""
    starts, rows, values = (np.ascontiguousarray(array) for array in (A.indptr, A.indices, A.data))
    return (read_only(starts.view(f"u{starts.itemsize}")), read_only(rows.view(f"u{rows.itemsize}")), read_only(values))


_UNSORTED, _BROKEN = 1, 2


@kernel
def _inspect(starts: Array, rows: Array, height: int, stored: int) -> int:
    """Whether the indices are in range, and rise within each column."""
    falls_at_starts, count = 0, np.int64(starts[-1])
    for k in range(len(starts) - 1):
        start = np.int64(starts[k])
        if starts[k] > starts[k + 1] or starts[k + 1] > stored:
            return _BROKEN
        if start > 0 and starts[k] < starts[k + 1]:
            falls_at_starts += rows[start] <= rows[start - 1]
    prefer_wide_vectors()
    falls, outside, later = 0, np.int64(count > 0 and rows[0] >= np.uint64(height)), rows[1:count]
    for i in range(len(later)):
        falls += later[i] <= rows[i]
        outside += later[i] >= np.uint64(height)
    return _BROKEN if outside else _UNSORTED if falls > falls_at_starts else 0


@kernel
def _dots(starts: Array, rows: Array, values: Array, columns: Array, r: Array, out: Array) -> None:
    for j in range(len(columns)):
        out[j] = column_dot(rows, values, starts[columns[j]], starts[columns[j] + 1], r)


@kernel
def column_dot(rows: Array, values: Array, start: int, stop: int, r: Array) -> Any:
    """One column's product with r. Four scalar sums beat the vector gathers that the compiler would choose."""
    entry, end = np.uint64(start), np.uint64(stop)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    t0 = t1 = t2 = t3 = r.dtype.type(0)
    while entry + four <= end:
        t0 += values[entry] * r[rows[entry]]
        t1 += values[entry + one] * r[rows[entry + one]]
        t2 += values[entry + two] * r[rows[entry + two]]
        t3 += values[entry + three] * r[rows[entry + three]]
        entry += four
    while entry < end:
        t0 += values[entry] * r[rows[entry]]
        entry += one
    return (t0 + t1) + (t2 + t3)


@kernel
def _combine(starts: Array, rows: Array, values: Array, columns: Array, factors: Array, out: Array) -> None:
    for j in range(len(columns)):
        k, factor = columns[j], factors[j]
        for entry in range(starts[k], starts[k + 1]):
            out[rows[entry]] += factor * values[entry]


@kernel
def _dots_by_task(starts: Array, rows: Array, values: Array, columns: Array, r: Array, out: Array) -> None:
    for j in range(len(columns)):
        for task in range(r.shape[1]):
            out[j, task] = 0
        for entry in range(starts[columns[j]], starts[columns[j] + 1]):
            value, row = values[entry], rows[entry]
            for task in range(r.shape[1]):
                out[j, task] += value * r[row, task]


@kernel
def _combine_by_task(starts: Array, rows: Array, values: Array, columns: Array, factors: Array, out: Array) -> None:
    for j in range(len(columns)):
        for entry in range(starts[columns[j]], starts[columns[j] + 1]):
            value, row = values[entry], rows[entry]
            for task in range(out.shape[1]):
                out[row, task] += value * factors[j, task]


@kernel
def _weigh(
    starts: Array, rows: Array, values: Array, roots: Array, columns: Array, places: Array, new_rows: Array, new: Array
) -> None:
    for k in columns:
        place = places[k]
        for entry in range(starts[k], starts[k + 1]):
            new_rows[place], new[place] = rows[entry], values[entry] * roots[rows[entry]]
            place += np.uint64(1)


@kernel
def _norms(
    starts: Array,
    rows: Array,
    values: Array,
    columns: Array,
    means: Any,
    root_weights: Any,
    total_weight: float,
    out: Array,
) -> None:
    """Σ w |a − m|²: the stored entries one by one, and the zeros together."""
    for j, k in enumerate(columns):
        norm, weight_of_zeros = 0.0, total_weight
        for entry in range(starts[k], starts[k + 1]):
            value = values[entry] * np.float64(1) if means is None else values[entry] - means[k]
            weight = 1.0 if root_weights is None else root_weights[rows[entry]] ** 2
            norm += weight * (value.real**2 + value.imag**2)
            weight_of_zeros -= weight
        if means is not None and weight_of_zeros > 1e-12 * total_weight:
            norm += weight_of_zeros * abs(means[k]) ** 2
        out[j] = norm
