"""AnnData's meaning of an HDF5 file: X is the matrix, `var` names its columns, and `obs` holds what b may be."""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.io.sources import Seekable, Source, Unreadable


class _Nullable(Seekable):
    """A column of `obs` with a mask on its missing values."""

    def __init__(self, group: Any) -> None:
        self.group, self.shape = group, group["values"].shape
        self.dtype = np.result_type(group["values"].dtype, np.nan)

    def rectangle(self, rows: slice, columns: slice) -> Array:
        return np.where(self.group["mask"][rows], np.nan, self.group["values"][rows])


def recognises(root: Any) -> bool:
    return root.attrs.get("encoding-type") in ("anndata", b"anndata") or all(key in root for key in ("X", "obs", "var"))


def interpret(root: Any, arrays: dict[str, Source]) -> None:
    """Replace the arrays that only encode a column by that column, and name the genes."""
    observations = root.get("obs", {})
    for name in observations if hasattr(observations, "keys") else ():
        path, item = f"obs/{name}", observations[name]
        is_group = hasattr(item, "keys")
        if is_group:
            for key in [key for key in arrays if key.startswith(f"{path}/")]:
                del arrays[key]
        if is_group and "mask" in item and item["values"].dtype.kind in "biuf":
            arrays[path] = _Nullable(item)
        elif path not in arrays or "categories" in item.attrs:
            arrays[path] = Unreadable(f"{path} holds categories or text, not numbers", (_rows(arrays),))
    for path, array in arrays.items():
        array.by_name_only = path != "X" and ("X" in arrays or array.ndim != 2)
        if path in ("X", "raw/X") or path.startswith("layers/"):
            array.names = _index(root.get("raw/var" if path == "raw/X" else "var"), array)


def _rows(arrays: dict[str, Source]) -> int:
    return next((array.shape[0] for array in arrays.values() if array.ndim == 2), 0)


def _index(frame: Any, matrix: Source) -> list[str] | None:
    index: Any = frame.get(frame.attrs.get("_index", "_index")) if hasattr(frame, "keys") else None
    index = index.get("values") if hasattr(index, "keys") else index
    if index is None or index.shape != matrix.shape[1:]:
        return None
    return [name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in index[()]]
