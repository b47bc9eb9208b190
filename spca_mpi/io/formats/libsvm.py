"""LIBSVM (svmlight) text: a label and index:value pairs on each line. scikit-learn parses it, in batches."""

import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError, optional
from spca_mpi.io import text
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.joined_segments import JoinedSegments
from spca_mpi.io.pieces import Piece
from spca_mpi.io.segments import Lines, Segments
from spca_mpi.io.sources import Source
from spca_mpi.io.streams import File, decoded, reading
from spca_mpi.runtime import memory

_LINE = re.compile(r"\s*[-+.,\deE]+(\s+qid:\d+)?\s+-?\d+:[^\s:]+(\s|$)")
_STATED_BASE = re.compile(r"\s*#.*indices are (zero|one)-based", re.IGNORECASE)
_HOW_TO_STATE = "open it with the line '# Column indices are zero-based'"
#: Memory that a solver needs for each column, stored entries apart.
BYTES_PER_COLUMN = 120


def recognises(file: File) -> bool:
    return any(_LINE.match(line[:1000]) for line in islice(file.lines(), 50))


def read(file: File, options: TextOptions) -> dict[str, Source]:
    return _arrays(_Libsvm(_segments(file), _stated_base(file), options))


def read_parts(path: Path, files: list[File], options: TextOptions) -> dict[str, Source]:
    stated = {_stated_base(file): file.path.name for file in files}
    if 0 in stated and 1 in stated:
        raise InputError(f"its parts disagree on their columns: {stated[0]} counts them from 0, and {stated[1]} from 1")
    base = next((base for base in stated if base is not None), None)
    return _arrays(_Libsvm(JoinedSegments(path, [_segments(file) for file in files]), base, options))


def _segments(file: File) -> Segments:
    return Segments(file, None, 1, text.SEGMENT_BYTES // 2, quoted=False)


def _stated_base(file: File) -> int | None:
    stated = next(filter(None, map(_STATED_BASE.match, islice(file.lines(), 50))), None)
    return ("zero", "one").index(stated[1].lower()) if stated else None


def _arrays(matrix: "_Libsvm") -> dict[str, Source]:
    return {"A": matrix, "b": _Labels(matrix)}


class _Libsvm(text.Text):
    """Indices count as the header says, or else as in the run; or else from 1 unless a 0 occurs.

    The width goes up to the largest index.
    """

    sparse = True

    def __init__(self, segments: Lines, stated_base: int | None, options: TextOptions) -> None:
        super().__init__(segments)
        self._stated_base, self._options = stated_base, options

    def spelling(self) -> dict[str, Any]:
        return {"index_base": self._first}

    @property
    def width(self) -> int:
        return len(self.column_counts())

    def column_counts(self) -> Array:
        self.require_survey()
        return self._counts[self._first :]

    def band_counts(self, rows: slice) -> Array:
        return self._own_counts[self._first :]

    def parse(self, segment: bytes, first_line: int) -> text.Parsed:
        matrix, labels = _parse(list(decoded(io.BytesIO(segment), "utf-8")), first_line, self.segments.place)
        _require_fit(matrix.shape[1] - 1)
        return text.Parsed(matrix, matrix.data.nbytes + matrix.indices.nbytes, labels, [])

    def begin_part(self, alone: bool) -> None:
        self._counts = np.zeros(1, np.int64)

    def count(self, parsed: text.Parsed) -> None:
        self._widen(parsed.values.shape[1])
        np.add.at(self._counts, parsed.values.indices, 1)

    def survey(self, group: Group, first: int) -> None:
        super().survey(group, first)
        self._widen(int(group.spans(len(self._counts))[0].high))
        self._own_counts = self._counts.copy() if self.by_rows else self._counts
        group.allreduce("setup", self._counts)
        with reading(self.segments.path):
            self._first = self._index_base(has_zero=self._counts[0] > 0)

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return (piece._replace(values=piece.values[:, self._first :]) for piece in super().part(index, count))

    def _index_base(self, has_zero: bool) -> int:
        run = self._options.run
        if self._stated_base is not None:
            return 0 if has_zero else self._stated_base
        if run is None or run.index_base is None:
            if run and not has_zero:
                self._options.note(f"its indices are taken to count from 1; if from 0, {_HOW_TO_STATE}")
            return int(not has_zero)
        if has_zero and run.index_base:
            raise InputError(
                f"it has the index 0, and the run's file counted from 1. If this one counts from 0, {_HOW_TO_STATE}"
            )
        return run.index_base

    def _widen(self, width: int) -> None:
        if width > len(self._counts):
            self._counts = np.pad(self._counts, (0, width - len(self._counts)))


class _Labels(Source):
    dtype, ndim = np.dtype(float), 1

    def __init__(self, matrix: _Libsvm) -> None:
        self.matrix = matrix

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.matrix.shape[:1]

    def pieces(self, columns: slice) -> Iterator[Piece]:
        yield Piece(0, 0, self.read()[:, None])

    def read(self) -> Array:
        return self.matrix.response

    def leading(self, part: slice) -> Array:
        first = self.matrix.rows.start
        return self.read()[part.start - first : part.stop - first]


def _parse(lines: list[str], first: int, place: Callable[[int], str]) -> tuple[Any, Array]:
    """Lines from number `first` on. On an error, halve them until the line is found."""
    load = optional("sklearn.datasets", "reading LIBSVM files").load_svmlight_file
    try:
        joined = "".join(lines).replace("\xa0", " ").replace("\u2212", "-")
        return load(io.BytesIO(joined.encode()), zero_based=True)
    except (ValueError, OverflowError) as error:
        if len(lines) > 1:
            _parse(lines[: len(lines) // 2], first, place)
            _parse(lines[len(lines) // 2 :], first + len(lines) // 2, place)
        _require_fit(max(map(int, re.findall(r"(?<=\s)(\d+):", lines[0])), default=0))
        raise InputError(f"line {place(first)} is not valid LIBSVM: {error}") from None


def _require_fit(index: int) -> None:
    memory.fits(f"its column index {index}", BYTES_PER_COLUMN * index)
