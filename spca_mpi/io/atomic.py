"""Writing a file so that a crash, a full disk or a second job leaves the old one whole."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spca_mpi.core.errors import InputError
from spca_mpi.runtime.memory import in_bytes


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write, which takes the place of `path` once the block has succeeded."""
    partial = path.with_name(f".{path.name}.partial")
    with sole_writer(path):
        try:
            yield partial
            sync(partial)
            os.replace(partial, path)
            sync(path.parent)
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def sole_writer(path: Path) -> Iterator[bool]:
    """Refuse if another process is writing this file or folder. Yields False on a file system without locks.

    The system frees the lock however a process ends, so a file that a killed job left behind stops nobody.
    """
    lock = path / ".lock" if path.is_dir() else path.with_name(f".{path.name}.lock")
    while True:
        with open(lock, "ab") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                raise InputError(
                    f"another job is writing {path}. If both came from one launcher, its ranks have not found each "
                    "other: see spca-mpi doctor, and SPCA_MPI=on"
                ) from None
            except OSError:
                locked = False
            if locked and not _is_named(stream.fileno(), lock):  # its last holder has just removed it
                continue
            try:
                yield locked
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


def _is_named(descriptor: int, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def sync(path: Path) -> None:
    """Push a file, or a folder's list of names, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def writable_folder(folder: Path) -> None:
    """Make the folder, and find out now whether it takes files."""
    probe = folder / f".probe{os.getpid()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            probe.write_bytes(bytes(4096))
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {reason}") from None


def require_space(what: str, size: int, folder: Path) -> None:
    """Refuse to write `size` bytes that the folder's disk has no room for."""
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(f"{what} needs {in_bytes(size)} of disk, and {in_bytes(free)} is free")


def claim(paths: list[Path], overwrite: bool) -> None:
    """Check before the work that these files can be written, and that none would be replaced unasked."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; pass --overwrite to replace it")
    for folder in {path.parent for path in paths}:
        writable_folder(folder)
