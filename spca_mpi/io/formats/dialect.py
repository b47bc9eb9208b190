"""Working out a text table's layout from its first lines: delimiter, titles, header, row index and padding."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from spca_mpi.core.errors import InputError
from spca_mpi.io.formats.header import LEADING_ROWS, ROW_INDEX, commented_header, find_header, is_unnamed
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.rows import NO_DELIMITER, Row, RowShape, rows
from spca_mpi.io.tables import spelling

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 2000, 200_000
#: So many rows at the sample's end show which columns hold numbers.
_TYPICAL_ROWS = 20


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    first_line: int  #: of the data
    width: int
    columns: list[int]  #: the places that hold data: not the row index, and not blank padding
    blank: list[int]
    names: list[str] | None  #: of `columns`
    sample: list[Row]
    #: Set if the first column is text, which may start with #. A line of the data's shape is then no comment.
    shape: RowShape | None = None


def sniff(lines: Iterable[str], options: TextOptions) -> Dialect:
    sample, size = [], 0
    for line in lines:
        sample.append(line)
        size += len(line)
        if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) >= 20):
            break
    delimiter = options.delimiter or _delimiter(sample, options)
    found = list(rows(sample, delimiter))
    shape = _shape(found)
    if 0 not in shape.numeric and shape.width > 1:
        found = _with_rows_like_comments(found, sample, delimiter, shape)
        shape = _shape(found)
    if not found:
        raise InputError("it holds no rows")

    names, start = find_header(found, shape, options)
    data = found[start:]
    if not data:
        raise InputError("it holds no rows of numbers")
    if titles := found[: start - bool(names)]:
        lines_skipped = f"line {titles[0].line} is" if len(titles) == 1 else f"lines up to {titles[-1].line} are"
        options.note(f"{lines_skipped} taken as a title, and skipped")
    if not names and options.header is not False:
        names = commented_header(sample[: data[0].line - 1], delimiter, shape.width)

    columns, blank = _data_columns(names, data, shape.width, options)
    names = names and [spelling.tidy(names[k]) for k in columns]
    may_start_with_hash = shape.width > 1 and 0 not in shape.numeric
    return Dialect(
        delimiter, data[0].line, shape.width, columns, blank, names, data, shape if may_start_with_hash else None
    )


def _shape(found: list[Row]) -> RowShape:
    width = _usual_width(found)
    full = [row.cells for row in found if len(row.cells) == width]
    first_number = next((place for place, cells in enumerate(full) if any(map(spelling.is_number, cells))), len(full))
    typical = full[first_number:][-_TYPICAL_ROWS:]

    def is_numeric(column: tuple[str, ...]) -> bool:
        numbers = sum(map(spelling.is_number, column))
        return numbers == len(column) or numbers >= max(sum(map(spelling.is_text, column)), 1)

    return RowShape(width, [k for k, column in enumerate(zip(*typical, strict=True)) if is_numeric(column)])


def _with_rows_like_comments(found: list[Row], sample: list[str], delimiter: str, shape: RowShape) -> list[Row]:
    """Also the rows whose first cell is text that starts with #. Among text alone, they follow the first row."""
    first = found[0].line if found and not shape.numeric else 1
    return list(rows(sample[first - 1 :], delimiter, first, shape))


def _data_columns(
    names: list[str] | None, data: list[Row], width: int, options: TextOptions
) -> tuple[list[int], list[int]]:
    """The places that hold data, and those that are blank padding."""
    unnamed = [k for k in range(width) if not names or is_unnamed(names[k])]
    blank = [k for k in unnamed if not any(row.cells[k] for row in data if k < len(row.cells))]
    if not names:  # without a header, only the margins can be padding
        blank = [k for k in blank if set(range(k)) <= set(blank) or set(range(k, width)) <= set(blank)]
    columns = sorted(set(range(width)) - set(blank))
    if names and len(columns) > 1 and columns[0] in unnamed:
        options.note(ROW_INDEX)
        columns = columns[1:]
    return columns, blank


def _usual_width(found: list[Row]) -> int:
    with_numbers = [row for row in found if any(map(spelling.is_number, row.cells[:50]))]
    if len(with_numbers) < len(found) / 10:  # a table of text, perhaps with a year in its title
        with_numbers = found
    widths = Counter(len(row.cells) for row in reversed(with_numbers))
    return widths.most_common(1)[0][0] if widths else 0


def _delimiter(sample: list[str], options: TextOptions) -> str:
    """The delimiter that brings out the names that the user has given, and cuts the most regular rows of numbers."""
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', sample[0] if sample else ""):
        return stated[1]
    scores, headed = {}, False
    for delimiter in (*_DELIMITERS, NO_DELIMITER):
        try:
            found = list(rows(sample[:200], delimiter))
        except csv.Error:
            continue
        width = _usual_width(found)
        if width > 1 or (delimiter == NO_DELIMITER and width and not headed):
            regular = [row.cells[:50] for row in found if len(row.cells) == width]
            readable = sum(not spelling.is_text(cell) for row in regular for cell in row)
            share = round(readable / (len(found) * min(width, 50)), 6)
            if delimiter == " " and any("\t" in line.strip() for line in sample[-1:]) and "\t" in scores:
                share *= 0.75  # titles and names may hold spaces
            if delimiter == "," and all(map(spelling.is_text, regular[0])):  # a header: 1,5 below it is two numbers
                headed = True
            named = max(options.count_known(row.cells) for row in found[:LEADING_ROWS])
            is_plain = delimiter not in (" ", NO_DELIMITER) and 2 * len(regular) > len(found)
            scores[delimiter] = (named, share, is_plain and not share, len(regular))
    if options.decimal == "," and NO_DELIMITER in scores and scores.get(",", (0, 0))[:2] <= scores[NO_DELIMITER][:2]:
        scores.pop(",", None)
    return max(scores, key=scores.__getitem__, default=NO_DELIMITER)
