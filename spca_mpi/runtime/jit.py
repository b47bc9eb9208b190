"""The `kernel` decorator: numba compilation with an on-disk cache that can never fail a run.

A cache that is unwritable, cut off or corrupt counts as a miss. On a miss one process compiles under a
file lock while the others wait and then load its work, so the ranks of a job do not all compile at once.
"""

import fcntl
import os
import pickle
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from spca_mpi.core.stopwatch import preparing

T = TypeVar("T")
_LOCK_PATIENCE = 30.0
# Kernels allocate nothing, so they do without reference counting, which is slow to compile and to run.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


class _CheckedFiles(IndexDataCacheFile):
    """Cache files with a checksum, since damaged machine code would crash rather than raise."""

    def _save_data(self, name: str, data: Any) -> None:
        payload = self._dump(data)
        super()._save_data(name, (zlib.crc32(payload), payload))

    def _load_data(self, name: str) -> Any:
        checksum, payload = super()._load_data(name)
        return pickle.loads(payload) if zlib.crc32(payload) == checksum else None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}


class _SafeCache(FunctionCache):
    lock: IO[bytes] | None = None

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
        with suppress(Exception):
            self._acquire()
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)

    def _acquire(self) -> None:
        self.lock = open(os.path.join(self.cache_path, f"{self._impl.filename_base}.lock"), "ab")  # noqa: SIM115
        deadline = time.monotonic() + _LOCK_PATIENCE
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.02)

    def release(self) -> None:
        if self.lock is not None:
            self.lock.close()
            self.lock = None


def kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Compile `function` on first use. Kernels release the GIL and may reorder sums to vectorise."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(Exception):
        compile_for = dispatcher.compile
        dispatcher._cache = cache = _SafeCache(function)

        def compile_and_unlock(signature: Any) -> Any:
            with global_compiler_lock:
                try:
                    return compile_for(signature)
                finally:
                    cache.release()

        dispatcher.compile = compile_and_unlock
    with suppress(Exception):  # numba calls this whenever it has no code in memory for the arguments' types
        dispatcher._compile_for_args = preparing()(dispatcher._compile_for_args)
    return dispatcher


def _prefer_wide_vectors(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with suppress(Exception):  # llvmlite's own `add` knows only attributes without a value
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.types.none(), generate


#: Called in a kernel, lets it use 512-bit vectors where the processor has them; LLVM stops at 256 by default.
prefer_wide_vectors: Any = intrinsic(_prefer_wide_vectors)
