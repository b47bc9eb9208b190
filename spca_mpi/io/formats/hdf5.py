"""HDF5, which includes MATLAB 7.3. Sparse matrices are groups, in MATLAB's layout or in SciPy's and AnnData's."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import optional
from spca_mpi.io.formats import anndata, matlab
from spca_mpi.io.formats.hdf5_storage import storage_fault
from spca_mpi.io.sources import CompressedColumns, InMemory, Seekable, Source, Span, Transposed, Unreadable
from spca_mpi.io.streams import File

_MARK = b"\x89HDF\r\n\x1a\n"
_LONGEST_COMPRESSED_BLOCK, _DEEPEST = 2**16, 16
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
#: HDF5 reads so much of a dataset without chunks, however little is asked for.
_SIEVE_BYTES = 2**16


class _Dataset(Seekable):
    def __init__(self, dataset: Any) -> None:
        self.divisible = _is_on_disk(dataset)
        if dataset.ndim == 2:
            self.grain = dataset.chunks or (1, max(_SIEVE_BYTES // dataset.dtype.itemsize, 1))
        self.dataset, self.shape, self.dtype = (dataset, dataset.shape, _joined(np.empty(0, dataset.dtype)).dtype)

    def rectangle(self, rows: slice, columns: slice) -> Array:
        if len(self.shape) == 2:
            return _joined(self.dataset[rows, columns])
        return _joined(np.asarray(self.dataset[rows if self.shape else ()]))


def recognises(file: File) -> bool:
    """The mark follows a user block of 0, 512, 1024, … bytes. A compressed file is searched only at its start."""
    size = file.path.stat().st_size if file.plain else _LONGEST_COMPRESSED_BLOCK
    with file.open() as stream:
        for offset in (0, *(512 << power for power in range((size // 512).bit_length()))):
            stream.seek(offset)
            if stream.read(len(_MARK)) == _MARK:
                return True
    return False


def read(file: File) -> dict[str, Source]:
    h5py = optional("h5py", "reading HDF5 and MATLAB 7.3")
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it registers more filters)
    # Locking fails on parallel file systems, even for reading.
    root = h5py.File(file.path, "r", locking=False) if file.plain else h5py.File(file.open(), "r")
    if sparse := _sparse(root):
        return {"": _unless_faulty(h5py, list(root.values()), "its matrix", sparse)}
    arrays = dict(_arrays(h5py, root, "", 0))
    if anndata.recognises(root):
        anndata.interpret(root, arrays)
    return arrays


def _arrays(h5py: Any, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Source]]:
    for name in (name for name in group if not name.startswith("#")):
        item, link, path = group.get(name), group.get(name, getlink=True), prefix + name
        if item is None:
            place = f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path
            yield path, Unreadable(f"{path} is a link to {place}, which cannot be opened")
        elif isinstance(item, h5py.Group):
            if sparse := _sparse(item):
                yield path, _unless_faulty(h5py, list(item.values()), path, sparse)
            elif depth < _DEEPEST:
                yield from _arrays(h5py, item, f"{path}/", depth + 1)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            if h5py.check_string_dtype(item.dtype) and name in ("column_names", "spca_mpi_table"):
                yield path, InMemory(np.array(item.asstr()[()], str))
            elif _text(item.attrs.get("MATLAB_class", "")) == "cell" and h5py.check_ref_dtype(item.dtype):
                yield from matlab.cells(path, item.shape[::-1], _cells(h5py, item, path))
            elif dense := _dense(item):
                yield path, _unless_faulty(h5py, [item], path, dense)


def _cells(h5py: Any, references: Any, path: str) -> list[Source]:
    """The members of a cell array, if all are dense arrays of numbers."""
    sources = []
    for reference in references[()].T.flat:
        item = references.file[reference]
        if not (dense := isinstance(item, h5py.Dataset) and _dense(item)):
            return []
        sources.append(_unless_faulty(h5py, [item], path, dense))
    return sources


def _unless_faulty(h5py: Any, items: list[Any], path: str, source: Source) -> Source:
    """`source` is made of the datasets among these items."""
    for dataset in (item for item in items if isinstance(item, h5py.Dataset)):
        if fault := storage_fault(h5py, dataset):
            return Unreadable(f"{path} {fault}", source.shape)
    return source


def _dense(dataset: Any) -> Source | None:
    source, matlab_class = _Dataset(dataset), _text(dataset.attrs.get("MATLAB_class", ""))
    if source.dtype.kind not in "biufc" or "MATLAB_empty" in dataset.attrs:
        return None
    if matlab_class:  # MATLAB writes its column-major arrays with their axes reversed
        return Transposed(source) if matlab_class.startswith(_MATLAB_NUMBERS) else None
    return source


def _sparse(group: Any) -> Source | None:
    attributes = group.attrs
    if "MATLAB_sparse" in attributes:
        shape, values = (int(attributes["MATLAB_sparse"]), group["jc"].size - 1), group.get("data")
        dtype = float if values is None else _Dataset(values).dtype
        return CompressedColumns(
            shape, dtype, _span(group["jc"]), _span(group.get("ir")), _span(values), _is_on_disk(group)
        )
    if not all(name in group for name in ("data", "indices", "indptr")):
        return None
    stated = attributes.get("shape", attributes.get("h5sparse_shape", group.get("shape")))
    if stated is None:
        return None
    rows, columns = (int(length) for length in stated[()])
    layout = next(
        (_text(attributes[key]) for key in ("format", "encoding-type", "h5sparse_format") if key in attributes), ""
    )
    if not layout and rows == columns:  # nothing tells rows from columns
        return None
    by_rows = layout.startswith("csr") if layout else group["indptr"].size == rows + 1
    stored = CompressedColumns(
        (columns, rows) if by_rows else (rows, columns),
        _Dataset(group["data"]).dtype,
        _span(group["indptr"]),
        _span(group["indices"]),
        _span(group["data"]),
        _is_on_disk(group),
    )
    return Transposed(stored) if by_rows else stored


def _is_on_disk(item: Any) -> bool:
    """Rather than in a stream that is decompressed from its start."""
    return bool(item.file.driver != "fileobj")


def _span(dataset: Any) -> Span:
    return lambda start, stop: _joined(dataset[start:stop])


def _joined(values: Array) -> Array:
    """MATLAB's (real, imag) records as complex numbers."""
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
