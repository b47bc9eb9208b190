"""NumPy's ``.npy`` and ``.npz``, and SciPy's sparse ``.npz``. Arrays of objects, which are pickles, are refused."""

import math
import struct
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.pieces import Piece
from spca_mpi.io.sources import PIECE, CompressedColumns, InMemory, Seekable, Source, Transposed
from spca_mpi.io.streams import File
from spca_mpi.runtime import memory

#: Skipping fewer bytes than this costs more than reading them.
_WORTH_A_SEEK = 4096


class _Stored(Seekable):
    """The C-ordered entries that follow a header."""

    def __init__(self, file: File, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.file, self.offset, self.shape, self.dtype = file, offset, shape, dtype
        self._stream: IO[bytes] | None = None
        self.divisible, self.grain = file.plain, (1, max(_WORTH_A_SEEK // max(dtype.itemsize, 1), 1))

    def __del__(self) -> None:
        if self._stream:
            self._stream.close()

    def span(self, start: int, stop: int) -> Array:
        out = np.empty(max(min(stop, math.prod(self.shape)) - start, 0), self.dtype)
        self._fill(out, start)
        return out

    def rectangle(self, rows: slice, columns: slice) -> Array:
        width, wanted = math.prod(self.shape[1:]), columns.stop - columns.start
        out = np.empty((rows.stop - rows.start, wanted), self.dtype)
        if wanted == width:
            self._fill(out, rows.start * width)
        elif (width - wanted) * self.dtype.itemsize >= _WORTH_A_SEEK:
            for row, line in enumerate(out, rows.start):
                self._fill(line, row * width + columns.start)
        else:
            band = max(PIECE // width, 1)
            for first in range(0, len(out), band):
                start, stop = rows.start + first, min(rows.start + first + band, rows.stop)
                out[first : first + band] = self.span(start * width, stop * width).reshape(-1, width)[:, columns]
        return out

    def _fill(self, out: Array, start: int) -> None:
        self._stream = self._stream or self.file.open()  # kept open: a compressed stream only seeks forward fast
        self._stream.seek(self.offset + start * self.dtype.itemsize)
        space = out.reshape(-1).view(np.uint8).data
        while len(space):
            count = self._stream.readinto(space[: 2**24])  # type: ignore[attr-defined]
            if not count:
                raise InputError("it is cut off")
            space = space[count:]


class _Coordinates(Source):
    """A stored COO matrix."""

    sparse = True

    def __init__(self, shape: tuple[int, int], rows: _Stored, columns: _Stored, values: _Stored) -> None:
        self.shape, self.dtype, self.parts = shape, values.dtype, (values, rows, columns)
        self.divisible = values.divisible

    def pieces(self, columns: slice) -> Iterator[Piece]:
        return self.part(0, 1)

    def part(self, index: int, count: int) -> Iterator[Piece]:
        for start in range(index * PIECE, self.parts[0].shape[0], count * PIECE):
            values, *places = (part.span(start, start + PIECE) for part in self.parts)
            piece = scipy.sparse.coo_array((values * np.float32(1), tuple(places)), shape=self.shape)
            piece.sum_duplicates()
            yield Piece(0, 0, piece)


def read_array(file: File, start: int = 0, size: int | None = None) -> Source:
    """The array whose header is at byte `start`, and which may take up `size` bytes."""
    with file.open() as stream:
        stream.seek(start)
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise _Pickled("it holds Python objects, which are pickles and are never loaded")
    size = file.path.stat().st_size if size is None and file.plain else size
    needed = math.prod(shape) * dtype.itemsize
    if size is not None and offset - start + needed > size:
        raise InputError(
            f"it is cut off: its header claims shape {shape}, which needs {memory.in_bytes(needed)}, "
            f"and it has {memory.in_bytes(size - (offset - start))}"
        )
    if fortran and len(shape) > 1:
        return Transposed(_Stored(file, offset, shape[::-1], dtype))
    return _Stored(file, offset, shape, dtype)


class _Pickled(InputError):
    pass


def member(file: File, name: str) -> File:
    """A file inside a zip archive."""
    return File(file.path, lambda path: zipfile.ZipFile(path if file.plain else file.open()).open(name))


def read_archive(file: File) -> dict[str, Source]:
    arrays: dict[str, Source] = {}
    pickled = None
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        for info in archive.infolist():
            if not info.filename.endswith(".npy"):
                continue
            place = (member(file, info.filename), 0)
            if info.compress_type == zipfile.ZIP_STORED and file.plain and info.file_size > 2**20:
                stream.seek(info.header_offset + 26)  # read in place, since zipfile's seek reads what it skips
                place = (file, info.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4))))
            try:
                arrays[info.filename.removesuffix(".npy")] = read_array(*place, info.file_size)
            except _Pickled as error:
                pickled = error
    if {"format", "shape", "data"} <= arrays.keys():
        arrays["A"] = _sparse(file, arrays)
    if pickled and not any(len(array.shape) >= 2 for array in arrays.values()):
        raise pickled
    return arrays


def _sparse(file: File, arrays: dict) -> Source:
    """Take the members that `scipy.sparse.save_npz` writes out of `arrays`, as one matrix."""
    layout, shape = arrays.pop("format").read().astype(str).item(), tuple(arrays.pop("shape").read().tolist())
    parts = {name: arrays.pop(name, None) for name in ("data", "indices", "indptr", "row", "col", "coords", "offsets")}
    arrays.pop("_is_array", None)
    values = parts["data"]
    if layout in ("csc", "csr") and len(shape) == 2:
        stored = CompressedColumns(
            shape if layout == "csc" else shape[::-1],
            values.dtype,
            parts["indptr"].span,
            parts["indices"].span,
            values.span,
            values.divisible,
        )
        return stored if layout == "csc" else Transposed(stored)
    if layout == "coo" and parts["row"]:
        return _Coordinates(shape, parts["row"], parts["col"], values)
    memory.fits("its matrix", 4 * math.prod(values.shape) * values.dtype.itemsize + 8 * max(shape))
    with file.open() as stream:
        matrix = scipy.sparse.load_npz(stream)
    return InMemory(matrix if matrix.ndim == 2 else matrix.toarray())
