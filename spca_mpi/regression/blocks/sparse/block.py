"""Sparse blocks in compressed sparse column form."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Self

import numpy as np
import scipy.sparse

from spca_mpi.core import checks
from spca_mpi.core.checks import Array, stored_type
from spca_mpi.core.errors import InputError
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.base import WHY_MASKED, read_only
from spca_mpi.regression.blocks.matrix import Coordinates, MatrixBlock, Submatrix, Sweep, pass_cost, side_by_side
from spca_mpi.regression.blocks.sparse import gram, kernels
from spca_mpi.regression.blocks.sparse.kernels import Csc
from spca_mpi.regression.blocks.sparse.store import SparseStore
from spca_mpi.regression.blocks.sparse.submatrix import CompactSubmatrix
from spca_mpi.regression.blocks.sparse.sweep import Centring, sweep
from spca_mpi.regression.blocks.store import ColumnStore
from spca_mpi.runtime import memory
from spca_mpi.runtime.threads import T

#: Starting on a column takes as long as so many entries.
_ENTRIES_TO_START = 10
#: For each entry, while a copy is made.
_BYTES_TO_COPY = 40
#: Sparse products are summed one term at a time. So many terms round as much as a dense product.
_TERMS_OF_A_ROUNDING = 32


class SparseBlock(MatrixBlock):
    sparse = True
    can_sweep = True
    _is_weighted = False  #: whether `arrays` have the row weights multiplied in

    @classmethod
    def takes(cls, A: Any) -> bool:
        return scipy.sparse.issparse(A)

    def __init__(self, A: Any) -> None:
        super().__init__(A)
        A = A.tocsc()
        A = A.astype(stored_type(checks.numeric("A", A.data).dtype), copy=False)
        stored = min(len(A.data), len(A.indices))
        fault = kernels.inspect(*_arrays(A)[:2], self.rows, stored)
        if fault == kernels.BROKEN:
            raise InputError("A is a broken sparse matrix: its indices point outside it")
        if fault == kernels.UNSORTED:
            A = A.copy()
            A.sum_duplicates()
        self.matrix = A
        self.arrays = _arrays(A)
        self.lengths = np.diff(A.indptr)
        self.entry_bytes = A.data.itemsize + A.indices.itemsize
        self.is_complex = A.dtype.kind == "c"

    def squared_norms(self, columns: Array) -> Array:
        norms, model = np.empty(len(columns)), (self.means, self.root_weights, self.total_weight())
        self.split(lambda part: kernels.norms(self.arrays, columns[part], *model, norms[part]), columns)
        return norms

    def reweighted_for_steps(self, factors: Array, columns: Array, task: int = 0) -> tuple[Self, Array]:
        """Steps read a compact copy of the columns, with the weights multiplied in."""
        (view, norms), lengths = super().reweighted_for_steps(factors, columns), np.zeros(self.width, np.int64)
        lengths[columns] = self.lengths[columns]
        copy, ones = kernels.empty_columns(lengths, self.rows, float), np.ones(len(columns))

        def fill(part: slice) -> None:
            kernels.copy_columns(self.arrays, view.root_weights, columns[part], ones[part], columns[part], copy)

        self.split(fill, columns)
        view.arrays, view._is_weighted = copy, True
        return view, norms

    def sweeper(self, problem: Coordinates, scale: float, shuffled: bool) -> Sweep:
        columns, weights = problem.columns, self._pending_weights
        parts = [(part.start, part.stop) for part in self._even_slices(columns)]
        centring = Centring(np.zeros(len(columns)) if self.means is None else self.means[columns], self.total_weight())
        ones = 1.0 if self.root_weights is None else self.root_weights

        def sweep_part(y: Array, image: Array, target: Array, part: int) -> Array:
            out = image.copy()
            offset = sweep(self.arrays, weights, centring, problem, parts[part], y, target, out)
            out -= image
            return out - offset * ones if offset else out

        return side_by_side(self, sweep_part, len(parts), self.entries(columns) * self.entry_bytes)

    def submatrix(self, columns: Array, norms: Array, scale: float, x: Array) -> Submatrix:
        if x.ndim > 1 or x.dtype.kind == "c":
            return Submatrix(self, columns)
        return CompactSubmatrix(self, self.arrays, self._pending_weights, columns, norms, self._even_slices(columns))

    def column_store(self) -> ColumnStore:
        return SparseStore(self, self.matrix)

    def gram_of_rows(self, rows: Array, b: Array) -> Array:
        """The columns stay uncentred."""
        width, roots = self.width, np.ones(len(rows)) if self.root_weights is None else self.root_weights[rows]
        columns, vectors = self.matrix[rows].T.astype(float), np.array([b[rows], roots])
        columns.data *= roots[columns.indices]
        out = np.empty((width + 2, width + 2))
        out[:width, :width] = gram.multiply(self.team, [gram.Batch(columns, np.arange(width))], width)
        out[:, width:] = np.concatenate((columns @ vectors.T, vectors @ vectors.T))
        out[width:] = out[:, width:].T
        return out

    def gram_entry_cost(self) -> float:
        has_short_indices = self.matrix.nnz < 2**31
        return min(gram.entry_prices(self.width, self.matrix.nnz, self.rows)) if has_short_indices else np.inf

    def gram_rounding(self) -> float:
        return max(self.lengths.max() / _TERMS_OF_A_ROUNDING, 1)

    def outer_product(self, factors: Array) -> Array:
        matrix = self.matrix.astype(float) @ scipy.sparse.diags_array(factors)
        out = (matrix @ matrix.T).toarray(order="C")
        if self.means is not None:
            means = self.means * factors
            shift = matrix @ means - means @ means / 2
            out -= shift[:, None] + shift
        return out if self.root_weights is None else out * self.root_weights * self.root_weights[:, None]

    def as_matrix(self) -> Any:
        return self.matrix

    @property
    def _pending_weights(self) -> Array | None:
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
        slices = self._even_slices(columns, tasks)
        count_pass(self.entries(columns) * self.entry_bytes)
        return self.team.map(lambda part: task(slices[part]), len(slices))

    def _even_slices(self, columns: Array, tasks: int = 1) -> list[slice]:
        """The threads' slices of `columns`, by their cost."""
        entry_cost = tuning.SPARSE_COST * pass_cost(tasks)
        if self.team.parts(entry_cost * self.matrix.nnz) == 1:
            return [slice(0, len(columns))]
        stride = 1 + len(columns) // 4096  # a sample is enough to balance by
        cost = np.cumsum(self.lengths[columns[::stride]] + _ENTRIES_TO_START)
        edges = self.team.edges(entry_cost * stride * cost[-1] if len(cost) else 0)
        cuts = [stride * int(cost.searchsorted(cost[-1] * edge)) for edge in edges[1:-1]]
        return [slice(*ends) for ends in pairwise([0, *cuts, len(columns)])]

    def entries(self, columns: Array) -> int:
        return int(self.matrix.nnz if columns is self.all_columns else self.lengths[columns].sum())

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        return self.matrix[:, columns].T.toarray()[:, rows]

    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        (kernels.dots if r.ndim == 1 else kernels.dots_by_task)(self.arrays, columns, r, out)

    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        (kernels.combine if out.ndim == 1 else kernels.combine_by_task)(self.arrays, columns, factors, out)


def _arrays(A: Any) -> Csc:
    starts, rows, values = (np.ascontiguousarray(array) for array in (A.indptr, A.indices, A.data))
    return Csc(*map(read_only, (starts.view(f"u{starts.itemsize}"), rows.view(f"u{rows.itemsize}"), values)))
