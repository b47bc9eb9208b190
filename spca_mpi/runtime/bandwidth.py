"""How fast a core reads memory, and how much cache lies in between."""

import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.threads import blas_threads

_CORES = Path("/sys/devices/system/cpu")
_UNITS = {"K": 2**10, "M": 2**20}
#: A matrix that is timed is so many times its share of the cache, within these bounds in bytes.
_PAST_THE_CACHE, _SMALLEST, _LARGEST = 8, 2**25, 2**28
_ROW = 2048


def last_level_cache(cores: set[int]) -> int:
    """The bytes of all the outermost caches that these cores use; 0 if the system does not say."""
    sizes = {}
    with suppress(OSError, ValueError, KeyError):
        for core in cores:
            outermost = max((_CORES / f"cpu{core}" / "cache").glob("index*"))
            size = (outermost / "size").read_text().strip()
            sizes[(outermost / "shared_cpu_list").read_text()] = int(size[:-1]) * _UNITS[size[-1]]
    return sum(sizes.values())


def past_the_cache(cache_share: float) -> Array:
    """A matrix for `pass_seconds`."""
    size = np.clip(_PAST_THE_CACHE * cache_share or _LARGEST, _SMALLEST, _LARGEST)
    return np.ones((int(size) // (8 * _ROW), _ROW))


def pass_seconds(matrix: Array) -> float:
    """The time of its product with a vector, on one thread."""
    vector = np.ones(_ROW)
    with blas_threads(1):
        started = time.perf_counter()
        np.dot(matrix, vector)
        return time.perf_counter() - started


@cache
def core_bandwidth() -> float:
    """Bytes a second, for one core with the memory to itself."""
    matrix = past_the_cache(last_level_cache({0}))
    return matrix.nbytes / min(pass_seconds(matrix) for _ in range(3))
