"""Text tables. Only the columns in use are read as numbers, so a left-out column may hold anything.

A table of nothing but numbers is parsed once. Text or gaps call for a census of the columns first: see `io.cleaning`.
"""

import io
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io import text
from spca_mpi.io.formats import arrow_csv
from spca_mpi.io.formats.dialect import Row, TextOptions, is_comment, rows, sniff
from spca_mpi.io.segments import Segments
from spca_mpi.io.streams import File, decoded, reading
from spca_mpi.io.tables import spelling, totals
from spca_mpi.io.tables.cleaning import Encoding
from spca_mpi.io.tables.profiles import Cells, Profile
from spca_mpi.io.tables.tabular import Tabular

#: The cells that the careful parser holds as strings at a time.
_CELLS = 2**18


class Table(Tabular, text.Text):
    def __init__(self, file: File, options: TextOptions) -> None:
        dialect = sniff(file.lines(options.encoding), options)
        text.Text.__init__(self, Segments(file, options.encoding, dialect.first_line, text.SEGMENT_BYTES, quoted=True))
        self.note, self.dialect = options.note, replace(dialect, sample=dialect.sample[:2])
        self.set_columns(dialect.columns, dialect.names)
        self._profiles: list[Profile] | None = None  # during a census
        sample = (row.cells[k] for row in dialect.sample for k in dialect.columns if k < len(row.cells))
        self._style = (options.decimal, True) if options.decimal else spelling.decimal_mark(sample, dialect.delimiter)
        if not any(totals.LABELLED.match(",".join(row.cells[:3]).encode() + b",") for row in dialect.sample[:-1]):
            self.segments.footer = totals.LABELLED
        if not options.encoding and file.is_legacy_text():
            options.note("it is not UTF-8, so it is read as Windows-1252; --encoding chooses another")

    def survey(self, group: Group, first: int) -> None:
        self._survey_numbers(group, first)
        if self.cleaning and self._totals.in_last_row(group, self.width + self.has_target):
            self.segments.footer, self.encoding, self.kept_rows = totals.ANY, None, None
            self.set_columns(self.places, self._labels, self.has_target)
            self._survey_numbers(group, first)
        if self.segments.has_footer:
            self.note("its last row holds totals, and is skipped")
        if self.comments:
            self.note("{} lines among the data start with # and are skipped, from {}".format(*self.comments))
        self.report_cleaning()

    def begin_part(self, alone: bool) -> None:
        self._threads, self._totals = alone, totals.Totals()
        if self._profiles is not None:
            self._profiles = [Profile() for _ in self.places]

    def parse(self, segment: bytes, first_line: int) -> text.Parsed:
        comments, kept, values = [], None, None
        if self._profiles is None and not self.encoding:
            values = arrow_csv.numbers(segment, self.dialect, self.places, self._style[0], self._threads)
        if values is None:
            lines = list(decoded(io.BytesIO(segment), "utf-8"))
            comments = [number for number, line in enumerate(lines, first_line) if is_comment(line)]
            found, count = self._rows(lines, first_line), max(_CELLS // self.dialect.width, 1)
            parts = [self._read(batch) for batch in iter(lambda: list(islice(found, count)), [])]
            values = np.concatenate([np.empty((0, self.width + self.has_target)), *(part for part, _ in parts)])
            kept = np.concatenate([np.empty(0, bool), *(marks for _, marks in parts)]) if self.encoding else None
        return text.Parsed(values[:, : self.width], values.nbytes, values[:, self.width :].flatten(), comments, kept)

    def count(self, parsed: text.Parsed) -> None:
        self._totals.add(np.column_stack((parsed.values, parsed.response)) if self.has_target else parsed.values)

    def _survey_numbers(self, group: Group, first: int) -> None:
        fault = None
        if not self.cleaning or self.cleaning.expects_numbers:
            try:
                return text.Text.survey(self, group, first)
            except InputError as error:
                if not self.cleaning:
                    raise
                fault = error
        self._take_census(group, first)
        if fault and self.cleaning and self.cleaning.refuses and not self.classes:
            raise fault
        text.Text.survey(self, group, first)

    def _take_census(self, group: Group, first: int) -> None:
        self._profiles = []
        text.Text.survey(self, group, first)
        parts, self._profiles = group.hear((self.first_line, self._profiles)), None

        def merged() -> list[Profile]:
            profiles = [Profile() for _ in self.places]
            for first_line, part in parts:
                for profile, later in zip(profiles, part, strict=True):
                    profile.merge(later, first_line - 1)
            return profiles

        with reading(self.segments.file.path):
            self.adopt(group, merged)

    def _rows(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        dialect = self.dialect
        for row in rows(lines, dialect.delimiter, first_line):
            if len(row.cells) != dialect.width or dialect.blank:
                stray = any(row.cells[dialect.width :]) or any(
                    row.cells[k] for k in dialect.blank if k < len(row.cells)
                )
                if stray or len(row.cells) <= dialect.columns[-1]:
                    raise InputError(
                        f"row {row.line} has {sum(map(bool, row.cells))} values, where the other rows have "
                        f"{dialect.width - len(dialect.blank)}"
                    )
            yield row

    def _read(self, batch: list[Row]) -> tuple[Array, Array]:
        """The numbers of the rows that are kept, and marks for those."""
        if self._profiles is not None:
            lines = [row.line for row in batch]
            for j, profile in enumerate(self._profiles):
                profile.add(self._cells(batch, j), lines)
            return np.empty((0, self.width + self.has_target)), np.empty(0, bool)
        if self.encoding:
            return self._encoded(batch, self.encoding)
        values = self._plain_numbers([row.cells[k] for row in batch for k in self.places])
        if values is None:
            values = np.array([self._number(row, j) for row in batch for j in range(len(self.places))])
        return values.reshape(len(batch), -1), np.ones(len(batch), bool)

    def _encoded(self, batch: list[Row], encoding: Encoding) -> tuple[Array, Array]:
        columns, kept = {j: self._cells(batch, j) for j in encoding.used}, np.ones(len(batch), bool)
        for j in encoding.vital:
            kept &= ~columns[j].gaps
        outputs = [encoding.encode(j, column) for j, column in columns.items()]
        return np.hstack([np.empty((len(batch), 0)), *outputs])[kept], kept

    def _cells(self, batch: list[Row], j: int) -> Cells:
        texts = [row.cells[self.places[j]] for row in batch]
        if (numbers := self._plain_numbers(texts)) is not None:
            return Cells(numbers)
        words = [cell if spelling.is_text(cell) else "" for cell in texts]
        others = zip(batch, texts, words, strict=True)
        values = [math.nan if word or spelling.is_missing(cell) else self._number(row, j) for row, cell, word in others]
        return Cells.with_words(values, words)

    def _plain_numbers(self, texts: list[str]) -> Array | None:
        decimal, joined = self._style[0], "\n".join(texts)
        if joined.isascii() and "_" not in joined and (decimal == "." or "." not in joined):
            with suppress(ValueError):
                values = np.array(joined.replace(decimal, ".").split("\n"), float)
                if len(values) == len(texts) and np.isfinite(values).all():
                    return values
        return None

    def _number(self, row: Row, j: int) -> float:
        cell = row.cells[self.places[j]]
        value = spelling.number(cell, *self._style)
        if value is not None and math.isfinite(value):
            return value
        where = f"row {row.line}, {self.where(j)}"
        if spelling.is_missing(cell):
            raise InputError(f"{where} has a missing value" + (f" ({cell})" if cell else ""))
        if spelling.is_text(cell):
            raise InputError(f"{where} holds text, {cell[:40]!r}")
        if value is None and any(map(str.isdigit, cell)):
            raise InputError(f"{where} holds {cell}, but the decimal mark is {self._style[0]!r}; --decimal sets it")
        raise InputError(f"{where} is infinite ({cell})")
