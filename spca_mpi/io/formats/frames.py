"""Tables whose columns have types: Parquet and Feather, of which a rank reads only its own columns."""

import io
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError, optional
from spca_mpi.io import text
from spca_mpi.io.formats.header import ROW_INDEX, is_unnamed
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.pieces import Piece
from spca_mpi.io.sources import PIECE
from spca_mpi.io.streams import File, reading
from spca_mpi.io.tables import spelling, totals
from spca_mpi.io.tables.cells import Cells
from spca_mpi.io.tables.profiles import Profile
from spca_mpi.io.tables.tabular import Tabular


class Frame(Tabular):
    """In the survey each rank profiles a share of the columns, and keeps them within a budget. Rows count from 1."""

    def __init__(self, file: File, options: TextOptions, places: list[int], names: list[str], rows: int) -> None:
        self.file, self.options, self.note, self._rows = file, options, options.note, rows
        if len(places) > 1 and is_unnamed(names[0]):
            options.note(ROW_INDEX)
            places, names = places[1:], names[1:]
        self._first_place = places[0] if places else 0
        self.set_layout(places, [spelling.tidy(name) for name in names])

    @abstractmethod
    def read_columns(self, places: list[int], categories: set[int]) -> list[Cells]:
        """Whole columns, by their places in the file, which are different and in order. Some are `categories`."""

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.divisible and axis == 1

    def survey(self, group: Group, first: int) -> None:
        share = share_of(len(self.columns), group.rank - first, group.size - first, "colocated")
        mine = list(range(len(self.columns))[share]) if group.rank >= first else []
        self._kept: dict[int, Cells] = {}
        self.has_totals = False
        profiles, ends = self._profile(group, mine)
        with group.together(), reading(self.file.path):
            remark = self._judge_last_row(ends) if group.is_root else None
        if remark := group.tell(remark):
            self.note(remark)
        if remark == totals.SKIPPED:
            self.has_totals = True
            profiles, _ = self._profile(group, mine)
        with reading(self.file.path):
            self.adopt(group, lambda: profiles)
        self._read_rows(group, mine)

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return self.pieces(share_of(self.shape[1], index, count, "colocated"))

    def pieces(self, columns: slice) -> Iterator[Piece]:
        self.require_survey()
        edges = np.cumsum([0, *(column.width for column in self.columns)])
        wanted = (edges[:-1] < edges[1:]) & (edges[:-1] < columns.stop) & (edges[1:] > columns.start)
        for index, cells in self._cells(wanted.nonzero()[0].tolist()):
            column = self.columns[index]
            yield Piece(0, int(edges[index]), column.outputs(column.values(cells)))
        self._kept = {}

    def _profile(self, group: Group, mine: list[int]) -> tuple[list[Profile], Array]:
        """On rank 0, every column's profile; and for each, the `Sums` above its last row and then that row's number."""
        self._kept, found, room = {}, {}, text.KEPT_BYTES
        with group.together(), reading(self.file.path):
            for index, cells in self._cells(mine):
                column, profile = self.columns[index], Profile()
                if np.isinf(cells.numbers).any() and not self.options.infinite:
                    raise InputError(f"row {np.isinf(cells.numbers).argmax() + 1}, {self.where(column)} is infinite")
                profile.add(cells, range(1, self._rows + 1), column.is_category)
                above = totals.Sums.of(cells.numbers[:-1, None])
                found[index] = (profile, np.append(above, cells.numbers[-1] if self._rows else np.nan))
                if (room := room - cells.numbers.nbytes * (1 if cells.texts is None else 2)) > 0:
                    self._kept[index] = cells
        every = [entry for part in group.hear([found[index] for index in mine]) for entry in part]
        return [profile for profile, _ in every], np.array([end for _, end in every])

    def _judge_last_row(self, ends: Array) -> str | None:
        """The note that it deserves, if any."""
        if self.options.totals is not None or not self._rows:
            return totals.SKIPPED if self.options.totals and self._rows else None
        (first,) = self.read_columns([self._first_place], set())
        run, labels = self.options.run, first.texts or [""]
        is_level = any(map(totals.LABEL.match, set(labels[:-2]))) or (run is not None and run.has_level(labels[-1]))
        label = labels[-1] if totals.LABEL.match(labels[-1]) and not is_level else None
        *above, last = ends.T
        if (label or self.looks_for_totals(run)) and totals.are_totals(last, totals.Sums(*above), label):
            return totals.SKIPPED
        return totals.KEPT if label else None

    def _read_rows(self, group: Group, mine: list[int]) -> None:
        """Find the `response`, the `complete` rows, and the levels in each row."""
        height, features = self._rows - self.has_totals, len(self.columns) - len(self.vectors)
        vital = set(self.vital())
        response, incomplete = np.zeros((height, len(self.vectors))), np.zeros(height if vital else 0, np.uint8)
        needed = [index for index in mine if index in vital or index >= features or self.columns[index].is_category]
        with group.together(), reading(self.file.path):
            for index, cells in self._cells(needed):
                values = self.columns[index].values(cells)
                self.remember_levels(index, 0, values)
                if index in vital:
                    incomplete |= np.isnan(values)
                elif index >= features:
                    response[:, index - features] = values
        self.complete = group.allreduce("setup", incomplete, "max") == 0 if vital else None
        self._response, self._height = group.allreduce("setup", response), height

    def _cells(self, wanted: list[int]) -> Iterator[tuple[int, Cells]]:
        """Those of some of the `columns`, in any order."""
        unread, count = [index for index in wanted if index not in self._kept], max(8 * PIECE // (self._rows or 1), 1)
        yield from [(index, self._kept[index]) for index in wanted if index in self._kept]
        for batch in (unread[first : first + count] for first in range(0, len(unread), count)):
            places = sorted({self.places[index] for index in batch})
            categories = {self.places[index] for index in batch if self.columns[index].is_category}
            found = dict(zip(places, self.read_columns(places, categories), strict=True))
            for index in batch:
                cells = self.without_stated_missing(found[self.places[index]])
                yield index, cells.without_last() if self.has_totals else cells


class ArrowFrame(Frame):
    """Parquet, or else Feather. Truth values count as 0 and 1, and dates as text. A stored pandas index is left out."""

    def __init__(self, file: File, options: TextOptions, parquet: bool) -> None:
        self.file, self.parquet, self.divisible = file, parquet, file.plain
        pa = optional("pyarrow", "reading Parquet and Feather")
        if parquet:
            stored = self._parquet_file()
            schema, rows = stored.schema_arrow, stored.metadata.num_rows
        else:
            schema, rows = pa.ipc.open_file(self._input()).schema, len(self._feather_table([0]))
        index = (schema.pandas_metadata or {}).get("index_columns", ())
        self._all_names = names = schema.names
        places = [place for place, name in enumerate(names) if name not in index]
        if named := [name for name in names if name in index and not name.startswith("__index_level_")]:
            options.note(f"its pandas index is left out: {', '.join(named)}")
        self._categories = _pandas_categories(schema)
        super().__init__(file, options, places, [names[place] for place in places], rows)

    def read_columns(self, places: list[int], categories: set[int]) -> list[Cells]:
        columns = self._parquet_columns(places) if self.parquet else self._feather_table(places).columns
        return [
            _arrow_cells(column, place in categories or self._all_names[place] in self._categories)
            for place, column in zip(places, columns, strict=True)
        ]

    def _parquet_columns(self, places: list[int]) -> list[Any]:
        """They are asked for by name, which brings all that have that name."""
        stored = self._parquet_file()
        names = [self._all_names[place] for place in places]
        table, schema = stored.read(list(dict.fromkeys(names)), use_threads=False), stored.schema_arrow
        turns = (schema.get_all_field_indices(name).index(place) for name, place in zip(names, places, strict=True))
        found = table.schema.get_all_field_indices
        return [table.column(found(name)[turn]) for name, turn in zip(names, turns, strict=True)]

    def _input(self) -> Any:
        if self.file.plain:
            return str(self.file.path)
        with self.file.open() as stream:
            return io.BytesIO(stream.read())

    def _parquet_file(self) -> Any:
        return optional("pyarrow.parquet", "reading Parquet").ParquetFile(self._input())

    def _feather_table(self, places: list[int]) -> Any:
        ipc = optional("pyarrow.ipc", "reading Feather")
        chosen = ipc.IpcReadOptions(included_fields=places, use_threads=False)
        return ipc.open_file(self._input(), options=chosen).read_all()


def _pandas_categories(schema: Any) -> set[str]:
    """The names of such columns. Parquet itself keeps only those of text as categories."""
    described = (schema.pandas_metadata or {}).get("columns", ())
    return {column.get("field_name") for column in described if column.get("pandas_type") == "categorical"}


def _arrow_cells(column: Any, is_category: bool) -> Cells:
    import pyarrow as pa

    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal, pa.types.is_null)
    if not is_category and any(is_kind(column.type) for is_kind in kinds):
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
