"""One table in several files of one format, as Spark and Dask write it."""

from pathlib import Path

from spca_mpi.core.errors import InputError
from spca_mpi.io.formats import arff, arrow_frames, libsvm, matrix_market, unread
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.parts.parquet import ParquetParts
from spca_mpi.io.formats.parts.table import TableParts
from spca_mpi.io.parts import partition_keys
from spca_mpi.io.sources import Source
from spca_mpi.io.streams import File, reading


def open_parts(path: Path, parts: list[Path], options: TextOptions) -> dict[str, Source]:
    """As `open_file`. Messages call the table by its `path`."""
    by_format: dict[str, list[File]] = {}
    for part in parts:
        with reading(part):
            if (file := File(part)).head().removeprefix(b"\xef\xbb\xbf").strip():
                by_format.setdefault(_format_of(file), []).append(file)
    if not by_format:
        raise InputError("all its parts are empty")
    if len(by_format) > 1:
        examples = ", and ".join(f"{files[0].path.name} is {name}" for name, files in by_format.items())
        raise InputError(f"its parts differ in format: {examples}. A quoted pattern, such as 'DIR/*.csv', picks some")
    if keys := partition_keys(parts):
        options.note(f"what only the names of its folders hold is no column: {', '.join(keys)}")

    ((name, files),) = by_format.items()
    if name == "Parquet":
        return {"": ParquetParts(path, files, options)}
    if any(map(libsvm.recognises, files)):
        return libsvm.read_parts(path, files, options)
    return {"": TableParts(path, files, options)}


def _format_of(file: File) -> str:
    head = file.head()
    if head.startswith(arrow_frames.PARQUET_MARK):
        return "Parquet"
    if what := unread.described(head):
        raise InputError(f"it is {what}")
    is_binary = file.encoding() is None or head.startswith((b"\x93NUMPY", b"MATLAB"))
    if is_binary or matrix_market.recognises(file) or arff.recognises(file):
        raise InputError("it is damaged, or one file too many: only text tables, Parquet and LIBSVM come in parts")
    return "text"
