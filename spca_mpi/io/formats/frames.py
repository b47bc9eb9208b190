"""Tables whose columns have types: Parquet and Feather, of which a rank reads only its own columns, and ARFF."""

import io
import re
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError, optional
from spca_mpi.io import text
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.pieces import Piece
from spca_mpi.io.sources import PIECE
from spca_mpi.io.streams import File, reading
from spca_mpi.io.tables.profiles import Cells, Profile
from spca_mpi.io.tables.tabular import Tabular


class Frame(Tabular):
    """In the survey each rank profiles a share of the columns, and keeps them within a budget. Rows count from 1."""

    def __init__(self, file: File, options: TextOptions, places: list[int], names: list[str], rows: int) -> None:
        self.file, self.note, self.all_rows = file, options.note, rows
        self.set_columns(places, names)

    @abstractmethod
    def read_columns(self, places: list[int]) -> list[Cells]: ...

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.divisible and axis == 1

    def survey(self, group: Group, first: int) -> None:
        share = share_of(len(self.places), group.rank - first, group.size - first, "colocated")
        mine = range(len(self.places))[share] if group.rank >= first else range(0)
        self._kept: dict[int, Cells] = {}
        profiles, room = [], text.KEPT_BYTES
        with group.together(), reading(self.file.path):
            for j, cells in self._cells(list(mine)):
                profiles.append(self._profile(j, cells))
                if (room := room - cells.numbers.nbytes) > 0:
                    self._kept[j] = cells
        parts = group.hear(profiles)
        with reading(self.file.path):
            encoding = self.adopt(group, lambda: [profile for part in parts for profile in part])

        dropped, response = np.zeros(self.all_rows * bool(encoding.vital), np.uint8), np.zeros(self.all_rows)
        with group.together(), reading(self.file.path):
            for _, cells in self._cells([j for j in encoding.vital if j in mine]):
                dropped |= cells.gaps
            for j, cells in self._cells([j for j in mine if j >= encoding.features]):
                response += encoding.encode(j, cells)[:, 0]
        self.kept_rows = group.allreduce("setup", dropped, "max") == 0 if encoding.vital else None
        self._response = self._of_kept_rows(group.allreduce("setup", response))
        self._height = len(self._response)
        self.report_cleaning()

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return self.pieces(share_of(self.shape[1], index, count, "colocated"))

    def pieces(self, columns: slice) -> Iterator[Piece]:
        self.require_survey()
        encoding = self.encoding
        assert encoding is not None
        starts, start = {}, 0
        for j in encoding.used[: len(encoding.used) - self.has_target]:
            count = len(encoding.outputs(j))
            if start < columns.stop and start + count > columns.start:
                starts[j] = start
            start += count
        for j, cells in self._cells(list(starts)):
            yield Piece(0, starts[j], self._of_kept_rows(encoding.encode(j, cells)))
        self._kept = {}

    def _cells(self, wanted: list[int]) -> Iterator[tuple[int, Cells]]:
        unread, count = [j for j in wanted if j not in self._kept], max(8 * PIECE // max(self.all_rows, 1), 1)
        yield from [(j, self._kept[j]) for j in wanted if j in self._kept]
        for batch in (unread[first : first + count] for first in range(0, len(unread), count)):
            yield from zip(batch, self.read_columns([self.places[j] for j in batch]), strict=True)

    def _profile(self, j: int, cells: Cells) -> Profile:
        if np.isinf(cells.numbers).any():
            raise InputError(f"row {np.isinf(cells.numbers).argmax() + 1}, {self.where(j)} is infinite")
        profile = Profile()
        profile.add(cells, range(1, self.all_rows + 1))
        return profile

    def _of_kept_rows(self, values: Array) -> Array:
        return values if self.kept_rows is None else values[self.kept_rows]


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
        super().__init__(file, options, places, [names[place] for place in places], rows)

    def read_columns(self, places: list[int]) -> list[Cells]:
        if self.parquet:
            names = [self._all_names[place] for place in places]
            table = self._parquet_file().read(names, use_threads=False)
            return [_arrow_cells(table[name]) for name in names]
        table = self._feather_table(sorted(places))
        return [_arrow_cells(table[sorted(places).index(place)]) for place in places]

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


def _arrow_cells(column: Any) -> Cells:
    import pyarrow as pa

    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal, pa.types.is_null)
    if any(is_kind(column.type) for is_kind in kinds):
        return Cells(column.cast(pa.float64(), safe=False).to_numpy())
    return _words(["" if cell is None else str(cell) for cell in column.to_pylist()])


class Arff(Frame):
    """Weka's format, by SciPy's parser, which reads it whole. A nominal attribute is text, whatever its labels."""

    def __init__(self, file: File, options: TextOptions) -> None:
        from scipy.io import arff

        lines = list(file.lines(options.encoding))
        if any(line.lstrip().startswith("{") for line in lines):
            raise InputError("it is sparse ARFF, which is not read; Weka's SparseToNonSparse filter makes it dense")
        try:
            self._records, meta = arff.loadarff(io.StringIO("".join(lines)))
        except (NotImplementedError, UnicodeEncodeError):
            raise InputError("it has string attributes or accented labels, which are not read; use CSV") from None
        names = [name.strip('"') for name in meta.names()]
        super().__init__(file, options, list(range(len(names))), names, len(self._records))

    def read_columns(self, places: list[int]) -> list[Cells]:
        columns = (self._records[self._records.dtype.names[place]] for place in places)
        return [
            Cells(column.astype(float))
            if column.dtype.kind == "f"
            else _words(["" if cell in ("?", "NaT") else cell for cell in column.astype(str).tolist()])
            for column in columns
        ]


def is_arff(file: File) -> bool:
    first = next((line for line in file.lines() if line.strip() and not line.lstrip().startswith("%")), "")
    return bool(re.match(r"\s*@relation\s", first, re.IGNORECASE))


def _words(words: list[str]) -> Cells:
    return Cells.with_words(np.full(len(words), np.nan), words)
