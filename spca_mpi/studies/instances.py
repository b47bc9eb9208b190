"""Writing generated problems to files. Every function is collective, and returns the paths."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import claim, replacing, require_space, sole_writer
from spca_mpi.io.convert import write_header
from spca_mpi.runtime import memory
from spca_mpi.studies.generators import PaperLasso, paper_channels, paper_network


def write_lasso(
    group: Group, out: Path, overwrite: bool, rows: int, columns: int, density: float, seed: int, dtype: str
) -> list[Path]:
    """Each rank writes its own columns into the one file, so the matrix is never in memory."""
    paths, column_bytes = ([out / name for name in ("A.npy", "b.npy", "x_true.npy")], rows * np.dtype(dtype).itemsize)
    partial, start = out / ".A.npy.partial", 0
    with ExitStack() as cleanup:
        with _writing(group, out):
            if group.is_root:
                claim(paths, overwrite)
                require_space("A", columns * column_bytes, out)
                cleanup.enter_context(sole_writer(paths[0]))
                cleanup.callback(partial.unlink, missing_ok=True)
        problem = PaperLasso(rows, columns, density, seed, group)
        with _writing(group, out):
            if group.is_root:
                with open(partial, "wb") as head:
                    start = write_header(head, (rows, columns), dtype)
        start = group.agree(start)
        with _writing(group, out), open(partial, "r+b") as stream:
            stream.seek(start + problem.mine.start * column_bytes)
            for chunk in problem.columns():
                stream.write(chunk.astype(dtype).data)
        _save(group, paths[1], True, lambda stream: np.save(stream, problem.b))
        _save(group, paths[2], True, lambda stream: np.save(stream, problem.x_true))
        if group.is_root:
            os.replace(partial, paths[0])
    return paths


def write_channels(
    group: Group, out: Path, overwrite: bool, users: int, receive: int, transmit: int, seed: int
) -> list[Path]:
    def write(stream: IO[bytes]) -> None:
        memory.fits("H", 32 * (users + 32) * receive * transmit)
        np.save(stream, paper_channels(slice(0, users), receive, transmit, seed))

    return _save(group, out / "H.npy", overwrite, write)


def write_network(group: Group, out: Path, overwrite: bool, users: int, seed: int) -> list[Path]:
    def write(stream: IO[bytes]) -> None:
        memory.fits("w", 8 * users**2)
        np.savez(stream, **paper_network(users, slice(0, users), seed))

    return _save(group, out / "problem.npz", overwrite, write)


def _save(group: Group, path: Path, overwrite: bool, write: Callable[[IO[bytes]], None]) -> list[Path]:
    with _writing(group, path.parent):
        if group.is_root:
            claim([path], overwrite)
            with replacing(path) as partial, open(partial, "wb") as stream:
                write(stream)
    return [path]


@contextmanager
def _writing(group: Group, out: Path) -> Iterator[None]:
    with group.together():
        try:
            yield
        except OSError as error:
            raise InputError(f"rank {group.rank} cannot write to {out}: {error.strerror}") from None
