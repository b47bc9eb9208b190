"""How working columns travel to the root, how it keeps them, and how it multiplies them.

`pack` makes a rank's messages, in which a column takes `sizes` rows. At the root, `add` puts the columns
into `slots`, and returns the products of the column in every slot with each of the new ones.
"""

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block, SparseBlock
from spca_mpi.regression.blocks.base import read_only
from spca_mpi.regression.blocks.dense import BLAS_SPEED, gram_of_few
from spca_mpi.regression.methods.working_set import sparse_gram
from spca_mpi.runtime.threads import Team

#: So few columns of this length are multiplied by a kernel.
_FEW, _LONG = 32, 8192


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
            self.columns, self.used = new, len(new)
            return _gram(new, self.block.team)
        if capacity > len(self.columns):
            old, self.columns = self.columns, np.empty((capacity, self.block.rows), new.dtype)
            self.columns[: self.used] = old[: self.used]
        self.columns[slots], self.used = new, len(occupied)
        products, conjugates = np.empty((self.used, len(slots)), new.dtype), new.conj()
        self.block.team.split(
            lambda part: np.matmul(self.columns[part], conjugates.T, out=products[part]),
            self.used,
            self.used * new.size / BLAS_SPEED,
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


def _gram(columns: Array, team: Team) -> Array:
    count, height = columns.shape
    if count <= _FEW and height >= _LONG and columns.dtype.kind == "f":
        return gram_of_few(read_only(columns), np.arange(count), team)
    work = columns.size * max(count / BLAS_SPEED, 1)
    first, *others = team.split(lambda rows: columns[:, rows].conj() @ columns[:, rows].T, height, work)
    return sum(others, first)


def store_for(block: Block) -> DenseStore | SparseStore:
    return SparseStore(block) if isinstance(block, SparseBlock) else DenseStore(block)
