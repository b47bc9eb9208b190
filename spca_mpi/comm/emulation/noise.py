"""Keeping chance delays out of a prediction, by repeating the run.

Among many ranks one is nearly always delayed by something else on the machine, and the prediction follows the
slowest. So delays that hardly change the average would add up to a large error.
"""

from collections.abc import Hashable

import numpy as np

from spca_mpi.core.checks import Array


class Fastest:
    """Each stretch's least time on each rank, over repeated runs of the same function."""

    def __init__(self) -> None:
        self._stretches: list[tuple[Hashable, Array]] = []

    def known(self, index: int, rank: int) -> float:
        return float(self._stretches[index][1][rank]) if index < len(self._stretches) else np.inf

    def least(self, index: int, kind: Hashable, spent: Array) -> Array:
        if index < len(self._stretches) and self._stretches[index][0] == kind:
            spent = np.minimum(self._stretches[index][1], spent)
            self._stretches[index] = (kind, spent)
        else:  # from here on this run differs from the earlier ones
            self._stretches[index:] = [(kind, spent)]
        return spent
