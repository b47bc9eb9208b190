"""Columns without a penalty.

A dual point must be orthogonal to such columns (or lie on one side of them, at a bound), which no scaling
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
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.rows import by_row
from spca_mpi.runtime import memory

#: Directions of their span are dependent if they are shorter, beside the longest, than this; or than that many
#: times the rounding of the entries, which an offset magnifies.
_DEPENDENT, _ROUNDINGS = 1e-13, 8


class SharedColumns:
    """Some columns of all ranks, known to each; `mine` indexes this rank's, which are `my_share` of them."""

    def __init__(self, job: Job, block: Block, mine: Array, count: int, dtype: Any) -> None:
        group, self.count, self.mine, self.band = job.group, count, mine, block.band
        for length, name in ((0 if self.band.is_split else block.rows, "rows"), (job.layout.total, "columns")):
            require_countable(length, name, count, "unpenalised columns", "give some of them a penalty")
        counts = group.table("setup", len(mine))
        first = int(group.deal("setup", np.cumsum(counts) - counts))
        self.my_share = slice(first, first + len(mine))
        with (self.band.group if self.band.is_split else group).together():
            memory.fits(f"{self.count} unpenalised columns", 8 * self.count * (4 * block.rows + job.layout.total))
        self.basis = group.announce(group.gather("setup", block.columns(mine).astype(dtype), counts)).T  #: (N, m)
        self.lengths = self.band.lengths(self.basis)
        self._factors = self.band.svd(self.basis / self.lengths)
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
    def __init__(self, job: Job, block: Block, mine: Array, count: int, form: Form, dtype: Any, offset: float) -> None:
        super().__init__(job, block, mine, count, dtype)
        self.dependent = max(_DEPENDENT, _ROUNDINGS * np.finfo(float).eps * offset)
        _, values, right = self._factors
        self.are_dependent = bool(np.count_nonzero(values > self.dependent * values[0]) < count)
        self._bounds = None
        if form.bounds is not None:
            self._bounds = job.group.announce(job.group.collect("setup", form.bounds[mine]))
        self.are_bounded = form.positive or bool(self._bounds is not None and np.isfinite(self._bounds).any())
        self._inverse = right.conj().T / np.where(values > self.dependent * values[0], values, np.inf)

    @classmethod
    def find(
        cls, job: Job, block: Block, is_free: Array, offsets: Array, form: Form, dtype: Any
    ) -> "FreeColumns | None":
        """Collective. None if no rank has a free column. `offsets` are the columns' means over their spreads."""
        mine = is_free.nonzero()[0]
        count, offset = job.group.allreduce("setup", np.array([len(mine), offsets[mine].sum()])).tolist()
        return cls(job, block, mine, int(count), form, dtype, offset) if count else None

    def refit(self, x_free: Array, r: Array) -> Array:
        """The change in the free entries that minimises the residual r."""
        return self.band.agreed(self._refit(x_free, self.band.sum(self._factors.left.conj().T @ r)))

    def _refit(self, x_free: Array, inside: Array) -> Array:
        """From the part of r that lies `inside` their span."""
        if not self.are_bounded:
            return -(self._inverse @ inside) / by_row(self.lengths, inside)
        if inside.ndim == 2:
            return np.stack([self._refit(*task) for task in zip(x_free.T, inside.T, strict=True)], axis=1)
        if not np.isfinite(inside).all():
            return np.zeros(self.count)
        optimize, small = late_import("scipy.optimize"), self._factors.values[:, None] * self._factors.right
        target = small @ (x_free * self.lengths) - inside
        if self._bounds is None:
            return optimize.nnls(small, target, maxiter=100 * self.count)[0] / self.lengths - x_free
        lower, upper = self._bounds.T * self.lengths
        fit = optimize.lsq_linear(small, target, (lower, np.nextafter(upper, np.inf)), "bvls", tol=1e-15).x
        return np.clip(fit / self.lengths, *self._bounds.T) - x_free
