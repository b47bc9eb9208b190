"""Text tables. Only the columns in use are read as numbers, so a left-out column may hold anything.

A table of nothing but numbers is parsed once. Text or missing values call for a profile of the columns first:
see `io.tables`.
"""

import io
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io import text
from spca_mpi.io.formats import arrow_csv
from spca_mpi.io.formats.dialect import Dialect, sniff
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.rows import Row, rows
from spca_mpi.io.segments import ANY_LINE, Lines, Segments
from spca_mpi.io.streams import File, decoded, reading
from spca_mpi.io.tables import spelling, totals
from spca_mpi.io.tables.cells import Cells
from spca_mpi.io.tables.profiles import Profile
from spca_mpi.io.tables.tabular import Tabular

#: The cells that the careful parser holds as strings at a time.
_CELLS = 2**18


class Table(Tabular, text.Text):
    """A pass over it takes every cell for a number, or profiles the cells, or encodes them as the columns say."""

    _pass = "numbers"

    def __init__(self, file: File, options: TextOptions) -> None:
        is_legacy = not options.encoding and file.is_legacy_text()
        if is_legacy and options.run:
            options = replace(options, encoding=options.run.encoding)
        dialect, segments = self.layout(file, options)
        text.Text.__init__(self, segments)
        self.options, self.note, self.dialect = options, options.note, replace(dialect, sample=dialect.sample[:2])
        self.set_layout(dialect.columns, dialect.names)
        self._shown_decimal, self._grouped = _decimal_mark(dialect, options)
        self.decimal = self._shown_decimal or "."
        self.segments.footer = likely_footer(dialect, options)
        if is_legacy and not options.encoding:
            options.note("it is not UTF-8, so it is read as Windows-1252; --encoding chooses another")

    def layout(self, file: File, options: TextOptions) -> tuple[Dialect, Lines]:
        """How it is written, and its lines of data."""
        dialect = sniff(file.lines(options.encoding), options)
        return dialect, Segments(file, options.encoding, dialect.first_line, text.SEGMENT_BYTES, quoted=True)

    def most_rows(self) -> float:
        return self.segments.most_bytes() / len(self.dialect.columns) + 1

    def place(self, row: int) -> str:
        return self.segments.place(row)

    def spelling(self) -> dict[str, Any]:
        if self.options.delimiter:  # a sheet, whose numbers are not spelt
            return {}
        return {"delimiter": self.dialect.delimiter, "decimal": self._shown_decimal, "encoding": self.options.encoding}

    def survey(self, group: Group, first: int) -> None:
        self._require_clear_markers()
        fault = self._first_pass(group, first)
        if self._was_wrong_about_totals(group, first):
            fault = self._first_pass(group, first)
        if self.has_totals:
            self.note(totals.SKIPPED)
        if self.skipped:
            count, line = self.skipped[0], self.place(self.skipped[1])
            self.note(f"{count} lines among the data start with # or hold nothing, and are skipped, from {line}")
        if self._pass == "profiles":
            self._adopt_profiles(group, fault)
            self._pass = "encoding"
            text.Text.survey(self, group, first)
            self._find_complete_rows(group)
        else:
            self.columns = [column._replace(type="number") for column in self.columns]
        self._response = self._response.reshape(self.rows.stop - self.rows.start, len(self.vectors))

    def begin_part(self, alone: bool) -> None:
        self._threads, self._sums, self._rows_seen = alone, totals.RunningSums(len(self.columns)), 0
        self._profiles = [Profile() for _ in self.columns] if self._pass == "profiles" else []
        self._complete: list[Array] = []
        self._codes = []

    def parse(self, segment: bytes, first_line: int) -> text.Parsed:
        skipped: list[int] = []
        values = None
        if self._pass == "numbers":
            values = arrow_csv.numbers(segment, self.dialect, self.places, self.decimal, self._threads)
        if values is None:
            found = self._rows(decoded(io.BytesIO(segment), "utf-8"), first_line, skipped)
            batches = iter(lambda: list(islice(found, max(_CELLS // self.dialect.width, 1))), [])
            values = np.concatenate([np.empty((0, len(self.columns))), *map(self._values, batches)])
        features = len(self.columns) - len(self.vectors)
        matrix = self._matrix(values) if self._pass != "numbers" else values[:, :features]
        return text.Parsed(matrix, matrix.nbytes, values[:, features:].copy(), skipped, values)

    def count(self, parsed: text.Parsed) -> None:
        if self._pass != "encoding":
            self._sums.add(parsed.cells)
            return
        for index in range(len(self.columns)):
            self.remember_levels(index, self._rows_seen, parsed.cells[:, index])
        self._complete.append(~np.isnan(parsed.cells[:, self.vital()]).any(axis=1))
        self._rows_seen += len(parsed.cells)

    def _require_clear_markers(self) -> None:
        markers = (self.cleaning.missing_markers if self.cleaning else None) or ()
        for joined in map(",".join, pairwise(markers)) if self.decimal == "," else ():
            if spelling.number(joined, ",", grouped=False) is not None:
                raise InputError(
                    f"--missing-markers {joined} may be one number or two: write each with a point, as in -99.0"
                )

    def _first_pass(self, group: Group, first: int) -> InputError | None:
        """Take every cell for a number, if that may be right; or else profile them. Returns why it was not right."""
        fault = None
        if self.expects_numbers():
            self._pass = "numbers"
            try:
                text.Text.survey(self, group, first)
                return None
            except InputError as error:
                fault = error
        self._pass = "profiles"
        text.Text.survey(self, group, first)
        return fault

    def _was_wrong_about_totals(self, group: Group, first: int) -> bool:
        """Hold the last row against those above it. If the pass should have left it out, or kept it, say so."""
        left_out = group.tell(self.segments.left_out, source=first)
        self.has_totals = bool(left_out)
        if self.options.totals is not None or not (left_out or self.looks_for_totals(self.options.run)):
            return False
        above, last = self._sums.of_table(group)
        label = None
        if left_out:
            above, (label, last) = above.joined(totals.Sums.of(last[None])), self._footer(left_out)
        is_level = label is not None and self.options.run is not None and self.options.run.has_level(label)
        self.has_totals = bool(group.agree(group.is_root and not is_level and totals.are_totals(last, above, label)))
        if self.has_totals == bool(left_out):
            return False
        self.segments.footer = ANY_LINE if self.has_totals else None
        if left_out and not is_level:
            self.note(totals.KEPT)
        return True

    def _footer(self, line: bytes) -> tuple[str, Array]:
        """Its label, and its number in each column."""
        (_, cells), *_ = rows(decoded(io.BytesIO(line), "utf-8"), self.dialect.delimiter)
        texts = [cells[place] if len(cells) >= self.dialect.width else "" for place in self.places]
        return next(filter(None, cells)), Cells.of_texts(texts, self.decimal, self._grouped).numbers

    def _adopt_profiles(self, group: Group, fault: InputError | None) -> None:
        parts = group.hear((self.first_line, self._profiles))

        def merged() -> list[Profile]:
            profiles = [Profile() for _ in self.columns]
            for first_line, part in parts:
                for profile, later in zip(profiles, part, strict=True):
                    profile.merge(later, first_line - 1)
            return profiles

        try:
            with reading(self.segments.path):
                self.adopt(group, merged)
        except InputError:
            if fault and not self.cleaning:  # the full refusal would offer options that do not apply
                raise fault from None
            raise

    def _find_complete_rows(self, group: Group) -> None:
        self._codes = [(index, self.first_row - self.rows.start + row, codes) for index, row, codes in self._codes]
        if self.vital():
            self.complete = self.for_own_rows(group, np.concatenate([np.empty(0, bool), *self._complete]))

    def _rows(self, lines: Iterable[str], first_line: int, skipped: list[int]) -> Iterator[Row]:
        dialect = self.dialect
        for row in rows(lines, dialect.delimiter, first_line, dialect.shape, skipped, self.options.blank_is_missing):
            if len(row.cells) != dialect.width or dialect.blank:
                padding = [*row.cells[dialect.width :], *(row.cells[k] for k in dialect.blank if k < len(row.cells))]
                if any(padding) or len(row.cells) <= dialect.columns[-1]:
                    raise InputError(
                        f"row {self.place(row.line)} has {sum(map(bool, row.cells))} values, where the other rows have "
                        f"{dialect.width - len(dialect.blank)}"
                    )
            yield row

    def _values(self, batch: list[Row]) -> Array:
        """A number, or NaN, for each of these rows and each of the `columns`."""
        if self._pass == "numbers":
            values = self._plain_numbers([row.cells[k] for row in batch for k in self.places])
            if values is None:
                values = np.array([self._number(row, index) for row in batch for index in range(len(self.places))])
            return values.reshape(len(batch), -1)

        values, lines = np.empty((len(batch), len(self.columns))), [row.line for row in batch]
        for index, column in enumerate(self.columns):
            cells = self._cells([row.cells[self.places[index]] for row in batch])
            if self._pass == "profiles":
                self._profiles[index].add(cells, lines, column.is_category)
            values[:, index] = cells.numbers if self._pass == "profiles" else column.values(cells)
        return values

    def _matrix(self, values: Array) -> Array:
        """What the features become. While they are profiled, that is not known."""
        columns = enumerate(self.columns if self._pass == "encoding" else ())
        outputs = [column.outputs(values[:, index]) for index, column in columns if column.width]
        return np.hstack([values[:, :0], *outputs])

    def _cells(self, texts: list[str]) -> Cells:
        numbers = self._plain_numbers(texts)
        cells = Cells.of_texts(texts, self.decimal, self._grouped) if numbers is None else Cells(numbers, texts)
        return self.without_stated_missing(cells)

    def _plain_numbers(self, texts: list[str]) -> Array | None:
        joined = "\n".join(texts)
        if joined.isascii() and "_" not in joined and (self.decimal == "." or "." not in joined):
            with suppress(ValueError):
                values = np.array(joined.replace(self.decimal, ".").split("\n"), float)
                if len(values) == len(texts) and np.isfinite(values).all():
                    return values
        return None

    def _number(self, row: Row, index: int) -> float:
        cell = row.cells[self.places[index]]
        value = spelling.number(cell, self.decimal, self._grouped)
        if value is not None and math.isfinite(value):
            return value
        if self.options.infinite and spelling.is_infinite(cell):
            return float(cell)
        fault = spelling.fault_of(cell, self.decimal)
        raise InputError(f"row {self.place(row.line)}, {self.where(self.columns[index])} {fault}")


def likely_footer(dialect: Dialect, options: TextOptions) -> re.Pattern[bytes] | None:
    """The last line that the first pass leaves out. A label that rows further up have too is a level."""
    if options.totals is not None:
        return ANY_LINE if options.totals else None
    openings = (",".join([*row.cells[:3], ""]).encode() for row in dialect.sample[:-2])
    return None if any(map(totals.LABELLED_LINE.match, openings)) else totals.LABELLED_LINE


def _decimal_mark(dialect: Dialect, options: TextOptions) -> tuple[str | None, bool]:
    if options.decimal:
        return options.decimal, True
    run = options.run
    sample = (row.cells[k] for row in dialect.sample for k in dialect.columns if k < len(row.cells))
    return spelling.decimal_mark(
        sample, dialect.delimiter, (run.delimiter, run.decimal) if run and run.delimiter and run.decimal else None
    )
