"""The inner solver for small or ill-conditioned working sets: the root solves on their Gram matrix.

A column goes to the root when it joins the working set, and takes a slot there until it leaves. The root
extends the Gram matrix by the new columns only. No message passes during the inner solve.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block, SparseBlock
from spca_mpi.regression.penalty import Penalty
from spca_mpi.regression.working_set.active_set import ActiveSet
from spca_mpi.regression.working_set.selection import Selection


class GramSolver:
    """The root's store of columns, and every rank's record of which of its own are there."""

    def __init__(self, job: Job, block: Block, budget: float) -> None:
        self.group, self.block, self.budget, self.offset = job.group, block, budget, job.mine.start
        self.at_root = np.zeros(block.width, bool)
        self._store = _SparseStore(block) if block.sparse else _DenseStore(block)
        self._gram = np.empty((0, 0))
        self._ids = np.empty(0, np.int64)  # the column in each slot, or −1
        self._slot_of = np.full(sum(job.counts) if job.group.is_root else 0, -1, np.int32)
        self._active_set = ActiveSet()

    def capacity(self, selection: Selection) -> int:
        """How many columns fit the budget: themselves, the Gram matrix and its factor, twice over to grow."""
        per_column = 3 * selection.entries / max(sum(selection.counts), 1) if self.block.sparse else self.block.rows
        return int((math.sqrt(per_column**2 + self.budget / 2) - per_column) / 4)

    def solve(self, selection: Selection, x: Array, g: Array, norms: Array, penalty: Penalty, floor: float) -> Array:
        """The minimiser on the working set, to within `floor`. Vectors cover this rank's members. Collective."""
        group, columns = self.group, selection.columns
        unsent = columns[~self.at_root[columns]]
        self.at_root[:] = False
        self.at_root[columns] = True

        table = np.empty((len(columns), 7))
        table.T[:] = columns + self.offset, self._store.sizes(columns), x, g, norms, penalty.l1, penalty.l2
        table = group.gather("members", table, selection.counts)
        ids = table[:, 0].astype(np.int64)
        is_new = self._slot_of[ids] < 0
        sizes = table[:, 1] * is_new
        counts = [int(part.sum()) for part in np.split(sizes, np.cumsum(selection.counts)[:-1])] if group.size > 1 else []
        packed = group.gather("columns", self._store.pack(unsent), counts)

        solution = np.empty(0)
        if group.is_root:
            slots, replaced = self._seat(ids, is_new, self.capacity(selection))
            if is_new.any():
                products = self._store.add(packed, sizes[is_new], slots[is_new], self._ids >= 0, len(self._gram))
                self._gram[slots[is_new], : len(self._ids)] = products
                self._gram[: len(self._ids), slots[is_new]] = products.T
            by_slot = np.zeros((5, len(self._ids)))
            by_slot[:, slots] = table[:, 2:].T
            x, g, norms, l1, l2 = by_slot
            self._active_set.solve(self._gram, x, g, norms, Penalty(l1, l2, penalty.positive), replaced, floor)
            solution = x[slots]
        return group.scatter("solution", solution, selection.counts)

    def _seat(self, ids: Array, is_new: Array, capacity: int) -> tuple[Array, Array]:
        """Give the new columns the slots of those that left. Returns each column's slot, and the new slots' mask."""
        slots = self._slot_of[ids].astype(np.int64)
        used, width = len(self._ids), max(len(self._ids), len(ids))
        if width > len(self._gram):
            size = max(width, min(2 * width + 32, capacity))
            old, self._gram = self._gram, np.zeros((size, size))
            self._gram[:used, :used] = old[:used, :used]
        vacant = np.ones(width, bool)
        vacant[slots[~is_new]] = False
        slots[is_new] = vacant.nonzero()[0][: np.count_nonzero(is_new)]
        self._slot_of[self._ids[self._ids >= 0]] = -1
        self._slot_of[ids] = slots
        self._ids = np.full(width, -1)
        self._ids[slots] = ids
        return slots, vacant


class _DenseStore:
    """Dense columns, one to a slot."""

    def __init__(self, block: Block) -> None:
        self.block, self.columns, self.used = block, np.empty((0, block.rows)), 0

    def sizes(self, columns: Array) -> Array:
        """The length of each column's part of a message."""
        return np.ones(len(columns))

    def pack(self, columns: Array) -> Array:
        return self.block.columns(columns).astype(float, copy=False)

    def add(self, packed: Array, sizes: Array, slots: Array, occupied: Array, capacity: int) -> Array:
        """Store the new columns, and return their products with the column in every slot."""
        if capacity > len(self.columns):
            old, self.columns = self.columns, np.zeros((capacity, self.block.rows))
            self.columns[: self.used] = old[: self.used]
        self.columns[slots], self.used = packed, len(occupied)
        products = np.empty((self.used, len(slots)))
        self.block.team.split(
            lambda part: np.matmul(self.columns[part], packed.T, out=products[part]),
            self.used,
            self.used * packed.size / 16,
        )
        return products.T


class _SparseStore:
    """Sparse columns, uncentred: centring takes a term of rank one off their products."""

    def __init__(self, block: Any) -> None:
        assert isinstance(block, SparseBlock)
        self.block = block
        self.matrix, self.slots = scipy.sparse.csr_array((0, block.rows)), np.empty(0, np.int64)

    def sizes(self, columns: Array) -> Array:
        return self.block.lengths[columns]

    def pack(self, columns: Array) -> Array:
        """A (row, value) pair for each stored entry."""
        part = self.block.matrix[:, columns]
        return np.column_stack((part.indices, part.data.astype(float)))

    def add(self, packed: Array, sizes: Array, slots: Array, occupied: Array, capacity: int) -> Array:
        rows, weights = packed[:, 0].astype(np.int32), self.block.root_weights
        values = packed[:, 1] * (1.0 if weights is None else weights[rows])
        starts = np.append(0, np.cumsum(sizes)).astype(np.int32)
        new = scipy.sparse.csr_array((values, rows, starts), shape=(len(slots), self.block.rows))
        stays = (occupied[self.slots] & ~np.isin(self.slots, slots)).nonzero()[0]
        self.matrix = scipy.sparse.vstack((self.matrix[stays], new), format="csr")
        self.slots = np.append(self.slots[stays], slots)
        found = (self.matrix @ new.T).toarray()
        if self.block.means is not None:
            ones = np.ones(self.block.rows) if weights is None else weights
            sums = self.matrix @ ones / np.linalg.norm(ones)
            found -= np.outer(sums, sums[len(stays) :])
        products = np.zeros((len(occupied), len(slots)))
        products[self.slots] = found
        return products.T
