"""Parquet and Feather. Truth values count as 0 and 1, and dates as text. A stored pandas index is left out."""

import io
from collections.abc import Iterator
from typing import Any

from spca_mpi.core.errors import optional
from spca_mpi.io.formats.frames import Frame
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.sources import PIECE
from spca_mpi.io.streams import File
from spca_mpi.io.tables.cells import Cells

PARQUET_MARK = b"PAR1\x15"
#: What Dask calls an index without a name.
_DASK_INDEX = "__null_dask_index__"
#: A row group that a rank needs only some rows of is read so many bytes of a column at a time.
_BUFFER_BYTES = 2**16


class _ArrowFrame(Frame):
    def __init__(self, file: File, options: TextOptions, schema: Any, rows: int) -> None:
        self.file, self.divisible, self._all_names = file, file.plain, schema.names
        index = [*(schema.pandas_metadata or {}).get("index_columns", ()), _DASK_INDEX]
        places = [place for place, name in enumerate(self._all_names) if name not in index]
        if named := [
            name for name in self._all_names if name in index and not name.startswith(("__index_level_", _DASK_INDEX))
        ]:
            options.note(f"its pandas index is left out: {', '.join(named)}")
        self._categories = _pandas_categories(schema)
        super().__init__(file, options, places, [self._all_names[place] for place in places], rows)

    def cells_of(self, columns: list[Any], places: list[int], categories: set[int]) -> list[Cells]:
        return [
            _arrow_cells(column, place in categories or self._all_names[place] in self._categories)
            for place, column in zip(places, columns, strict=True)
        ]


class Feather(_ArrowFrame):
    def __init__(self, file: File, options: TextOptions) -> None:
        self.file = file
        schema = optional("pyarrow", "reading Parquet and Feather").ipc.open_file(_input(file)).schema
        super().__init__(file, options, schema, len(self._table([0])))

    def read_columns(self, places: list[int], categories: set[int]) -> list[Cells]:
        return self.cells_of(self._table(places).columns, places, categories)

    def _table(self, places: list[int]) -> Any:
        ipc = optional("pyarrow.ipc", "reading Feather")
        chosen = ipc.IpcReadOptions(included_fields=places, use_threads=False)
        return ipc.open_file(_input(self.file), options=chosen).read_all()


class Parquet(_ArrowFrame):
    """A rank that owns rows reads the row groups that hold them."""

    def __init__(self, file: File, options: TextOptions) -> None:
        stored = open_parquet(file)
        super().__init__(file, options, stored.schema_arrow, stored.metadata.num_rows)

    @property
    def divisible_by_rows(self) -> bool:
        return self.divisible

    def read_columns(self, places: list[int], categories: set[int]) -> list[Cells]:
        return self.read_rows(self.file, self.stored_rows, places, categories)

    def read_rows(self, file: File, rows: slice, places: list[int], categories: set[int]) -> list[Cells]:
        """Columns are asked for by name, which brings all that have that name."""
        if rows.stop <= rows.start:
            return [Cells.joined([]) for _ in places]
        stored, names = open_parquet(file), [self._all_names[place] for place in places]
        table, schema = _table_of(stored, rows, list(dict.fromkeys(names))), stored.schema_arrow
        turns = (schema.get_all_field_indices(name).index(place) for name, place in zip(names, places, strict=True))
        found = table.schema.get_all_field_indices
        columns = [table.column(found(name)[turn]) for name, turn in zip(names, turns, strict=True)]
        return self.cells_of(columns, places, categories)


def open_parquet(file: File) -> Any:
    optional("pyarrow", "reading Parquet and Feather")
    parquet = optional("pyarrow.parquet", "reading Parquet")
    return parquet.ParquetFile(_input(file), buffer_size=_BUFFER_BYTES, pre_buffer=False)


def holds_numbers(kind: Any) -> bool:
    """Whether a column of this Arrow type does."""
    from pyarrow import types

    kinds = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null)
    return any(is_kind(kind) for is_kind in kinds)


def _input(file: File) -> Any:
    if file.plain:
        return str(file.path)
    with file.open() as stream:
        return io.BytesIO(stream.read())


def _table_of(stored: Any, rows: slice, names: list[str]) -> Any:
    import pyarrow as pa

    if rows.stop - rows.start == stored.metadata.num_rows:
        return stored.read(names, use_threads=False)
    return pa.Table.from_batches(list(_batches(stored, rows, names)))


def _batches(stored: Any, rows: slice, names: list[str]) -> Iterator[Any]:
    """A row group can only be read from its start."""
    size, end = max(min(PIECE // len(names), rows.stop - rows.start), 1), 0
    for group in range(stored.num_row_groups):
        row, end = end, end + stored.metadata.row_group(group).num_rows
        if end <= rows.start:
            continue
        for batch in stored.iter_batches(size, [group], names, use_threads=False):
            if row + len(batch) > rows.start:
                yield batch[max(rows.start - row, 0) : rows.stop - row]
            if (row := row + len(batch)) >= rows.stop:
                return


def _pandas_categories(schema: Any) -> set[str]:
    """The names of such columns. Parquet itself keeps only those of text as categories."""
    described = (schema.pandas_metadata or {}).get("columns", ())
    return {column.get("field_name") for column in described if column.get("pandas_type") == "categorical"}


def _arrow_cells(column: Any, is_category: bool) -> Cells:
    import pyarrow as pa

    if not is_category and holds_numbers(column.type):
        return Cells(column.cast(pa.float64(), safe=False).to_numpy())
    if pa.types.is_floating(column.type):  # in the fewest digits for its own precision
        return Cells.of_texts(
            [text.removesuffix(".0").replace("nan", "") for text in map(str, column.to_numpy())], typed=True
        )
    return Cells.of_texts([_as_text(cell) for cell in column.to_pylist()], typed=True)


def _as_text(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
