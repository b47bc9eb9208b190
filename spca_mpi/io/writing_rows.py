"""One file from the ranks' bands of rows, which rank 0 receives and writes in turn. Every function is collective."""

import io
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import replacing
from spca_mpi.io.results import Table, csv_header, csv_rows, is_ascii


def write_csv(band: Band, path: Path, table: Table) -> None:
    header = csv_header(table, plain_text=not band.counted(not is_ascii(table)))
    _write(band.group, path, header, b"".join(csv_rows(table)))


def write_npy(band: Band, path: Path, values: Array) -> None:
    header, shape = io.BytesIO(), (band.height, *values.shape[1:])
    npy.write_array_header_1_0(header, {"descr": values.dtype.str, "fortran_order": False, "shape": shape})
    _write(band.group, path, header.getvalue(), values.tobytes())


def _write(group: Group, path: Path, header: bytes, own: bytes) -> None:
    turns = _in_turn(group, np.frombuffer(own, np.uint8))
    with group.together():
        try:
            if group.is_root:
                _replace(path, header, turns)
        except OSError as error:
            if group.size == 1:
                raise
            raise InputError(f"cannot write {path}: {error.strerror or error}") from None
        finally:
            deque(turns, maxlen=0)  # every rank takes every turn, whatever becomes of the file


def _replace(path: Path, header: bytes, stretches: Iterable[Array]) -> None:
    with replacing(path) as draft, open(draft, "wb") as stream:
        stream.write(header)
        stream.writelines(stretch.data for stretch in stretches)


def _in_turn(group: Group, own: Array) -> Iterator[Array]:
    for rank in range(group.size):
        yield group.collect("setup", own if rank == group.rank else own[:0])
