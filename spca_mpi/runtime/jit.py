"""The `kernel` decorator: numba compilation with an on-disk cache that can never fail a run.

If no folder holds a kernel or can be written, or numba lacks what the cache needs, it is compiled in each process.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic

from spca_mpi.core.stopwatch import preparing
from spca_mpi.runtime import numba_internals
from spca_mpi.runtime.cache_folders import folders_for
from spca_mpi.runtime.kernel_cache import KernelCache
from spca_mpi.runtime.memory import without_garbage_collection
from spca_mpi.runtime.process_wide import keeping_warnings_filters

T = TypeVar("T")
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Compile `function` on first use. Kernels allocate nothing, release the GIL and may reorder sums to vectorise."""
    return numba_internals.jit(function, _OPTIONS, KernelCache(function, _OPTIONS), _preparation)


@contextmanager
def _preparation() -> Iterator[None]:
    with preparing(), without_garbage_collection(), keeping_warnings_filters():
        yield


def cache_folder() -> str | None:
    """The folder under which new kernels are kept, if there is one."""
    if numba_internals.ShortCut.CACHE in numba_internals.lacking():
        return None
    if (folder := folders_for(Path(__file__).parent).writable) is None:
        return None
    return str(folder.parents[1] if folder.name == "__pycache__" else folder.parent)


def _prefer_wide_vectors(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numba_internals.widen_vectors(builder.function)
        return context.get_dummy_value()

    return types.none(), generate


#: Called in a kernel, lets it use 512-bit vectors where the processor has them; LLVM stops at 256 by default.
prefer_wide_vectors: Any = intrinsic(_prefer_wide_vectors)
