"""Compiled kernels on disk, in a form that cannot be mistaken for another's. This leans on numba's private classes.

There is one file for each signature, processor and set of versions, and no index that could point elsewhere. It opens
with a digest of those, of the compiler's options, of the kernel's `fingerprint`, and of the machine code itself, which
would crash rather than raise if it were damaged. A file whose digest does not fit is a miss, and is replaced.

On a miss one process compiles under a file lock while the others wait and then load its work.
"""

import fcntl
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from spca_mpi.core import stopwatch
from spca_mpi.runtime.cache_folders import folders_for
from spca_mpi.runtime.fingerprint import fingerprint

_LOCK_PATIENCE = 30.0
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_DIGEST_BYTES = hashlib.sha256().digest_size


class _ProvenCache(NullCache):
    _lock: IO[bytes] | None = None

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._sources = Path(os.path.abspath(function.__code__.co_filename)).parent
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    @property
    def cache_path(self) -> Any:
        """The folder for new kernels, or None."""
        return folders_for(self._sources).writable

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in folders_for(self._sources).readable:
            with suppress(Exception):
                return self._load(folder, sig, target_context)
        stopwatch.compiling()
        if self.cache_path:
            with suppress(Exception):
                self._acquire()
                return self._load(self.cache_path, sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            if self.cache_path and not data.library.has_dynamic_globals:  # those are addresses in this process
                name, proof = self._entry(sig, data.codegen)
                payload = dumps(data._reduce())
                _write_whole(self.cache_path / name, hashlib.sha256(proof + payload).digest() + payload)

    def release(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def _entry(self, sig: Any, codegen: Any) -> tuple[str, bytes]:
        kind = repr((sig, codegen.magic_tuple(), _VERSIONS)).encode()
        name = f"{self._stem}.{hashlib.sha256(kind).hexdigest()[:16]}.nbc"
        return name, kind + repr((self._options, fingerprint(self._function))).encode()

    def _load(self, folder: Path, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name, proof = self._entry(sig, target_context.codegen())
        content = (folder / name).read_bytes()
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(proof + payload).digest() != digest:
            raise ValueError(f"{folder / name} is not this kernel")
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def _acquire(self) -> None:
        self._lock = open(Path(self.cache_path, f"{self._stem}.lock"), "ab")  # noqa: SIM115
        deadline = time.monotonic() + _LOCK_PATIENCE
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.02)


def attach(dispatcher: Any, options: dict[str, Any]) -> None:
    """Give a kernel its cache."""
    compile_for, cache = dispatcher.compile, _ProvenCache(dispatcher.py_func, options)

    def compile_and_unlock(signature: Any) -> Any:
        with global_compiler_lock:
            try:
                return compile_for(signature)
            finally:
                cache.release()

    dispatcher.compile, dispatcher._cache = compile_and_unlock, cache


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
