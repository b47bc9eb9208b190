"""The periods of a solve in which some rank was preparing code, and so held up the others."""

import numpy as np

from spca_mpi.core.checks import Array


class Pauses:
    """The union of `periods`, a (count, 2) array of starts and ends in seconds from the start of the solve."""

    def __init__(self, periods: Array) -> None:
        starts, ends = periods[periods[:, 0].argsort()].T
        self._ends = np.maximum.accumulate(ends)
        self._starts = np.maximum(starts, np.append(0.0, self._ends[:-1]))

    def taken_off(self, moments: Array) -> Array:
        """The seconds up to each moment in which no rank was preparing."""
        lengths = self._ends - self._starts
        after = np.cumsum(lengths)
        corners = np.column_stack((self._starts, self._ends)).ravel()
        return moments - np.interp(moments, corners, np.column_stack((after - lengths, after)).ravel())
