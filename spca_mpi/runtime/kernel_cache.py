"""Compiled kernels on disk, in a form that cannot be mistaken for another's.

There is one file for each signature, processor and set of versions, and no index that could point elsewhere. It opens
with a digest of those, of the compiler's options, of the kernel's `fingerprint`, and of the machine code itself, which
would crash rather than raise if it were damaged. A file that cannot be read, or whose digest does not fit, is a miss,
and is replaced if it can be.

On a miss one process compiles under a file lock while the others wait and then load its work.
"""

import fcntl
import hashlib
import os
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from spca_mpi.core import stopwatch
from spca_mpi.runtime.cache_folders import Folders, folders_for
from spca_mpi.runtime.fingerprint import fingerprint

_LOCK_PATIENCE = 30.0
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_DIGEST_BYTES = hashlib.sha256().digest_size


class KernelCache:
    """The files of one kernel: a `numba_internals.Store`."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._locks = ExitStack()

    def load(self, variant: str) -> bytes | None:
        """After a miss, other processes wait for this one's `release`."""
        folders, (name, proof) = self._folders(), self._entry(variant)
        for folder in folders.readable:
            if code := _read(folder / name, proof):
                return code
        stopwatch.compiling()
        if not folders.writable:
            return None
        with suppress(OSError):  # without a lock, each process compiles for itself
            self._lock((folders.writable / name).with_suffix(".lock"))
        return _read(folders.writable / name, proof)

    def save(self, variant: str, code: bytes) -> None:
        if folder := self._folders().writable:
            name, proof = self._entry(variant)
            with suppress(OSError):
                _write_whole(folder / name, _digest(proof, code) + code)

    def release(self) -> None:
        with suppress(OSError):  # NFS may report a fault on closing
            self._locks.close()

    def _folders(self) -> Folders:
        try:
            source = os.path.abspath(self._function.__code__.co_filename)
        except OSError:  # a relative path, and the working directory is gone
            return Folders(None, [])
        return folders_for(Path(source).parent)

    def _entry(self, variant: str) -> tuple[str, bytes]:
        """The file's name, and all that its code must have been compiled from."""
        kind = repr((variant, _VERSIONS)).encode()
        module = str(self._function.__module__).rpartition(".")[2]
        name = f"{module}.{self._function.__name__}.{hashlib.sha256(kind).hexdigest()[:16]}.nbc"
        return name, kind + repr((self._options, fingerprint(self._function))).encode()

    def _lock(self, path: Path) -> None:
        file = self._locks.enter_context(path.open("ab"))
        deadline = time.monotonic() + _LOCK_PATIENCE
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.02)


def _digest(proof: bytes, code: bytes) -> bytes:
    return hashlib.sha256(proof + code).digest()


def _read(path: Path, proof: bytes) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if digest == _digest(proof, code) else None


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
