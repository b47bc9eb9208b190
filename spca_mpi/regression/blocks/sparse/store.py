"""The working set's sparse columns at the root."""

from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.base import Block
from spca_mpi.regression.blocks.sparse import gram
from spca_mpi.regression.blocks.store import ColumnStore

#: The float64 that an entry takes, in its two layouts.
_NUMBERS_AN_ENTRY = 3


class SparseStore(ColumnStore):
    """Sparse columns, weighted but not centred: centring takes a term of rank one off their products."""

    def __init__(self, block: Block, matrix: Any) -> None:
        self.block, self.matrix, self.batches = block, matrix, list[gram.Batch]()

    def numbers_held(self, entries: float) -> float:
        return _NUMBERS_AN_ENTRY * entries

    def sizes(self, columns: Array) -> Array:
        return self.matrix.indptr[columns + 1] - self.matrix.indptr[columns]

    def pack(self, columns: Array) -> list[Array]:
        part = self.matrix[:, columns]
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
        self.batches.append(gram.Batch(new, slots.copy()))

        products = gram.multiply(block.team, self.batches, len(occupied))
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
