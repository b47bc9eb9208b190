"""Text tables. Only the columns in use are read as numbers, so a left-out column may hold anything."""

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.formats import cells
from spca_mpi.io.formats.dialect import Row, TextOptions, is_comment, rows, sniff
from spca_mpi.io.sources import PIECE, Piece, Source
from spca_mpi.io.streams import File


class Table(Source):
    dtype = np.dtype(float)

    def __init__(self, file: File, options: TextOptions) -> None:
        self.file, self.options = file, options
        self.dialect = dialect = sniff(file.lines(options.encoding), options)
        self.places, self.names = dialect.columns, dialect.names
        comments = []

        def noting_comments() -> Iterator[str]:
            for number, line in enumerate(file.lines(options.encoding), 1):
                if number > dialect.first_line and is_comment(line):
                    comments.append(number)
                yield line

        self.shape = (sum(1 for _ in self._rows(noting_comments())), len(self.places))
        if comments:
            options.notes.append(
                f"{len(comments)} lines among the data start with # and are skipped, from {comments[0]}"
            )
        if not options.encoding and file.is_legacy_text():
            options.notes.append("it is not UTF-8, so it is read as Windows-1252; --encoding chooses another")

    def subset(self, kept: Sequence[int]) -> "Table":
        table = copy.copy(self)
        table.places, table.shape = [self.places[k] for k in kept], (self.shape[0], len(kept))
        table.names = self.names and [self.names[k] for k in kept]
        return table

    def pieces(self, columns: slice) -> Iterator[Piece]:
        batch: list[Row] = []
        done = 0
        for row in self._rows(self.file.lines(self.options.encoding)):
            batch.append(row)
            if len(batch) * self.dialect.width >= PIECE // 4 or done + len(batch) == self.shape[0]:
                yield Piece(done, 0, self._numbers(batch))
                batch, done = [], done + len(batch)

    @cached_property
    def _style(self) -> tuple[str, bool]:
        if self.options.decimal:
            return self.options.decimal, True
        dialect = self.dialect
        sample = (row.cells[k] for row in dialect.sample for k in dialect.columns if k < len(row.cells))
        return cells.decimal_mark(sample, dialect.delimiter)

    def _rows(self, lines: Iterator[str]) -> Iterator[Row]:
        dialect = self.dialect
        for row in rows(lines, dialect.delimiter, dialect.first_line):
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
        text = "\n".join([row.cells[k] for row in batch for k in self.places])
        if text.isascii() and "_" not in text and (decimal == "." or "." not in text):
            try:
                values = np.array(text.replace(decimal, ".").split("\n"), float).reshape(len(batch), len(self.places))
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
        where = f"row {row.line}, column {self.places[j] + 1}" + (f" ({self.names[j]})" if self.names else "")
        if cells.is_missing(cell):
            raise InputError(f"{where} has a missing value" + (f" ({cell})" if cell else ""))
        if cells.is_text(cell):
            raise InputError(f"{where} holds text, {cell[:40]!r}; --exclude leaves a column out")
        if value is None and cell[-1].isdigit():
            raise InputError(f"{where} holds {cell}, but the decimal mark is {self._style[0]!r}; --decimal sets it")
        raise InputError(f"{where} is infinite ({cell})")
