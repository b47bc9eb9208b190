"""Working out a text table's layout from its first lines: delimiter, title, header, row index and decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from spca_mpi.core.errors import InputError
from spca_mpi.io.tables import spelling

_DELIMITERS = ("\t", ";", "|", ",", " ")
#: Stands for the delimiter of a table with one column.
_NONE = "\x1f"
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 2000, 200_000


@dataclass(frozen=True)
class TextOptions:
    """What the user says about text tables. Readers add what they decided on their own to `notes`."""

    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    known_names: tuple[str, ...] = ()  #: columns that the user has named, which marks their row as the header
    notes: list[str] = field(default_factory=list)
    about: str = ""  #: what notes open with

    def note(self, text: str) -> None:
        self.notes.append(self.about + text)


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    first_line: int  #: of the data
    width: int
    columns: list[int]  #: the places that hold data: not the row index, and not blank padding
    blank: list[int]
    names: list[str] | None  #: of `columns`
    sample: list[Row]


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not spelling.is_spreadsheet_error(line.lstrip())


def rows(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are neither empty nor comments. `first_line` is the number of the first of `lines`."""

    def prepared() -> Iterator[str]:
        for line in lines:
            if is_comment(line):
                yield ""
            else:
                yield line.replace("\t", " ").strip() if delimiter == " " else line

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    line = first_line  # where the next row starts: a quoted cell may run over several lines
    for found in reader:
        if any(found := [cell.strip() for cell in found]):
            yield Row(line, found)
        line = first_line + reader.line_num


def sniff(lines: Iterable[str], options: TextOptions) -> Dialect:
    sample, size = [], 0
    for line in lines:
        sample.append(line)
        size += len(line)
        if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) >= 20):
            break
    delimiter = options.delimiter or _delimiter(sample, options)
    found = list(rows(sample, delimiter))
    width = _usual_width(found)
    body = [row for row in found if len(row.cells) == width and any(map(spelling.is_number, row.cells))]
    if not body:
        raise InputError("it holds no rows of numbers")
    typical = body[-20:]
    numeric = [k for k in range(width) if 2 * sum(spelling.is_number(row.cells[k]) for row in typical) >= len(typical)]

    start = next(i for i, row in enumerate(found) if _starts_data(row, width, numeric or list(range(width))))
    names, start = _header(found, start, width, numeric, options)
    data = found[start:]
    if not data:
        raise InputError("it holds no rows of numbers")
    names = names or (
        None if options.header is False else _commented_header(sample[: data[0].line - 1], delimiter, width)
    )

    unnamed = [k for k in range(width) if not names or not names[k] or re.fullmatch(r"Unnamed: \d+", names[k])]
    blank = [k for k in unnamed if not any(row.cells[k] for row in data if k < len(row.cells))]
    if not names:  # without a header, only the margins can be padding
        blank = [k for k in blank if set(range(k)) <= set(blank) or set(range(k, width)) <= set(blank)]
    columns = sorted(set(range(width)) - set(blank))
    if names and len(columns) > 1 and columns[0] in unnamed:
        options.note("its first column has no name, and is taken as the row index")
        columns = columns[1:]
    return Dialect(delimiter, data[0].line, width, columns, blank, names and [names[k] for k in columns], data)


def _usual_width(found: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in reversed(found) if any(map(spelling.is_number, row.cells[:50])))
    return widths.most_common(1)[0][0] if widths else len(found[-1].cells) if found else 0


def _delimiter(sample: list[str], options: TextOptions) -> str:
    """The delimiter that cuts the most regular rows of numbers."""
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', sample[0] if sample else ""):
        return stated[1]
    scores, headed = {}, False
    for delimiter in (*_DELIMITERS, _NONE):
        try:
            found = list(rows(sample[:200], delimiter))
        except csv.Error:
            continue
        width = _usual_width(found)
        if width > 1 or (delimiter == _NONE and width and not headed):
            regular = [row.cells[:50] for row in found if len(row.cells) == width]
            readable = sum(not spelling.is_text(cell) for row in regular for cell in row)
            scores[delimiter] = (round(readable / (len(found) * min(width, 50)), 6), len(regular))
            if delimiter == " " and any("\t" in line.strip() for line in sample[-1:]) and "\t" in scores:
                scores[" "] = (0.75 * scores[" "][0], len(regular))  # titles and names may hold spaces
            if delimiter == "," and all(map(spelling.is_text, regular[0])):  # a header: 1,5 below it is two numbers
                headed = True
    if options.decimal == "," and _NONE in scores and scores.get(",", (0,))[0] <= scores[_NONE][0]:
        scores.pop(",", None)
    return max(scores, key=scores.__getitem__, default=_NONE)


