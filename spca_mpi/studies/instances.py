"""Writing generated problems to files. Every function is collective, and returns the paths."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import claim, replacing, require_space, sole_writer
from spca_mpi.io.convert import write_header
from spca_mpi.io.genotypes.filesets import BED_HEAD
from spca_mpi.io.results import plink_lines
from spca_mpi.runtime import memory
from spca_mpi.studies.cohorts import REGION, TABLES, SimulatedCohort
from spca_mpi.studies.generators import PaperLasso, paper_channels, paper_network


def write_lasso(
    group: Group, out: Path, overwrite: bool, rows: int, columns: int, density: float, seed: int, dtype: str
) -> list[Path]:
    paths, column_bytes = ([out / name for name in ("A.npy", "b.npy", "x_true.npy")], rows * np.dtype(dtype).itemsize)
    head = io.BytesIO()
    write_header(head, (rows, columns), dtype)
    with _in_parts(group, paths, overwrite, head.getvalue(), columns * column_bytes) as write_part:
        problem = PaperLasso(rows, columns, density, seed, group)
        write_part(problem.mine.start * column_bytes, (chunk.astype(dtype).data for chunk in problem.columns()))
        _save(group, paths[1], True, lambda stream: np.save(stream, problem.b))
        _save(group, paths[2], True, lambda stream: np.save(stream, problem.x_true))
    return paths


def write_genotypes(group: Group, out: Path, overwrite: bool, cohort: SimulatedCohort) -> list[Path]:
    checks.number("--causal", cohort.causal, most=1)
    paths, width = [out / name for name in ("genotypes.bed", *TABLES)], -(-cohort.people // 4)
    with _in_parts(group, paths, overwrite, BED_HEAD, cohort.variants * width) as write_part:
        mine, genetic = share_of(cohort.regions, group.rank, group.size, "colocated"), np.zeros(cohort.people, np.int64)
        write_part(mine.start * REGION * width, (row.view(np.uint8)[:width] for row in cohort.calls(mine, genetic)))
        group.reduce("setup", genetic)
        with _writing(group, out):
            for name, table in cohort.tables(genetic).items() if group.is_root else ():
                with replacing(out / name) as draft:
                    draft.write_bytes(b"".join(plink_lines(table, header=name.endswith(".txt"))))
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


@contextmanager
def _in_parts(
    group: Group, paths: list[Path], overwrite: bool, head: bytes, size: int
) -> Iterator[Callable[[int, Iterable[Any]], None]]:
    """Each rank writes its own part of the matrix, which is never in memory, at a place after the `head`.

    The matrix is the first of the `paths`, and gets that name only once the block has written the others.
    """
    out = paths[0].parent
    partial = out / f".{paths[0].name}.partial"

    def write_part(start: int, chunks: Iterable[Any]) -> None:
        with _writing(group, out), open(partial, "r+b") as stream:
            stream.seek(len(head) + start)
            stream.writelines(chunks)

    with ExitStack() as cleanup:
        with _writing(group, out):
            if group.is_root:
                claim(paths, overwrite)
                require_space("A", size, out)
                cleanup.enter_context(sole_writer(paths[0]))
                cleanup.callback(partial.unlink, missing_ok=True)
                partial.write_bytes(head)
        yield write_part
        if group.is_root:
            os.replace(partial, paths[0])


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
