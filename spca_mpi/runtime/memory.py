"""How much memory there is, and the refusal of what cannot fit."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from spca_mpi.core.errors import InputError
from spca_mpi.runtime.cgroups import cgroup_room
from spca_mpi.runtime.process_wide import shared_by_threads


def in_bytes(size: float) -> str:
    """A size for people to read."""
    power = min(int(math.log10(max(size, 1))) // 3, 6)
    return f"{size / 1000**power:.4g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


def available_memory() -> int:
    """Bytes that this process may still take: the node's free memory, within its own and its job's limits."""
    free = psutil.virtual_memory().available
    process = psutil.Process()
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, limit - process.memory_info().vms)
    return int(min([free, *cgroup_room()]))


def has_room(size: float) -> bool:
    """Small sizes are not worth the look."""
    return size <= 2**26 or size <= available_memory()


def fits(what: str, size: float, cure: str = "") -> None:
    """Refuse an allocation of `size` bytes that cannot succeed."""
    if not has_room(size):
        raise InputError(
            f"{what} needs {in_bytes(size)} of memory, and {in_bytes(available_memory())} is available"
            + (f"; {cure}" if cure else "")
        )


@shared_by_threads
@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """For work that makes millions of objects, which the collector would go over again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
