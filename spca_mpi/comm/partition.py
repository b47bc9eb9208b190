"""Who owns which columns or users."""

from itertools import pairwise

import numpy as np

from spca_mpi.core.checks import Array


def partition(length: int, ranks: int, topology: str, cumulative: Array | None = None) -> list[slice]:
    """Each rank's contiguous share of ``range(length)``; a central rank's is empty.

    Shares are equal in length, or in weight where `cumulative` (length + 1,) sums the weights up.
    """
    idle = int(topology == "central" and ranks > 1)
    owners = ranks - idle
    if cumulative is None or cumulative[-1] == 0:
        edges = [length * owner // owners for owner in range(owners + 1)]
    else:
        targets = np.arange(1, owners) * (int(cumulative[-1]) / owners)
        edges = [0, *np.searchsorted(cumulative, targets).tolist(), length]
    return [slice(0, 0)] * idle + [slice(start, stop) for start, stop in pairwise(edges)]
