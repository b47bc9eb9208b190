"""MATLAB files of version 5 to 7. The format is read a whole variable at a time, each at most 2 GB."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from spca_mpi.io.sources import InMemory, Source
from spca_mpi.io.streams import File
from spca_mpi.runtime import memory


def read(file: File) -> dict[str, Source]:
    with file.open() as stream:
        dense = (math.prod(shape) for _, shape, kind in scipy.io.whosmat(stream) if kind not in ("sparse", "logical"))
        memory.fits("its variables", 8 * sum(dense), "save it with -v7.3, which is read in parts")
        stream.seek(0)
        variables = scipy.io.loadmat(stream, spmatrix=False)
    return {name: InMemory(array) for key, value in variables.items() for name, array in _arrays(key, value)}


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in a variable, with struct fields named ``struct/field``."""
    if scipy.sparse.issparse(value):
        yield name, value
    elif not isinstance(value, np.ndarray) or not value.size or name.startswith("__"):
        return
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}/{field}", value.flat[0][field])
    elif value.dtype.kind in "biufc":
        yield name, value
