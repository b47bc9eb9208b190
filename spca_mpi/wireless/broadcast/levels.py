"""The users' weights as levels, and sums along them.

Among many weights, a level is one weight on one rank, so ranks need not own their users in any order. The levels of
all ranks stand in a row, from the highest weight down. A level's `drop` is its weight less that of the next.
"""

import numpy as np

from spca_mpi.comm.partition import share_of
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

#: So many different weights are levels that all ranks have.
_FEW = 8


class Levels:
    """For users with these weights. A user whose weight is zero has no level. Every method is collective.

    With few weights in all, every rank has every level. The sums are then mutual ones, and the ranks share out the
    drops, and so the factorisations. Otherwise rank 0 adds up the matrices of all levels, in every topology.
    """

    def __init__(self, wire: Wire, weights: Array, subcarriers: int) -> None:
        self._wire, group = wire, wire.group
        own = np.unique(weights[weights > 0])[::-1]
        self._counts = group.table("setup", len(own))
        every = group.gather("setup", own, self._counts)
        different = np.unique(every)[::-1]
        common = group.tell(different if len(different) <= _FEW else None)
        self._are_common = common is not None
        self.of_users = np.searchsorted(-(common if self._are_common else own), -weights)
        if self._are_common:
            self._order = np.arange(len(common))
            self.drops = -np.diff(common, append=0)[:, None].repeat(subcarriers, axis=1)  #: (levels, subcarriers)
            is_mine = np.zeros(self.drops.size, bool)
            is_mine[share_of(len(is_mine), group.rank, group.size, wire.topology)] = True
            self.drops *= is_mine.reshape(self.drops.shape)
            return
        self._order = np.argsort(-every, kind="stable")
        drops = np.empty_like(every)
        drops[self._order] = -np.diff(every[self._order], append=0)
        self.drops = group.scatter("setup", drops, self._counts, len(own))[:, None].repeat(subcarriers, axis=1)

    @property
    def added_here(self) -> int:
        """The number of levels that this rank adds up."""
        return len(self._order)

    def sum_above(self, step: str, terms: Array) -> None:
        """Add to each level's term those of all higher levels."""
        self._accumulate(step, terms, 1)

    def sum_below(self, step: str, terms: Array) -> None:
        """Add to each level's term those of all lower levels."""
        self._accumulate(step, terms, -1)

    def _accumulate(self, step: str, terms: Array, way: int) -> None:
        group = self._wire.group
        every = self._wire.total(step, terms) if self._are_common else group.gather(step, terms, self._counts)
        accumulate(every, self._order[::way].copy())
        if group.size > 1 and not self._are_common:
            terms[:] = group.scatter(step, every, self._counts, len(terms))


@kernel
def accumulate(terms: Array, order: Array) -> None:
    """Running sums of the lower triangles in `terms` (levels, subcarriers, transmit, transmit), in this order."""
    for place in range(1, len(order)):
        for n in range(terms.shape[1]):
            term, before = terms[order[place], n], terms[order[place - 1], n]
            for i in range(len(term)):
                for j in range(i + 1):
                    term[i, j] += before[i, j]
