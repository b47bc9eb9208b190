"""The inner solver for small or ill-conditioned working sets: the root solves on their Gram matrix.

A column takes a slot at the root when it joins the working set, and keeps it until it leaves. The root extends the
Gram matrix by the new columns only. No message passes during the inner solve.
"""

import math

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.methods.working_set.inner.active_set import ActiveSet
from spca_mpi.regression.methods.working_set.inner.group_gram import solve_groups
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.concave import Concave
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.model.penalties.groups import Groups
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.regression.rows import as_matrix
from spca_mpi.runtime.jit import kernel

#: A full Gram matrix grows by this factor and these slots. It is written in bands of so many rows.
_GROWTH, _SPARE_SLOTS, _BAND = 1.5, 32, 32

#: What the root learns of each column. `size` is its length in the store's messages. Those of groups come apart.
_ROW = np.dtype([(name, float) for name in ("id", "size", "x", "g", "norm", "l1", "l2")])


class GramSolver:
    """The root's Gram matrix, and every rank's record of which of its own columns are in it."""

    def __init__(self, job: Job, block: MatrixBlock, budget: float, any_complex: bool = False) -> None:
        self.group, self.block, self.budget, self.offset = job.group, block, budget, job.layout.mine.start
        self.at_root = np.zeros(block.width, bool)
        self._height = block.band.height or block.rows
        self._type = complex if any_complex else float
        self._store = block.column_store()
        self._gram = np.empty((0, 0), self._type)
        self._ids = np.empty(0, np.int64)  # the column in each slot, or −1
        self._slot_of = np.full(job.layout.total if job.group.is_root else 0, -1, np.int32)
        self._active_set = ActiveSet()

    @staticmethod
    def takes(penalty: type[Penalty]) -> bool:
        return penalty in (L1, Groups)

    def forget(self) -> None:
        """The columns are about to get other row weights."""
        self.at_root[:] = False
        self._slot_of[self._ids[self._ids >= 0]] = -1
        self._ids, self._active_set.size = self._ids[:0], 0

    def capacity(self, size: float, entries: float) -> int:
        """How many columns fit the budget, with their Gram matrix and its factor, twice over to grow.

        A set of this `size` has so many stored `entries`.
        """
        per_column = self._store.numbers_held(entries / max(size, 1))
        budget = self.budget if self._type is float else self.budget / 2
        return int((math.sqrt(per_column**2 + budget / 2) - per_column) / 4)

    def solve(self, problem: InnerProblem, floor: float, capacity: int) -> Array:
        """The minimiser on the working set, to within `floor`. Collective."""
        group, columns = self.group, problem.columns
        if problem.block is not self.block:
            self.block, self._store = problem.block, problem.block.column_store()
        unsent = columns[~self.at_root[columns]]
        self.at_root[:] = False
        self.at_root[columns] = True

        counts = group.table("members", len(columns))
        table = group.gather("members", self._describe(problem), counts).view(_ROW)[:, 0]
        ids = table["id"].astype(np.int64)
        is_new = self._slot_of[ids] < 0
        sizes = table["size"] * is_new
        lengths = _sums_by_rank(sizes, counts) if group.size > 1 else counts
        packed = self._store.pack(unsent)
        packed = packed if self._type is float else [array.astype(complex, copy=False) for array in packed]
        packed = [group.gather("columns", array, lengths) for array in packed]
        grouped = self._gather_groups(problem, counts)
        concave = problem.concave
        knots = group.gather("members", np.column_stack((concave.start, concave.end)), counts) if concave else None
        if not group.is_root:
            return group.scatter("solution", problem.x[:0], counts, len(columns))

        slots, replaced = self._assign_slots(ids, is_new, capacity)
        if is_new.any():
            products = self._store.add(packed, sizes[is_new], slots[is_new], self._ids >= 0, len(self._gram))
        if not self.block.band.group.is_root:  # only that rank has the sum of the bands' products
            return problem.x
        if is_new.any():
            _enter(self._gram, slots[is_new], products)
        if grouped:
            x, g, grouping = grouped
            penalty = Groups(table["l1"].copy(), table["l2"].copy(), problem.penalty.form._replace(grouping=grouping))
            gram = self._gram.take(slots, axis=0).take(slots, axis=1)
            root = self._store.short_columns(slots)
            best = solve_groups(gram, root, as_matrix(x), as_matrix(g), penalty, floor, self._height)
            return group.scatter("solution", best.reshape(x.shape), counts, len(columns))
        x, g, norms, l1, l2 = by_slot = np.zeros((5, len(self._ids)))
        by_slot[:, slots] = [table[name] for name in ("x", "g", "norm", "l1", "l2")]
        on_slots: Penalty = L1(l1, l2, problem.penalty.form)
        if concave and knots is not None:
            start, end = np.zeros((2, len(x)))
            start[slots], end[slots] = knots.T
            on_slots = Concave(l1, l2, concave.form, on_slots, start, end, concave.pull)
        self._active_set.solve(self._gram, x, g, norms, on_slots, replaced, floor)
        return group.scatter("solution", x[slots], counts, len(columns))

    def _describe(self, problem: InnerProblem) -> Array:
        """A row of numbers for each of this rank's columns, in the order of `_ROW`."""
        columns, penalty = problem.columns, problem.penalty
        table = np.empty((len(columns), _ROW.itemsize // 8))
        ids, sizes = columns + self.offset, self._store.sizes(columns)
        x, g = (problem.x, problem.g) if penalty.is_l1 else np.zeros((2, len(columns)))
        table.T[:] = ids, sizes, x, g, problem.norms, penalty.l1, penalty.l2
        return table

    def _gather_groups(self, problem: InnerProblem, counts: Array) -> tuple[Array, Array, Grouping] | None:
        """The columns' x, g and groups, if they have groups. Collective."""
        if not isinstance(problem.penalty, Groups):
            return None
        own = problem.penalty.grouping
        parts = (problem.x, problem.g, own.labels, own.radii)
        x, g, labels, radii = (self.group.gather("members", part, counts) for part in parts)
        return x, g, Grouping(labels, radii, own.share)

    def _assign_slots(self, ids: Array, is_new: Array, capacity: int) -> tuple[Array, Array]:
        """Give the new columns the slots of those that left. Returns each column's slot, and the new slots' mask."""
        slots = self._slot_of[ids].astype(np.int64)
        used, width = len(self._ids), max(len(self._ids), len(ids))
        if width > len(self._gram) and self.block.band.group.is_root:
            size = max(width, min(int(_GROWTH * width) + _SPARE_SLOTS, capacity))
            old, self._gram = self._gram, np.empty((size, size), self._type)
            self._gram[:used, :used] = old[:used, :used]
        vacant = np.ones(width, bool)
        vacant[slots[~is_new]] = False
        slots[is_new] = vacant.nonzero()[0][: np.count_nonzero(is_new)]
        self._slot_of[self._ids[self._ids >= 0]] = -1
        self._slot_of[ids] = slots
        self._ids = np.full(width, -1)
        self._ids[slots] = ids
        return slots, vacant


def _sums_by_rank(sizes: Array, counts: Array) -> Array:
    return np.bincount(np.repeat(np.arange(len(counts)), counts), sizes, len(counts)).astype(np.int64)


@kernel
def _enter(gram: Array, slots: Array, products: Array) -> None:
    """Write the (all slots, new slots) products into the Gram matrix's columns and rows."""
    for i in range(len(products)):
        for j in range(len(slots)):
            gram[i, slots[j]] = products[i, j]
    for band in range(0, len(products), _BAND):
        for j in range(len(slots)):
            for i in range(band, min(band + _BAND, len(products))):
                gram[slots[j], i] = products[i, j].conjugate()
