"""The length of a stretch of computing, as it would be on a core of its own."""

import resource
import time

from spca_mpi.core import stopwatch

_THIS_THREAD = getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)


class Lap:
    """Leaves out compiling, and the time for which the system or its hypervisor gave the core to something else.

    If the thread has waited of its own accord, for a file or for its team, all the time that passed counts.
    """

    def restart(self) -> None:
        self._waits = resource.getrusage(_THIS_THREAD).ru_nvcsw
        self._on_core = time.thread_time()
        self._started = stopwatch.working()

    def seconds(self) -> float:
        passed = stopwatch.working() - self._started
        on_core = time.thread_time() - self._on_core
        if on_core < passed and resource.getrusage(_THIS_THREAD).ru_nvcsw == self._waits:
            return on_core
        return passed
