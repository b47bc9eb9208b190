"""Columns without a penalty.

A dual point must be orthogonal to such columns (or lie on one side of them, under x ≥ 0), which no scaling
of the residual achieves. The residual after refitting those columns does. Every rank keeps the m free
columns and their products with its own, so the refit costs O(m(N + K)) and no pass over A.
"""

from functools import cached_property
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job, require_countable
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.stopwatch import late_import
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.rows import by_row
from spca_mpi.runtime import memory


class SharedColumns:
    """Some columns of all ranks, known to each; `mine` indexes this rank's, which are `my_share` of them."""

    def __init__(self, job: Job, block: Block, mine: Array, count: int, dtype: Any) -> None:
        group, self.count, self.mine = job.group, count, mine
        for length, name in ((block.rows, "rows"), (job.layout.total, "columns")):
            require_countable(length, name, count, "unpenalised columns", "give some of them a penalty")
        counts = group.table("setup", len(mine))
        first = int(group.deal("setup", np.cumsum(counts) - counts))
        self.my_share = slice(first, first + len(mine))
        with group.together():
            memory.fits(f"{self.count} unpenalised columns", 8 * self.count * (4 * block.rows + job.layout.total))
        self.basis = group.announce(group.gather("setup", block.columns(mine).astype(dtype), counts)).T  #: (N, m)
        self.lengths = np.linalg.norm(self.basis, axis=0)
        self._block = block

    @cached_property
    def cross(self) -> Array:
        """The (K_p, m) products of this rank's columns with them."""
        return np.stack([self._block.rmatvec(column) for column in self.basis.T], axis=1)

    def whole(self, wire: Wire, held: Array) -> Array:
        """An entry for each of these columns, from the held ones. Collective among the holders."""
        if wire.centred:
            return held
        entries = np.zeros((self.count, *held.shape[1:]), held.dtype)
        entries[self.my_share] = held
        return wire.sum("certificate", entries)


class FreeColumns(SharedColumns):
    def __init__(self, job: Job, block: Block, mine: Array, count: int, positive: bool, dtype: Any) -> None:
        super().__init__(job, block, mine, count, dtype)
        self._inverse = None if positive else np.linalg.pinv(self.basis / self.lengths, rtol=1e-13)

    @classmethod
    def find(cls, job: Job, block: Block, is_free: Array, positive: bool, dtype: Any) -> "FreeColumns | None":
        """Collective. None if no rank has a free column."""
        mine = is_free.nonzero()[0]
        (count,) = job.group.allreduce("setup", np.array([len(mine)])).tolist()
        return cls(job, block, mine, count, positive, dtype) if count else None

    def refit(self, x_free: Array, r: Array) -> Array:
        """The change in the free entries that minimises the residual r."""
        if self._inverse is not None:
            return -(self._inverse @ r) / by_row(self.lengths, r)
        if r.ndim == 2:
            return np.stack([self.refit(*task) for task in zip(x_free.T, r.T, strict=True)], axis=1)
        if not np.isfinite(r).all():
            return np.zeros(self.count)
        nnls = late_import("scipy.optimize").nnls
        fit, _ = nnls(self.basis / self.lengths, self.basis @ x_free - r, maxiter=100 * self.count)
        return fit / self.lengths - x_free
