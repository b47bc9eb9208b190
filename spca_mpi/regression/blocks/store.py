"""How the working set's columns travel to the root, how it keeps them, and how it multiplies them."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.base import Block


class ColumnStore:
    """Dense columns, weighted and centred, one to a slot."""

    def __init__(self, block: Block) -> None:
        self.block, self._columns, self._used = block, np.empty((0, block.rows)), 0

    def numbers_held(self, entries: float) -> float:
        """The float64 that a column of so many stored entries takes here."""
        return self.block.rows

    def sizes(self, columns: Array) -> Array:
        """The rows that each column takes in the arrays of `pack`."""
        return np.ones(len(columns))

    def pack(self, columns: Array) -> list[Array]:
        """A rank's messages."""
        return [self.block.columns(columns)]

    def short_columns(self, slots: Array) -> Array | None:
        """These columns, if they are no longer than they are many."""
        return self._columns[slots] if self.block.rows <= len(slots) else None

    def add(self, packed: list[Array], sizes: Array, slots: Array, occupied: Array, capacity: int) -> Array:
        """At the root: put the columns into `slots`. Returns the (all slots, new slots) products."""
        (new,), team = packed, self.block.team
        if not self._used:  # the slots are then in order
            self._columns, self._used = new, len(new)
            work = new.size * max(len(new) * tuning.BLAS_COST, 1)
            first, *others = team.split(lambda rows: new[:, rows].conj() @ new[:, rows].T, new.shape[1], work)
            return sum(others, first)
        if capacity > len(self._columns):
            old, self._columns = self._columns, np.empty((capacity, self.block.rows), new.dtype)
            self._columns[: self._used] = old[: self._used]
        self._columns[slots], self._used = new, len(occupied)
        products, conjugates = np.empty((self._used, len(slots)), new.dtype), new.conj()
        team.split(
            lambda part: np.matmul(self._columns[part], conjugates.T, out=products[part]),
            self._used,
            self._used * new.size * tuning.BLAS_COST,
        )
        return products.conj()
