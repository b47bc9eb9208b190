"""Conversion to column-friendly files, in memory that does not grow with the number of entries.

The matrix is first laid out by columns in scratch ``.npy`` files beside the output, and then packed.
"""

import json
import os
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from spca_mpi.core.checks import Array, kept_type
from spca_mpi.core.errors import InputError, optional
from spca_mpi.io.atomic import claim, replacing, require_space
from spca_mpi.io.choosing import Regression
from spca_mpi.io.containers import CONVERTED_VERSION
from spca_mpi.io.formats.numpy_files import read_array
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.pieces import Piece
from spca_mpi.io.sources import PIECE, Source, Transposed, clipped
from spca_mpi.io.streams import File, reading
from spca_mpi.io.tables.schema import Role

SUFFIXES = (".npz", ".h5", ".hdf5", ".npy")
#: Entries that are sorted into column order at a time.
BATCH = 2**22


def convert(inputs: Inputs, out: Path, overwrite: bool = False, dtype: Any = None) -> tuple[Source, list[Path]]:
    """Write the matrix, with b and the column names where there are any. Returns it, and the files written."""
    if out.suffix not in SUFFIXES:
        raise InputError(f"the output's name must end in {', '.join(SUFFIXES)}")
    claim([out], overwrite)
    chosen = Regression(replace(inputs, tasks="," in (inputs.target or "")), needs_b=False)
    container, source, target = chosen.container, chosen.matrix(), chosen.rows.vectors.get(Role.TARGET)
    b = target.values if target else None
    dtype = (
        kept_type(source.dtype, source.sparse)
        if dtype is None
        else np.result_type(dtype, np.complex64 if source.dtype.kind == "c" else dtype)
    )
    if source.sparse and out.suffix == ".npy":
        raise InputError("a sparse matrix needs an output that ends in .npz or .h5")
    written = [out, out.with_name(f"{out.stem}.b.npy")] if out.suffix == ".npy" and b is not None else [out]
    claim(written, overwrite)

    with reading(container.path):
        counts = source.column_counts() if source.sparse else None
    size = (source.shape[0] * source.shape[1] if counts is None else 2 * int(counts.sum())) * dtype.itemsize
    require_space("converting", size * (1 if out.suffix == ".npy" else 2), out.parent)

    def pieces() -> Iterator[Piece]:
        with reading(container.path):
            yield from clipped(source, slice(0, source.shape[1]))

    extras: dict[str, Any] = {"spca_mpi_format_version": CONVERTED_VERSION, "b": b, "column_names": source.names}
    extras["spca_mpi_table"] = json.dumps(record) if (record := chosen.record()) else None
    small = {name: np.asarray(value) for name, value in extras.items() if value is not None}
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".convert") as name, replacing(out) as partial:
        scratch = Path(name)
        if counts is None:
            large = {"A": _stage_dense(pieces(), scratch / "A.npy", source.shape, dtype)}
        else:
            large = _stage_sparse(pieces(), scratch, source.shape, dtype, counts)
        if out.suffix == ".npy":
            os.replace(large["A"], partial)
        elif out.suffix == ".npz":
            layout = {"format": np.array(b"csc"), "shape": np.array(source.shape), "_is_array": np.array(True)}
            _pack_archive(partial, large, {**small, **(layout if source.sparse else {})})
        else:
            _pack_hdf5(partial, large, small, source.shape)
    for path in written[1:]:
        with replacing(path) as partial, open(partial, "wb") as stream:
            np.save(stream, small["b"])
    return source, written


def write_header(stream: IO[bytes], shape: tuple[int, ...], dtype: Any) -> int:
    """Start a Fortran-ordered ``.npy`` file. Returns where its entries begin."""
    header = {
        "descr": npy.dtype_to_descr(np.dtype(dtype)),
        "fortran_order": len(shape) > 1,
        "shape": tuple(map(int, shape)),
    }
    npy.write_array_header_1_0(stream, header)
    return stream.tell()


def _stage_dense(pieces: Iterator[Piece], path: Path, shape: tuple[int, ...], dtype: np.dtype) -> Path:
    with open(path, "wb") as stream:
        start = write_header(stream, shape, dtype)
        for row, column, values in _stacked(pieces):
            columns = np.ascontiguousarray(values.T, dtype)
            for offset, run in enumerate([columns] if len(values) == shape[0] else columns):
                stream.seek(start + ((column + offset) * shape[0] + row) * dtype.itemsize)
                stream.write(run.data)
    return path


