"""The cores that a process may use, also after an OpenMP runtime has pinned it.

With ``OMP_PROC_BIND`` or the like, loading such a runtime, as scikit-learn does, pins the main thread to the first of
its places. Threads that start later inherit that, and unbound ranks all end up on one core. The runtime's list of
places still shows what the process was given.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from threadpoolctl import ThreadpoolController

_BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def usable_cores() -> set[int]:
    """The cores that this process may run on."""
    if not hasattr(os, "sched_getaffinity"):
        return set(range(os.cpu_count() or 1))
    cores = os.sched_getaffinity(0)
    return set(_before_pinning(frozenset(cores))) if _may_be_pinned() else cores


@contextmanager
def unpinned() -> Iterator[None]:
    """Let this thread, and those that it starts, run on all usable cores."""
    pinned = os.sched_getaffinity(0) if _may_be_pinned() else None
    if pinned:
        with suppress(OSError):
            os.sched_setaffinity(0, usable_cores())
    try:
        yield
    finally:
        if pinned:
            os.sched_setaffinity(0, pinned)


def _may_be_pinned() -> bool:
    return hasattr(os, "sched_getaffinity") and any(name in os.environ for name in _BINDING)


@cache
def _before_pinning(cores: frozenset[int]) -> frozenset[int]:
    found = set(cores)
    for runtime in ThreadpoolController().select(user_api="openmp").lib_controllers:
        with suppress(AttributeError):  # older than OpenMP 4.5
            places = [_place(runtime.dynlib, number) for number in range(runtime.dynlib.omp_get_num_places())]
            if cores in places:
                found.update(*places)
    return frozenset(found)


def _place(library: ctypes.CDLL, number: int) -> frozenset[int]:
    cores = (ctypes.c_int * library.omp_get_place_num_procs(number))()
    library.omp_get_place_proc_ids(number, cores)
    return frozenset(cores)
