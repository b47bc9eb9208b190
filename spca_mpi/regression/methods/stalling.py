"""Notices when rounding leaves a method no progress to make."""

import math

from spca_mpi.core.monitor import Assessment

#: An iteration makes progress if the objective falls by this share, or the error to this share of its least so far.
_NOTICEABLE_DESCENT, _NOTICEABLE_ERROR = 1e-15, 0.9
#: A change in the residual is rounding if its square is below this share of ‖b‖².
NOTICEABLE_MOVE = 1e-28


class StallDetector:
    """A run `has_stalled` after so many `idle` iterations in a row, plus a `share` of all that there have been."""

    def __init__(self, idle: int, share: float = 0.0) -> None:
        self._allowed, self._share = float(idle), share
        self._least_error, self._idle = math.inf, 0

    @property
    def has_stalled(self) -> bool:
        return self._idle >= self._allowed

    def count(self, now: Assessment, descent: float, moves: bool = False) -> None:
        """An iteration that lowers the objective of the iterate `now` by `descent`.

        One that `moves` the residual beyond rounding is not idle either, for a method that may be too slow to tell.
        """
        closer = now.error < _NOTICEABLE_ERROR * self._least_error
        if closer:
            self._least_error = now.error
        descends = descent > _NOTICEABLE_DESCENT * abs(now.objective)
        self._idle = 0 if closer or descends or moves else self._idle + 1
        self._allowed += self._share