def _starts_data(row: Row, width: int, numeric: list[int]) -> bool:
    """Whether a row holds data, perhaps damaged. Rows before the first such are titles and the header."""
    if len(row.cells) != width:
        return not any(map(spelling.is_text, row.cells))
    if any(spelling.is_spoilt_number(cell, alone=width == 1) for cell in row.cells):
        return True
    return not all(spelling.is_text(row.cells[k]) or not row.cells[k] for k in numeric) and (
        sum(map(bool, row.cells)) > 2 or not any(map(spelling.is_text, row.cells)) or all(row.cells)
    )


def _header(
    found: list[Row], start: int, width: int, numeric: list[int], options: TextOptions
) -> tuple[list[str] | None, int]:
    """The column names, if there are any, and the index of the first row of data."""

    def as_names(row: Row) -> list[str] | None:
        if width > 2 and sum(map(bool, row.cells)) < 2:  # a title, padded by a spreadsheet
            return None
        if len(row.cells) == width - 1:  # R leaves out the row index's name; or the rows end in a delimiter
            trailing = not any(later.cells[-1] for later in found[start:])
            return [*row.cells, ""] if trailing else ["", *row.cells] if _is_index(found[start:]) else None
        return row.cells if len(row.cells) >= width and not any(row.cells[width:]) else None

    if start and (names := as_names(found[start - 1])):
        if options.header is False:
            return None, start - 1
        # Of several full rows of text, the first is the header, and the others are faults to be named.
        while start > 1 and width > 1 and found[start - 2].line == found[start - 1].line - 1:
            above = found[start - 2].cells
            if len(above) != width or not all(above[1:]) or any(" " in cell for cell in above):
                break
            names, start = above, start - 1
        return names[:width], start

    first = found[start]
    text = [first.cells[k] for k in numeric if k < len(first.cells) and spelling.is_text(first.cells[k])]
    labels = [cell for cell in first.cells if cell]
    counts_up = labels in ([str(k + base) for k in range(len(labels))] for base in (0, 1))
    named = any(name in text for name in options.known_names)
    if options.header or (options.header is None and (named or (counts_up and not first.cells[0] and len(labels) > 1))):
        if not (names := as_names(first)):
            raise InputError(f"the header on line {first.line} has {len(first.cells)} names for {width} columns")
        return names[:width], start + 1
    if options.header is None and len(first.cells) == width:
        fractions = any(not cell.lstrip("-").isdigit() for row in found[start + 1 :] for cell in row.cells)
        if text or (counts_up and labels[0] == "0" and width > 3 and fractions):
            place = (
                f", column {first.cells.index(text[0]) + 1} holds text ({text[0]!r}) among numbers"
                if text
                else " counts 0, 1, 2, …"
            )
            raise InputError(f"row {first.line}{place}. If that row is the header, pass --header; if not, --no-header")
    if (
        start
        and options.header is None
        and len(found[start - 1].cells) > max(width // 2, 1)
        and all(found[start - 1].cells)
    ):
        options.note(f"line {found[start - 1].line} does not have {width} names, and is taken as a title")
    return None, start


def _is_index(data: list[Row]) -> bool:
    """Whether the first cells could label the rows: all different, and text or whole numbers."""
    labels = [row.cells[0] for row in data]
    return len(set(labels)) == len(labels) and all(label.isdigit() or spelling.is_text(label) for label in labels)


def _commented_header(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """The names in a last comment line, as `numpy.savetxt` writes them."""
    last = next((line.strip() for line in reversed(lines) if line.strip()), "")
    for _, names in rows([last.lstrip("# ")], delimiter) if last.startswith("#") else ():
        if len(names) == width and all(map(spelling.is_text, names[1:])):
            return names
    return None
