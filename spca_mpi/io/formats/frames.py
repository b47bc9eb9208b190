"""Tables whose columns have types, and can be read one by one."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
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
    """In the survey each rank profiles a share of the columns, or of the rows, and keeps it within a budget.

    Rows count from 1.
    """

    stored_rows: slice  #: this rank's `rows`, with any last row of totals

    def __init__(self, file: File, options: TextOptions, places: list[int], names: list[str], rows: int) -> None:
        self.path, self.options, self.note, self.stored_height = file.path, options, options.note, rows
        if len(places) > 1 and is_unnamed(names[0]):
            options.note(ROW_INDEX)
            places, names = places[1:], names[1:]
        self._first_place = places[0] if places else 0
        self.set_layout(places, [spelling.tidy(name) for name in names])

    @abstractmethod
    def read_columns(self, places: list[int], categories: set[int]) -> list[Cells]:
        """The `stored_rows` of columns, by their places in the file, different and in order. Some are `categories`."""

    @property
    def divisible_by_rows(self) -> bool:
        return False

    def most_rows(self) -> float:
        return self.stored_height

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.divisible and axis == (0 if self.by_rows else 1)

    def survey(self, group: Group, first: int) -> None:
        def share(length: int) -> slice:
            is_idle = group.rank < first
            return slice(0, 0) if is_idle else share_of(length, group.rank - first, group.size - first, "colocated")

        mine = list(range(len(self.columns)))
        if self.by_rows:
            self.rows = self.stored_rows = share(self.stored_height)
        else:
            self.rows = self.stored_rows = slice(0, self.stored_height)
            mine = mine[share(len(mine))]
        self._kept: dict[int, Cells] = {}
        self.has_totals = False
        profiles, ends = self._profile(group, mine)
        if remark := self._judge_last_row(group, ends):
            self.note(remark)
        if remark == totals.SKIPPED:
            self.has_totals = True
            self.rows = slice(min(self.rows.start, self.stored_height - 1), min(self.rows.stop, self.stored_height - 1))
            profiles, _ = self._profile(group, mine)
        with reading(self.path):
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
            self._kept.pop(index, None)
            yield Piece(self.rows.start, int(edges[index]), column.outputs(column.values(cells)))
        self._kept = {}

    def _profile(self, group: Group, mine: list[int]) -> tuple[list[Profile], Array]:
        """On rank 0, every column's profile; and for each, the `Sums` above its last row and then that row's number."""
        self._kept, found, room = {}, {}, text.KEPT_BYTES
        numbers = range(self.rows.start + 1, self.rows.stop + 1)
        has_last = self.stored_height in numbers
        with group.together(), reading(self.path):
            for index, cells in self._cells(mine):
                column, profile = self.columns[index], Profile()
                if np.isinf(cells.numbers).any() and not self.options.infinite:
                    row = numbers[np.isinf(cells.numbers).argmax()]
                    raise InputError(f"row {self.place(row)}, {self.where(column)} is infinite")
                profile.add(cells, numbers, column.is_category)
                above = totals.Sums.of(cells.numbers[: len(numbers) - has_last, None])
                found[index] = (profile, np.append(above, cells.numbers[-1] if has_last else np.nan))
                if (room := room - cells.numbers.nbytes * (1 if cells.texts is None else 2)) > 0:
                    self._kept[index] = cells
        return _merged(group.hear(found), len(self.columns))

    def _judge_last_row(self, group: Group, ends: Array) -> str | None:
        """The note that it deserves, if any."""
        if self.options.totals is not None or not self.stored_height:
            return totals.SKIPPED if self.options.totals and self.stored_height else None
        label, remark = self._last_label(group), None
        if group.is_root:
            *above, last = ends.T
            is_suspect = label or self.looks_for_totals(self.options.run)
            if is_suspect and totals.are_totals(last, totals.Sums(*above), label):
                remark = totals.SKIPPED
            elif label:
                remark = totals.KEPT
        return group.tell(remark)

    def _last_label(self, group: Group) -> str | None:
        """On rank 0, the last row's first cell if it is a label of totals. One that rows further up have is a level."""
        labels: Sequence[str] = ()
        with group.together(), reading(self.path):
            if self.by_rows or group.is_root:
                labels = self.read_columns([self._first_place], set())[0].texts or ()
        further_up = labels[: max(self.stored_height - 2 - self.rows.start, 0)]
        own_last = labels[-1] if labels and self.rows.stop == self.stored_height else ""
        found = group.hear((any(map(totals.LABEL.match, set(further_up))), own_last))
        last, run = max((label for _, label in found), default=""), self.options.run
        is_level = any(recurs for recurs, _ in found) or (run is not None and run.has_level(last))
        return last if totals.LABEL.match(last) and not is_level else None

    def _read_rows(self, group: Group, mine: list[int]) -> None:
        """Find the `response`, the `complete` rows, and the levels in each row."""
        count, features = self.rows.stop - self.rows.start, len(self.columns) - len(self.vectors)
        vital = set(self.vital())
        response, incomplete = np.zeros((count, len(self.vectors))), np.zeros(count if vital else 0, np.uint8)
        needed = [index for index in mine if index in vital or index >= features or self.columns[index].is_category]
        with group.together(), reading(self.path):
            for index, cells in self._cells(needed):
                values = self.columns[index].values(cells)
                self.remember_levels(index, 0, values)
                if index in vital:
                    incomplete |= np.isnan(values)
                elif index >= features:
                    response[:, index - features] = values
        with_these_rows = Group() if self.by_rows else group
        self.complete = with_these_rows.allreduce("setup", incomplete, "max") == 0 if vital else None
        self._response, self._height = (
            with_these_rows.allreduce("setup", response),
            self.stored_height - self.has_totals,
        )

    def _cells(self, wanted: list[int]) -> Iterator[tuple[int, Cells]]:
        """Those of some of the `columns`, in any order."""
        height = self.stored_rows.stop - self.stored_rows.start
        ends_in_totals = self.rows.stop - self.rows.start < height
        unread, count = [index for index in wanted if index not in self._kept], max(8 * PIECE // (height or 1), 1)
        yield from ((index, self._kept[index]) for index in wanted if index in self._kept)
        for batch in (unread[first : first + count] for first in range(0, len(unread), count)):
            places = sorted({self.places[index] for index in batch})
            categories = {self.places[index] for index in batch if self.columns[index].is_category}
            found = dict(zip(places, self.read_columns(places, categories), strict=True))
            for index in batch:
                cells = self.without_stated_missing(found[self.places[index]])
                yield index, cells.without_last() if ends_in_totals else cells


def _merged(parts: list[dict[int, tuple[Profile, Array]]], width: int) -> tuple[list[Profile], Array]:
    """What `Frame._profile` returns, from what each rank has found in some rows of some columns."""
    profiles, ends = [Profile() for _ in range(width)], np.tile([0, 0, 0, np.nan], (width, 1))
    for part in parts:
        for index, (profile, end) in part.items():
            profiles[index].merge(profile)
            above = totals.Sums(*ends[index, :3]).joined(totals.Sums(*end[:3]))
            ends[index] = (*above, np.fmax(ends[index, 3], end[3]))
    return profiles, ends
