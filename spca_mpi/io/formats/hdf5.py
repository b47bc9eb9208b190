"""HDF5, which includes MATLAB 7.3. Sparse matrices are groups, in MATLAB's layout or in SciPy's and AnnData's."""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import optional
from spca_mpi.io.sources import CompressedColumns, InMemory, Seekable, Source, Span, Transposed
from spca_mpi.io.streams import File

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


def read(file: File) -> dict[str, Source]:
    h5py = optional("h5py", "reading HDF5 and MATLAB 7.3")
    # Locking fails on parallel file systems, even for reading.
    root = h5py.File(file.path, "r", locking=False) if file.plain else h5py.File(file.open(), "r")
    arrays: dict[str, Source] = {}

    def visit(group: Any, prefix: str, depth: int) -> None:
        for name in group:
            if name.startswith("#") or isinstance(group.get(name, getlink=True), h5py.ExternalLink):
                continue
            item = group.get(name)
            if isinstance(item, h5py.Group):
                if sparse := _sparse(item):
                    arrays[prefix + name] = sparse
                elif depth < 16:
                    visit(item, f"{prefix}{name}/", depth + 1)
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                if h5py.check_string_dtype(item.dtype) and name == "column_names":
                    arrays[prefix + name] = InMemory(item.asstr()[()].astype(str))
                elif dense := _dense(item):
                    arrays[prefix + name] = dense

    if sparse := _sparse(root):
        return {"": sparse}
    visit(root, "", 0)
    return arrays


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
            shape, dtype, lambda: group["jc"][()], _span(group.get("ir")), _span(values), _is_on_disk(group)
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
        lambda: group["indptr"][()],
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
