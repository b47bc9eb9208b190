"""The users' weights as levels, and sums along them.

A level is one weight on one rank, so ranks need not own their users in any order. The levels of all ranks stand in a
row, from the highest weight down. A level's `drop` is its weight less that of the next.
"""

import numpy as np

from spca_mpi.comm.partition import share_of
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel


class Levels:
    """For users with these weights. A user whose weight is zero has no level. Every method is collective.

    With one weight in all, the sums are plain ones, and the ranks share out the subcarriers' drops, and so their
    factorisations. Otherwise rank 0 adds up a matrix for each level and subcarrier, in every topology.
    """

    def __init__(self, wire: Wire, weights: Array, subcarriers: int) -> None:
        self._wire, group = wire, wire.group
        own = np.unique(weights[weights > 0])[::-1]
        lowest, highest = group.spans(*((own[-1], own[0]) if len(own) else (None, None)))
        self._is_one = lowest.low == highest.high
        self.of_users = np.searchsorted(-own, -weights)
        if self._is_one:
            self.drops = np.zeros((1, subcarriers))  #: (levels, subcarriers)
            self.drops[0, share_of(subcarriers, group.rank, group.size, wire.topology)] = highest.high
            return
        self._counts = group.table("setup", len(own))
        every = group.gather("setup", own, self._counts)
        self._order = np.argsort(-every, kind="stable")
        drops = np.empty_like(every)
        drops[self._order] = -np.diff(every[self._order], append=0)
        self.drops = group.scatter("setup", drops, self._counts, len(own))[:, None].repeat(subcarriers, axis=1)

    def sum_above(self, step: str, terms: Array) -> None:
        """Add to each level's term those of all higher levels."""
        self._accumulate(step, terms, 1)

    def sum_below(self, step: str, terms: Array) -> None:
        """Add to each level's term those of all lower levels."""
        self._accumulate(step, terms, -1)

    def _accumulate(self, step: str, terms: Array, way: int) -> None:
        group = self._wire.group
        if self._is_one:
            self._wire.total(step, terms)
            return
        every = group.gather(step, terms, self._counts)
        accumulate(every, self._order[::way].copy())
        if group.size > 1:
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
