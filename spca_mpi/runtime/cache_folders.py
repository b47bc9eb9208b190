"""Where compiled kernels are kept: in NUMBA_CACHE_DIR, beside their source, or in the user's cache folder.

The first of those that can be written is this user's cache. Any that cannot may have been filled by another user, as
in a container's image, so it is read too.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from spca_mpi.runtime.numba_internals import cache_roots


class Folders(NamedTuple):
    writable: Path | None
    readable: list[Path]


@cache
def folders_for(sources: Path) -> Folders:
    """Those for the kernels whose source files are in this folder."""
    writable, read_only = None, []
    for folder in _candidates(sources):
        if writable and not os.path.isdir(folder):
            continue
        if not _can_write(folder):
            read_only.append(folder)
        elif not writable:
            writable = folder
    return Folders(writable, [writable, *read_only] if writable else read_only)


def _candidates(sources: Path) -> list[Path]:
    name = f"{sources.name}_{hashlib.sha1(bytes(sources), usedforsecurity=False).hexdigest()}"
    candidates = [sources / "__pycache__"]
    chosen, personal = cache_roots()
    if chosen:
        with suppress(OSError):  # a relative path, and the working directory is gone
            candidates.insert(0, Path(chosen, name).absolute())
    if os.path.isabs(personal):  # or this user has no home
        candidates.append(Path(personal, name))
    return candidates


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
