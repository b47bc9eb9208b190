"""The inner solver for small or ill-conditioned working sets: the root solves on their Gram matrix.

A column goes to the root when it joins the working set, and takes a slot there until it leaves. The root
extends the Gram matrix by the new columns only. No message passes during the inner solve.
"""

import math

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.core.jit import kernel
from spca_mpi.regression.blocks import Block, SparseBlock
from spca_mpi.regression.penalty import Penalty
from spca_mpi.regression.working_set.active_set import ActiveSet
from spca_mpi.regression.working_set.selection import Selection
from spca_mpi.regression.working_set.stores import DenseStore, SparseStore


class GramSolver:
    """The root's store of columns, and every rank's record of which of its own are there."""

    def __init__(self, job: Job, block: Block, budget: float) -> None:
        self.group, self.block, self.budget, self.offset = job.group, block, budget, job.layout.mine.start
        self.at_root = np.zeros(block.width, bool)
        self._store = SparseStore(block) if isinstance(block, SparseBlock) else DenseStore(block)
        self._gram = np.empty((0, 0))
        self._ids = np.empty(0, np.int64)  # the column in each slot, or −1
        self._slot_of = np.full(job.layout.total if job.group.is_root else 0, -1, np.int32)
        self._active_set = ActiveSet()

    def capacity(self, selection: Selection) -> int:
        """How many columns fit the budget: themselves, the Gram matrix and its factor, twice over to grow."""
        per_column = 3 * selection.entries / max(selection.members, 1) if self.block.sparse else self.block.rows
        return int((math.sqrt(per_column**2 + self.budget / 2) - per_column) / 4)

    def solve(self, selection: Selection, x: Array, g: Array, norms: Array, penalty: Penalty, floor: float) -> Array:
        """The minimiser on the working set, to within `floor`. Vectors cover this rank's members. Collective."""
        group, columns = self.group, selection.columns
        unsent = columns[~self.at_root[columns]]
        self.at_root[:] = False
        self.at_root[columns] = True

        table = np.empty((len(columns), 7))
        table.T[:] = columns + self.offset, self._store.sizes(columns), x, g, norms, penalty.l1, penalty.l2
        members = group.table("members", len(columns))
        table = group.gather("members", table, members)
        ids = table[:, 0].astype(np.int64)
        is_new = self._slot_of[ids] < 0
        sizes = table[:, 1] * is_new
        counts = np.diff(np.append(0, np.cumsum(sizes))[np.cumsum(members)], prepend=0).astype(np.int64)
        packed = [group.gather("columns", array, counts) for array in self._store.pack(unsent)]

        solution = np.empty(0)
        if group.is_root:
            slots, replaced = self._seat(ids, is_new, self.capacity(selection))
            if is_new.any():
                products = self._store.add(packed, sizes[is_new], slots[is_new], self._ids >= 0, len(self._gram))
                _enter(self._gram, slots[is_new], products)
            by_slot = np.zeros((5, len(self._ids)))
            by_slot[:, slots] = table[:, 2:].T
            x, g, norms, l1, l2 = by_slot
            self._active_set.solve(self._gram, x, g, norms, Penalty(l1, l2, penalty.positive), replaced, floor)
            solution = x[slots]
        return group.scatter("solution", solution, members, len(columns))

    def _seat(self, ids: Array, is_new: Array, capacity: int) -> tuple[Array, Array]:
        """Give the new columns the slots of those that left. Returns each column's slot, and the new slots' mask."""
        slots = self._slot_of[ids].astype(np.int64)
        used, width = len(self._ids), max(len(self._ids), len(ids))
        if width > len(self._gram):
            size = max(width, min(width + width // 2 + 32, capacity))
            old, self._gram = self._gram, np.empty((size, size))
            self._gram[:used, :used] = old[:used, :used]
        vacant = np.ones(width, bool)
        vacant[slots[~is_new]] = False
        slots[is_new] = vacant.nonzero()[0][: np.count_nonzero(is_new)]
        self._slot_of[self._ids[self._ids >= 0]] = -1
        self._slot_of[ids] = slots
        self._ids = np.full(width, -1)
        self._ids[slots] = ids
        return slots, vacant


@kernel
def _enter(gram: Array, slots: Array, products: Array) -> None:
    """Write the (all slots, new slots) products into the Gram matrix's columns and rows."""
    for i in range(len(products)):
        for j in range(len(slots)):
            gram[i, slots[j]] = products[i, j]
    for band in range(0, len(products), 32):
        for j in range(len(slots)):
            for i in range(band, min(band + 32, len(products))):
                gram[slots[j], i] = products[i, j]
