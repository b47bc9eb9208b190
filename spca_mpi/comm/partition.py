"""Who owns which columns or users."""

from dataclasses import dataclass

import numpy as np

from spca_mpi.core.checks import Array


@dataclass(frozen=True)
class Layout:
    """How `total` columns or users are spread over the ranks, as one rank knows it."""

    mine: slice
    total: int
    at_root: int  #: how many rank 0 owns
    counts: Array  #: how many each rank owns; on rank 0 only, and empty elsewhere

    @property
    def owned(self) -> int:
        return self.mine.stop - self.mine.start


def share_of(length: int, rank: int, ranks: int, topology: str, cumulative: Array | None = None) -> slice:
    """A rank's contiguous share of ``range(length)``; a central rank's is empty.

    Shares are equal in length, or in weight where `cumulative` (length + 1,) sums the weights up.
    """
    idle = int(topology == "central" and ranks > 1)
    owners = ranks - idle

    def edge(owner: int) -> int:
        if cumulative is None or cumulative[-1] == 0 or owner == owners:
            return length * owner // owners
        return int(cumulative.searchsorted(-(-owner * int(cumulative[-1]) // owners)))

    return slice(0, 0) if rank < idle else slice(edge(rank - idle), edge(rank - idle + 1))


def edges_of(length: int, ranks: int, topology: str, cumulative: Array | None = None) -> Array:
    """Where every rank's `share_of` starts, and where the last ends."""
    idle = int(topology == "central" and ranks > 1)
    owner, owners = np.maximum(np.arange(ranks + 1) - idle, 0), ranks - idle
    if cumulative is None or cumulative[-1] == 0:
        return length * owner // owners
    return np.where(owner == owners, length, cumulative.searchsorted(-(-owner * int(cumulative[-1]) // owners)))
