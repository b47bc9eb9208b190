"""What all tables share: their columns get roles before any is read, and the ranks then survey them together."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.cells import Cells
from spca_mpi.io.tables.cleaning import Cleaning, Subject, judge
from spca_mpi.io.tables.profiles import Profile
from spca_mpi.io.tables.schema import VECTORS, Column, Role, Schema


class Tabular(Surveyed):
    """As a matrix, it is what its features become, with every row of the file.

    Its `response` has a column for each of its `vectors`, with NaN for a missing value.
    """

    note: Callable[[str], None]
    header: list[str] | None  #: the names of all its columns
    #: None where the user has no options for it, as in a file of penalty weights.
    cleaning: Cleaning | None = None
    decimal = "."
    has_totals = False  #: whether its last row is skipped as such
    #: Marks on the `rows` in which no feature has a missing value left, unless that is all.
    complete: Array | None = None
    #: The `columns`, without the levels that occur only in dropped rows.
    kept_columns: list[Column] | None = None

    def set_layout(self, places: list[int], header: list[str] | None) -> None:
        """Say which of the file's columns hold data. They are all features, until some are `select`ed."""
        self._file_places, self.header = places, header
        self._use([Column(place, header[place] if header else None) for place in range(len(places))])

    def select(self, columns: list[Column], cleaning: Cleaning | None = None) -> Self:
        """The same file, of which these columns are read. The features come first."""
        table = copy.copy(self)
        table.cleaning, table._height = cleaning, None
        table._use(columns)
        return table

    @property
    def width(self) -> int:
        return self._width

    @property
    def vectors(self) -> list[Column]:
        return [column for column in self.columns if column.role in VECTORS]

    @abstractmethod
    def most_rows(self) -> float:
        """A bound that needs no survey."""

    def label(self, column: Column) -> str:
        """What messages and the names of indicators call it."""
        return self._number_of(column) if self.header is None else self.header[column.place]

    def where(self, column: Column) -> str:
        return self._number_of(column) if self.header is None else f"{self._number_of(column)} ({self.label(column)})"

    def place(self, row: int) -> str:
        """What messages call a row, after that word."""
        return str(row)

    def vital(self) -> list[int]:
        """Which of the `columns` are features whose missing values cost their rows."""
        return [
            index
            for index, column in enumerate(self.columns)
            if column.role == Role.FEATURE and self.missing_counts[index] and column.fill is None
        ]

    def expects_numbers(self) -> bool:
        """Whether its columns need no profiles if all their cells are numbers."""
        cleaning = self.cleaning or Cleaning()
        needs_means = cleaning.missing == "mean" and not cleaning.recalls
        return not (needs_means or cleaning.missing_markers or any(column.is_category for column in self.columns))

    def looks_for_totals(self, run: Schema | None) -> bool:
        """Whether a last row without a label may be taken for them. A few new rows could add up by chance."""
        return self.cleaning is not None and (run is None or run.totals is not False)

    def without_stated_missing(self, cells: Cells) -> Cells:
        markers = self.cleaning.missing_markers if self.cleaning else None
        return cells.emptied(markers) if markers else cells

    def adopt(self, group: Group, profiles: Callable[[], list[Profile]]) -> None:
        """Type the columns on rank 0, which has the `profiles`, or refuse. Collective."""
        verdict = None
        with group.together():
            if group.is_root:
                pairs = zip(self.columns, profiles(), strict=True)
                subjects = [Subject(column, one, self.label(column), self.where(column)) for column, one in pairs]
                verdict = judge(subjects, self.cleaning or Cleaning(), self.decimal, self.place)
        columns, missing_counts, notes = group.tell(verdict)
        self._use(columns)
        self.missing_counts = missing_counts
        for note in notes:
            self.note(note)

    def remember_levels(self, index: int, first_row: int, values: Array) -> None:
        """Keep some `Column.values` of one of the `columns`, for `keep_rows`."""
        column = self.columns[index]
        if column.is_category and column.role == Role.FEATURE and self.cleaning and not self.cleaning.recalls:
            self._codes.append((index, first_row, np.nan_to_num(values, nan=-1).astype(np.int16)))

    def keep_rows(self, group: Group, rows: Array) -> None:
        """Find the `kept_columns` for these marks on its `rows`. Collective among those who surveyed."""
        starts = np.cumsum([0, *(len(column.levels) for column in self.columns)])
        occurs = np.zeros(starts[-1], np.uint8)
        for index, first_row, codes in self._codes:
            kept = codes[rows[first_row : first_row + len(codes)]]
            occurs[starts[index] + kept[kept >= 0]] = 1
        group.allreduce("setup", occurs, "max")
        self.kept_columns = [
            _with_levels(column, occurs[start : start + len(column.levels)].nonzero()[0].tolist())
            for column, start in zip(self.columns, starts, strict=False)
        ]

    def kept_outputs(self) -> Array:
        """The places in the matrix of what the `kept_columns` give."""
        places, start = [], 0
        for column, kept in zip(self.columns, self.kept_columns or self.columns, strict=True):
            outputs: Sequence[int] = range(column.width)
            if kept.levels != column.levels:
                outputs = [column.levels.index(level) - 1 for level in kept.levels[1:]]
            places += [start + output for output in outputs]
            start += column.width
        return np.array(places, int)

    def _use(self, columns: list[Column]) -> None:
        self.columns = columns
        self.missing_counts = [0] * len(columns)  #: how many each has
        self.places = [self._file_places[column.place] for column in columns]  #: in the file's own rows
        self._codes: list[tuple[int, int, Array]] = []
        names = [name for column in columns for name in column.output_names(self.label(column))]
        others = (column for column in columns if column.role not in VECTORS)
        is_changed = any(column.is_category or column.role == Role.DROPPED for column in others)
        self.names, self._width = names if self.header or is_changed else None, len(names)

    def _number_of(self, column: Column) -> str:
        return f"column {self._file_places[column.place] + 1}"


def _with_levels(column: Column, kept: Sequence[int]) -> Column:
    if column.role != Role.FEATURE or not column.is_category or not kept:
        return column
    fill = column.fill and tuple(column.fill[code - 1] for code in kept[1:])
    levels = tuple(column.levels[code] for code in kept)
    unfitted = sorted(set(column.levels) - set(levels))  # in new rows these are missing values
    return column._replace(levels=levels, fill=fill, missing_markers=(*column.missing_markers, *unfitted))
