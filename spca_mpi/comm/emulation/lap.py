"""The length of a stretch of computing, as it would be on a core of its own."""

import math
import resource
import time

from spca_mpi.core import stopwatch

_THIS_THREAD = getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)
#: Asking the system costs more than most stretches do. So shorter ones than this count as they are, and a reading
#: serves all that start within this time of it.
_SHORT = 3e-4


class Lap:
    """Leaves out compiling, and the time for which the system or its hypervisor gave the core to something else.

    If the thread has waited of its own accord, for a file or for its team, all the time that passed counts.
    """

    def __init__(self) -> None:
        self._read_at = -math.inf

    def restart(self) -> None:
        self._started = stopwatch.working()
        if self._started - self._read_at > _SHORT:
            self._waits = resource.getrusage(_THIS_THREAD).ru_nvcsw
            self._on_core = time.thread_time()
            self._started = self._read_at = stopwatch.working()

    def seconds(self) -> float:
        now = stopwatch.working()
        passed = now - self._started
        if passed > _SHORT:
            lost = (now - self._read_at) - (time.thread_time() - self._on_core)
            if lost > 0 and resource.getrusage(_THIS_THREAD).ru_nvcsw == self._waits:
                return max(passed - lost, 0.0)
        return passed
