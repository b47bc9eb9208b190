"""Whether an HDF5 dataset's entries are all there. The library reads absent ones as zeros, without a word."""

import os
from pathlib import Path
from typing import Any

#: Of virtual datasets that are made of others.
_DEEPEST = 16


def storage_fault(h5py: Any, dataset: Any, depth: int = 0) -> str | None:
    """What is wrong, as the end of a sentence about the dataset."""
    settings = dataset.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            known = f" ({name.decode(errors='replace').split(';')[0]})" if name else ""
            return f"is compressed by HDF5 filter {number}{known}, which is missing: pip install hdf5plugin"
    if dataset.is_virtual:
        return _fault_in_sources(h5py, dataset, depth)
    if dataset.external:
        return _fault_in_raw_files(dataset)
    return None


def _fault_in_sources(h5py: Any, dataset: Any, depth: int) -> str | None:
    if depth == _DEEPEST:
        return "is a virtual dataset that is made of itself"
    settings = dataset.id.get_create_plist()
    for index in range(settings.get_virtual_count()):
        file_name, name = settings.get_virtual_filename(index), settings.get_virtual_dsetname(index)
        if "%b" in file_name + name:  # a pattern for as many sources as there are
            continue
        if file_name == ".":
            fault = _fault_in_source(h5py, dataset.file.get(name), settings, index, depth)
        elif path := _find(file_name.replace("%%", "%"), Path(dataset.file.filename).parent):
            try:
                with h5py.File(path, "r", locking=False) as root:
                    fault = _fault_in_source(h5py, root.get(name), settings, index, depth)
            except OSError:
                fault = "cannot be opened"
        else:
            fault = "is missing"
        if fault:
            return f"is a virtual dataset, and its source {file_name}:{name} {fault}"
    return None


def _fault_in_source(h5py: Any, source: Any, settings: Any, index: int, depth: int) -> str | None:
    if not isinstance(source, h5py.Dataset):
        return "is missing"
    try:
        wanted = settings.get_virtual_srcspace(index)
        if wanted.get_select_type() == h5py.h5s.SEL_ALL:
            is_there = source.size >= settings.get_virtual_vspace(index).get_select_npoints()
        else:
            is_there = all(
                last < length for last, length in zip(wanted.get_select_bounds()[1], source.shape, strict=True)
            )
    except (RuntimeError, ValueError, TypeError, OSError):  # a selection without an end takes what there is
        is_there = True
    return storage_fault(h5py, source, depth + 1) if is_there else f"has only the shape {source.shape}"


def _find(name: str, folder: Path) -> Path | None:
    """A source file, in the places where HDF5 looks for it."""
    path = Path(name)
    relative = Path(path.name) if path.is_absolute() else path
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder)).split(":")
    places = [*(Path(prefix, relative) for prefix in prefixes if prefix), folder / relative, relative]
    return next((place for place in ([path, *places] if path.is_absolute() else places) if place.is_file()), None)


def _fault_in_raw_files(dataset: Any) -> str | None:
    """Of a dataset whose bytes are stored outside. HDF5 itself complains of such a file only if it is missing."""
    left = dataset.nbytes
    for name, offset, size in dataset.external:
        needed = min(left, size)
        left -= needed
        if needed and Path(name).is_file() and Path(name).stat().st_size < offset + needed:
            return f"is stored in {name}, which is cut off"
    return None
