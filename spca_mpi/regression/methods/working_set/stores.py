"""How working columns travel to the root, how it keeps them, and how it multiplies them.

`pack` makes a rank's messages, in which a column takes `sizes` rows. At the root, `add` puts the columns
into `slots`, and returns the products of the column in every slot with each of the new ones.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block, SparseBlock
from spca_mpi.regression.methods.working_set import sparse_gram
from spca_mpi.regression.methods.working_set.cholesky import dot
from spca_mpi.runtime.jit import kernel

#: Multiplications that BLAS does in the time of one entry of a pass.
_BLAS_SPEED = 16
#: NumPy multiplies so few columns without letting other threads run. Long ones go to a kernel, in bands of rows.
_FEW, _LONG, _BAND = 22, 8192, 1024


class DenseStore:
    """Dense columns, weighted and centred, one to a slot."""

    def __init__(self, block: Block) -> None:
        self.block, self.columns, self.used = block, np.empty((0, block.rows)), 0

    def sizes(self, columns: Array) -> Array:
        return np.ones(len(columns))

    def pack(self, columns: Array) -> list[Array]:
        return [self.block.columns(columns)]

    def short_columns(self, slots: Array) -> Array | None:
        """These columns, if they are no longer than they are many."""
        return self.columns[slots] if self.block.rows <= len(slots) else None

    def add(self, packed: list[Array], sizes: Array, slots: Array, occupied: Array, capacity: int) -> Array:
        (new,) = packed
        if not self.used:  # the slots are then in order
            self.columns, self.used, work = new, len(new), new.size * len(new) / _BLAS_SPEED
            first, *others = self.block.team.split(partial(_gram, new), self.block.rows, max(work, new.size))
            return sum(others, first)
        if capacity > len(self.columns):
            old, self.columns = self.columns, np.empty((capacity, self.block.rows), new.dtype)
            self.columns[: self.used] = old[: self.used]
        self.columns[slots], self.used = new, len(occupied)
        products, conjugates = np.empty((self.used, len(slots)), new.dtype), new.conj()
        self.block.team.split(
            lambda part: np.matmul(self.columns[part], conjugates.T, out=products[part]),
            self.used,
            self.used * new.size / _BLAS_SPEED,
        )
        return products.conj()


class SparseStore:
    """Sparse columns, weighted but not centred: centring takes a term of rank one off their products."""

    def __init__(self, block: SparseBlock) -> None:
        self.block, self.batches = block, list[sparse_gram.Batch]()

    def sizes(self, columns: Array) -> Array:
        return self.block.lengths[columns]

    def pack(self, columns: Array) -> list[Array]:
        part = self.block.matrix[:, columns]
        return [part.indices.astype(np.int32, copy=False), part.data.astype(float, copy=False)]

    def short_columns(self, slots: Array) -> None:
        return None

    def add(self, packed: list[Array], sizes: Array, slots: Array, occupied: Array, capacity: int) -> Array:
        (rows, values), block = packed, self.block
        weights = block.root_weights
        starts = np.append(0, np.cumsum(sizes)).astype(np.int32)
        new = scipy.sparse.csr_array(
            (values if weights is None else values * weights[rows], rows, starts), shape=(len(slots), block.rows)
        )
        stays = occupied.copy()
        stays[slots] = False
        self._drop_all_but(stays)
        self.batches.append(sparse_gram.Batch(new, slots.copy()))

        products = sparse_gram.multiply(block.team, self.batches, len(occupied))
        if block.means is not None:
            ones, sums = np.ones(block.rows) if weights is None else weights, np.zeros(len(occupied) + 1)
            for batch in self.batches:
                sums[batch.slots] = batch.matrix @ ones / np.linalg.norm(ones)
            products -= np.outer(sums[:-1], sums[slots])
        return products

    def _drop_all_but(self, stays: Array) -> None:
        for batch in self.batches:
            live = (batch.slots >= 0) & stays[batch.slots]
            batch.slots[~live] = -1
            if 2 * np.diff(batch.matrix.indptr)[live].sum() < batch.matrix.nnz:
                batch.matrix, batch.slots = batch.matrix[live.nonzero()[0]], batch.slots[live]
        self.batches = [batch for batch in self.batches if len(batch.slots)]


def _gram(columns: Array, rows: slice) -> Any:
    if len(columns) > _FEW or columns.shape[1] < _LONG or columns.dtype.kind == "c":
        return columns[:, rows].conj() @ columns[:, rows].T
    out = np.zeros((len(columns), len(columns)))
    _multiply_few(columns, rows.start, rows.stop, out)
    return out + np.tril(out, -1).T


def store_for(block: Block) -> DenseStore | SparseStore:
    return SparseStore(block) if isinstance(block, SparseBlock) else DenseStore(block)


@kernel
def _multiply_few(columns: Array, start: int, stop: int, out: Array) -> None:
    """Add these rows' part of the Gram matrix to the lower triangle of `out`."""
    for top in range(start, stop, _BAND):
        for i in range(len(columns)):
            for j in range(i + 1):
                out[i, j] += dot(columns[i], columns[j], top, min(top + _BAND, stop))
