"""A text table in parts. The first part's layout holds for all, and the others may repeat its header."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from spca_mpi.core.errors import InputError
from spca_mpi.io import text
from spca_mpi.io.formats.dialect import Dialect, sniff
from spca_mpi.io.formats.header import LEADING_ROWS, commented_header
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.parts.columns import disagreement, require_same_names
from spca_mpi.io.formats.rows import Row, rows
from spca_mpi.io.formats.table import Table, likely_footer
from spca_mpi.io.joined_segments import JoinedSegments
from spca_mpi.io.parts import part_names
from spca_mpi.io.segments import Lines, Segments
from spca_mpi.io.streams import File, reading
from spca_mpi.io.tables import spelling


class TableParts(Table):
    """A row of totals would be one in each part, so it is skipped only if the user says so."""

    def __init__(self, path: Path, files: list[File], options: TextOptions) -> None:
        self._path, self._files, self._stated_totals = path, files, options.totals
        super().__init__(next(filter(File.is_legacy_text, files), files[0]), replace(options, totals=False))

    def layout(self, file: File, options: TextOptions) -> tuple[Dialect, Lines]:
        names = part_names([file.path for file in self._files])
        dialect = sniff(_sample(self._files, options.encoding), options)
        first = _FirstPart(names[0], self._files[0], dialect, options)
        footer = likely_footer(dialect, replace(options, totals=self._stated_totals))
        parts: list[Segments] = []
        for name, file in zip(names, self._files, strict=True):
            first_line = first.data_start(name, file) if parts else dialect.first_line
            with reading(file.path):
                parts.append(part := Segments(file, options.encoding, first_line, text.SEGMENT_BYTES, quoted=True))
                part.footer = footer if self._stated_totals or part.divisible else None
                if self._stated_totals is None and part.divisible and part.has_footer():
                    raise InputError(
                        "its last row is labelled like totals: --totals skips the last row of every part, "
                        "and --no-totals keeps them"
                    )
        if self._stated_totals:
            options.note("the last row of every part is skipped as totals")
        return dialect, JoinedSegments(self._path, parts)


class _FirstPart:
    """What the other parts are held against."""

    def __init__(self, name: str, file: File, dialect: Dialect, options: TextOptions) -> None:
        self.name, self.dialect, self.options = name, dialect, options
        above = list(islice(file.lines(options.encoding), dialect.first_line - 1))
        self.commented = commented_header(above, dialect.delimiter, dialect.width) if dialect.names else None
        last = list(rows(above, dialect.delimiter, shape=dialect.shape))[-1:]
        has_header = last and (
            options.header is False or (dialect.names and set(dialect.names) <= set(_names(last[0])))
        )
        self.header = _names(last[0]) if has_header else None
        sample = [row.cells for row in dialect.sample if len(row.cells) == dialect.width]
        self.numeric = [
            k for k in dialect.columns if 2 * sum(spelling.is_number(row[k]) for row in sample[:50]) > len(sample[:50])
        ]

    def data_start(self, name: str, file: File) -> int:
        """The line at which another part's data start. Refuses one with other columns."""
        found = self._rows(file)
        with reading(file.path):
            row = next(found, None)
            if row is None:
                return 1
            if self.header and (header := self._header_among(chain([row], found))):
                if header.line > row.line:
                    self.options.note(f"the lines above the header of {name} are taken as a title, and skipped")
                return header.line + 1 + sum(cell.count("\n") for cell in header.cells)
            above = list(islice(file.lines(self.options.encoding), row.line - 1))
        if self.commented and (names := commented_header(above, self.dialect.delimiter, len(row.cells))):
            require_same_names(name, names, self.name, self.commented)
        self._require_data(name, row)
        return row.line

    def _rows(self, file: File) -> Iterator[Row]:
        return rows(file.lines(self.options.encoding), self.dialect.delimiter, shape=self.dialect.shape)

    def _header_among(self, found: Iterator[Row]) -> Row | None:
        """Titles may stand above it, but no data."""
        for row in islice(found, LEADING_ROWS):
            if _names(row) == self.header:
                return row
            has_number = any(spelling.is_number(row.cells[k]) for k in self.numeric if k < len(row.cells))
            if self._fits(row) and (has_number or all(row.cells)):
                break
        return None

    def _fits(self, row: Row) -> bool:
        return len(row.cells) > self.dialect.columns[-1] and not any(row.cells[self.dialect.width :])

    def _is_header(self, row: Row) -> bool:
        """Whether it has half of the first part's names, or mostly text where the numbers go."""
        known = {spelling.name_key(name) for name in self.header or () if spelling.is_text(name)}
        shared = len(known.intersection(map(spelling.name_key, row.cells)))
        words = sum(spelling.is_text(row.cells[k]) for k in self.numeric if k < len(row.cells))
        return 0 < len(known) <= 2 * shared or 2 * words > len(self.numeric)

    def _require_data(self, name: str, row: Row) -> None:
        if self._is_header(row) and len(row.cells) > 1:
            if self.header:
                require_same_names(name, _names(row), self.name, self.header)
            raise disagreement(f"{name} has a header that starts with {row.cells[0]!r}, and {self.name} has none")
        if not self._fits(row) and len(row.cells) == 1:
            raise disagreement(
                f"line {row.line} of {name} lacks the delimiter of {self.name}, {self.dialect.delimiter!r}"
            )
        if not self._fits(row):
            raise disagreement(f"{name} has {len(row.cells)} of them, and {self.name} has {self.dialect.width}")


def _names(row: Row) -> list[str]:
    """Without padding at the end."""
    last = max((place for place, cell in enumerate(row.cells, 1) if cell), default=0)
    return [spelling.tidy(cell) for cell in row.cells[:last]]


def _sample(files: list[File], encoding: str | None) -> Iterator[str]:
    """The first part may be too short to show the layout, so those that open like it follow, without its header."""
    lines = files[0].lines(encoding)
    yield (opening := next(lines, ""))
    yield from lines
    for file in files[1:]:
        lines = file.lines(encoding)
        line = next(lines, "")
        if all(line.count(delimiter) == opening.count(delimiter) for delimiter in ",;|\t"):
            yield from [line] if any(map(str.isdigit, line)) and line.strip() != opening.strip() else []
            yield from lines
