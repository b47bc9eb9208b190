"""Text tables. Only the columns in use are read as numbers, so a left-out column may hold anything."""

import copy
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io import text
from spca_mpi.io.formats import arrow_csv, cells
from spca_mpi.io.formats.dialect import Row, TextOptions, is_comment, rows, sniff
from spca_mpi.io.segments import Segments
from spca_mpi.io.streams import File, decoded

#: The cells that the careful parser holds as strings at a time.
_CELLS = 2**17


class Table(text.Text):
    """`places` are those of the matrix's columns in a row, followed by that of b if there is one."""

    def __init__(self, file: File, options: TextOptions) -> None:
        dialect = sniff(file.lines(options.encoding), options)
        self.options, self.dialect = options, replace(dialect, sample=dialect.sample[:2])
        self.places, self.names, self._labels = dialect.columns, dialect.names, dialect.names
        self._has_target = self._threads = False
        sample = (row.cells[k] for row in dialect.sample for k in dialect.columns if k < len(row.cells))
        self._style = (options.decimal, True) if options.decimal else cells.decimal_mark(sample, dialect.delimiter)
        super().__init__(Segments(file, options.encoding, dialect.first_line, text.SEGMENT_BYTES, quoted=True))
        if not options.encoding and file.is_legacy_text():
            options.note("it is not UTF-8, so it is read as Windows-1252; --encoding chooses another")

    @property
    def width(self) -> int:
        return len(self.places) - self._has_target

    def subset(self, kept: Sequence[int], target: int | None = None) -> "Table":
        """Some columns, and one more as the `response`."""
        table, used = copy.copy(self), [*kept, *([] if target is None else [target])]
        table.places, table._has_target, table._part = [self.places[k] for k in used], target is not None, None
        table._labels = self.names and [self.names[k] for k in used]
        table.names = table._labels and table._labels[: len(kept)]
        return table

    def parse(self, segment: bytes, first_line: int) -> text.Parsed:
        comments = []
        values = arrow_csv.numbers(segment, self.dialect, self.places, self._style[0], self._threads)
        if values is None:
            lines = list(decoded(io.BytesIO(segment), "utf-8"))
            comments = [number for number, line in enumerate(lines, first_line) if is_comment(line)]
            found, count = self._rows(lines, first_line), max(_CELLS // self.dialect.width, 1)
            batches = map(self._numbers, iter(lambda: list(islice(found, count)), []))
            values = np.concatenate([np.empty((0, len(self.places))), *batches])
        return text.Parsed(values[:, : self.width], values.nbytes, values[:, self.width :].flatten(), comments)

    def begin_part(self, alone: bool) -> None:
        self._threads = alone

    def note_comments(self, count: int, first_line: int) -> None:
        self.options.note(f"{count} lines among the data start with # and are skipped, from {first_line}")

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

    def _numbers(self, batch: list[Row]) -> Array:
        decimal, _ = self._style
        joined = "\n".join([row.cells[k] for row in batch for k in self.places])
        if joined.isascii() and "_" not in joined and (decimal == "." or "." not in joined):
            try:
                values = np.array(joined.replace(decimal, ".").split("\n"), float).reshape(len(batch), len(self.places))
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([[self._number(row, j) for j in range(len(self.places))] for row in batch])

    def _number(self, row: Row, j: int) -> float:
        cell = row.cells[self.places[j]]
        value = cells.number(cell, *self._style)
        if value is not None and math.isfinite(value):
            return value
        where = f"row {row.line}, column {self.places[j] + 1}" + (f" ({self._labels[j]})" if self._labels else "")
        if cells.is_missing(cell):
            raise InputError(f"{where} has a missing value" + (f" ({cell})" if cell else ""))
        if cells.is_text(cell):
            raise InputError(f"{where} holds text, {cell[:40]!r}; --exclude leaves a column out")
        if value is None and cell[-1].isdigit():
            raise InputError(f"{where} holds {cell}, but the decimal mark is {self._style[0]!r}; --decimal sets it")
        raise InputError(f"{where} is infinite ({cell})")
