"""MATLAB files of version 4 to 7. The format is read a whole variable at a time, each at most 2 GB."""

import math
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from spca_mpi.io.sources import InMemory, Source
from spca_mpi.io.streams import File
from spca_mpi.runtime import memory


def recognises(head: bytes) -> bool:
    """Version 4 has no mark, but opens with five small integers and a variable's name."""
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return True
    for order, machine in (("<", 0), (">", 1)) if len(head) > 20 else ():
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", head[:20])
        plausible = 0 <= kind - 1000 * machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1)
        if plausible and 1 < length < 100 and re.fullmatch(rb"\w+\0", head[20 : 20 + length]):
            return True
    return False


def read(file: File) -> dict[str, Source]:
    with file.open() as stream:
        dense = (math.prod(shape) for _, shape, kind in scipy.io.whosmat(stream) if kind not in ("sparse", "logical"))
        memory.fits("its variables", 8 * sum(dense), "save it with -v7.3, which is read in parts")
        stream.seek(0)
        variables = scipy.io.loadmat(stream, spmatrix=False)
    return {name: source for key, value in variables.items() for name, source in _arrays(key, value)}


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Source]]:
    """The numeric arrays in a variable, with struct fields named ``struct/field``, and cells ``cell/1``."""
    if scipy.sparse.issparse(value):
        yield name, InMemory(value)
    elif not isinstance(value, np.ndarray) or not value.size or name.startswith("__"):
        return
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}/{field}", value.flat[0][field])
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _arrays(f"{name}/{field}", value[field])
    elif value.dtype.kind in "biufc":
        yield name, InMemory(value)
    elif value.dtype == object and all(map(_is_dense, value.flat)):
        yield from cells(name, value.shape, list(map(InMemory, value.flat)))


def _is_dense(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"


def cells(name: str, shape: tuple[int, ...], sources: list[Source]) -> Iterator[tuple[str, Source]]:
    """The members of a cell array, from their C order. None of them is taken for a variable."""
    lengths = [length for length in shape if length > 1] or [1]
    for place, source in zip(np.ndindex(*lengths), sources, strict=False):
        source.by_name_only = True
        yield "/".join([name, *(str(index + 1) for index in place)]), source