def _stacked(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """Bands of rows joined up to `BATCH` entries, so that each write to a column is a long one."""
    held: list[Piece] = []
    for piece in pieces:
        if held:
            first, last = held[0], held[-1]
            follows = (piece.row, piece.column, piece.values.shape[1]) == (
                last.row + len(last.values),
                last.column,
                last.values.shape[1],
            )
            if not follows or (piece.row - first.row) * piece.values.shape[1] >= BATCH:
                yield first._replace(values=np.concatenate([part.values for part in held]))
                held = []
        held.append(piece)
    if held:
        yield held[0]._replace(values=np.concatenate([part.values for part in held]))


def _stage_sparse(
    pieces: Iterator[Piece], scratch: Path, shape: tuple[int, ...], dtype: np.dtype, counts: Array
) -> dict[str, Path]:
    """Deal the entries into files by range of columns, then sort one range at a time."""
    starts = np.append(0, np.cumsum(counts))
    edges = np.unique(np.append(starts.searchsorted(np.arange(0, starts[-1], BATCH)), [0, shape[1]]))
    index = np.int32 if max(starts[-1], *shape) < 2**31 else np.int64
    record = np.dtype([("row", index), ("column", index), ("value", dtype)])
    for row, column, values in pieces:
        entries, found = np.empty(values.nnz, record), values.tocoo()  # in column order
        entries["row"], entries["column"], entries["value"] = found.row + row, found.col + column, found.data
        for number, part in enumerate(np.split(entries, entries["column"].searchsorted(edges[1:-1]))):
            if len(part):
                with open(scratch / f"range{number}", "ab") as stream:
                    stream.write(part.tobytes())

    paths = {name: scratch / f"{name}.npy" for name in ("data", "indices", "indptr")}
    with open(paths["data"], "wb") as data, open(paths["indices"], "wb") as indices:
        lengths = np.zeros(shape[1] + 1, index)
        write_header(data, (0,), dtype)  # NumPy pads a header so that it can be written again with any length
        write_header(indices, (0,), index)
        for number, (first, last) in enumerate(pairwise(edges)):
            if (path := scratch / f"range{number}").exists():
                entries = np.fromfile(path, record)
                path.unlink()
                places = (entries["row"], entries["column"] - first)
                matrix = scipy.sparse.csc_array((entries["value"], places), shape=(shape[0], last - first))
                lengths[first + 1 : last + 1] = np.diff(matrix.indptr)
                data.write(matrix.data.data)
                indices.write(matrix.indices.astype(index).data)
        for stream, kind in ((data, dtype), (indices, index)):
            stream.seek(0)
            write_header(stream, (lengths.sum(),), kind)
    np.save(paths["indptr"], np.cumsum(lengths, dtype=index))
    return paths


def _pack_archive(path: Path, large: dict[str, Path], small: dict[str, Array]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, staged in large.items():
            archive.write(staged, f"{name}.npy")
        for name, array in small.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                npy.write_array(stream, array, allow_pickle=False)


def _pack_hdf5(path: Path, large: dict[str, Path], small: dict[str, Array], shape: tuple[int, ...]) -> None:
    h5py = optional("h5py", "writing HDF5")
    with h5py.File(path, "w", locking=False) as root:
        for name, array in small.items():
            root[name] = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array
        if "A" not in large:
            root.create_group("A").attrs.update({"encoding-type": "csc_matrix", "shape": shape})
        for name, staged in large.items():
            source = read_array(File(staged))
            if isinstance(source, Transposed):
                height = min(shape[0], PIECE)
                chunks = (height, min(max(2**15 // height, 1), shape[1]))
                dataset = root.create_dataset(name, shape, source.dtype, chunks=chunks)
                for row, column, values in source.pieces(slice(0, shape[1])):
                    dataset[row : row + len(values), column : column + values.shape[1]] = values
            else:
                dataset = root.create_dataset(f"A/{name}", source.shape, source.dtype)
                for start in range(0, source.shape[0], PIECE):
                    part = slice(start, min(start + PIECE, source.shape[0]))
                    dataset[part] = source.leading(part)
