"""The quick way through a regular table, by Arrow's parser. Whatever that does not take is left to the careful one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.io.formats.dialect import Dialect

#: Below so many bytes, importing Arrow costs more than it saves.
WORTH_IT = 2**17
#: Arrow has a cost for each column of each block, so a block has this many bytes a column, or that many in all.
_BYTES_A_COLUMN, _LEAST_BLOCK = 2000, 2**20
#: From so many columns on, that cost is more than that of the numbers.
_WIDE = 1000
_COMMENT = re.compile(rb"^\s*#", re.MULTILINE)


def numbers(segment: bytes, dialect: Dialect, places: Sequence[int], decimal: str, threads: bool) -> Array | None:
    """The finite numbers at these places of each row; or None."""
    if len(segment) < WORTH_IT or not find_spec("pyarrow") or decimal == dialect.delimiter:
        return None
    if b"#" in segment and _COMMENT.search(segment):
        return None
    values = _read(segment, dialect, places, decimal, threads)
    if values is None and dialect.delimiter == " " and b'"' not in segment:  # columns that are lined up
        tidy = b"\n".join([b" ".join(line.split()) for line in segment.splitlines()])
        values = _read(tidy, dialect, places, decimal, threads)
    return values if values is not None and np.isfinite(values).all() else None


def _read(segment: bytes, dialect: Dialect, places: Sequence[int], decimal: str, threads: bool) -> Array | None:
    if dialect.width >= _WIDE and not dialect.blank and b'"' not in segment:
        lines, delimiter = segment.splitlines(), dialect.delimiter.encode()
        if all(line.count(delimiter) == dialect.width - 1 for line in lines):  # then it may be read as one column
            column = _parse(segment.replace(delimiter, b"\n"), replace(dialect, width=1), [0], decimal, threads)
            if column is not None and len(column) == len(lines) * dialect.width:
                return column.reshape(len(lines), -1)[:, places]
    return _parse(segment, dialect, places, decimal, threads)


def _parse(segment: bytes, dialect: Dialect, places: Sequence[int], decimal: str, threads: bool) -> Array | None:
    import pyarrow as pa
    from pyarrow import csv

    names = [str(place) for place in range(dialect.width)]
    types = {names[place]: pa.float64() for place in places} | {names[place]: pa.null() for place in dialect.blank}
    block = min(max(_BYTES_A_COLUMN * dialect.width, _LEAST_BLOCK), 2**30)
    try:
        table = csv.read_csv(
            pa.BufferReader(segment),
            csv.ReadOptions(column_names=names, use_threads=threads, block_size=block),
            csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=b'"' in segment),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[""], decimal_point=decimal
            ),
        )
    except pa.ArrowInvalid:
        return None
    values, row = np.empty((table.num_rows, len(places)), order="F"), 0
    for batch in table.select([names[place] for place in places]).to_batches():
        values[row : row + len(batch)] = batch.to_tensor(null_to_nan=True, row_major=False).to_numpy()
        row += len(batch)
    return values
