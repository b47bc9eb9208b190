"""Cutting a text table's lines into rows of cells."""

import csv
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from spca_mpi.io.tables import spelling

#: Stands for the delimiter of a table with one column.
NO_DELIMITER = "\x1f"


class Row(NamedTuple):
    line: int
    cells: list[str]


class RowShape(NamedTuple):
    width: int
    numeric: list[int]  #: the places that mostly hold numbers

    def fits(self, cells: list[str]) -> bool:
        has_numbers = not self.numeric or not all(spelling.is_text(cells[k]) for k in self.numeric if k < len(cells))
        return len(cells) == self.width and has_numbers


def rows(
    lines: Iterable[str],
    delimiter: str,
    first_line: int = 1,
    shape: RowShape | None = None,
    skipped: list[int] | None = None,
    blank_is_missing: bool = False,
) -> Iterator[Row]:
    """The rows that are neither empty nor comments. `first_line` is the number of the first of `lines`.

    A line that starts with # is data if it has the `shape`. The numbers of all other lines that are left out are added
    to `skipped`; those of blank lines only if there is one column, in which they may be missing values.
    """
    text, starts_row = "", True

    def prepared() -> Iterator[str]:
        nonlocal text, starts_row
        for text in lines:
            is_comment, starts_row = starts_row and _is_comment(text, delimiter, shape), False
            yield "" if is_comment else _spaced(text, delimiter)

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    line = first_line  # where the next row starts: a quoted cell may run over several lines
    for found in reader:
        cells = [cell.strip() for cell in found]
        is_blank, is_alone = not text.strip(), delimiter == NO_DELIMITER
        if any(cells):
            yield Row(line, cells)
        elif text.strip() == '""' or (is_blank and is_alone and blank_is_missing):  # pandas writes a lone NaN as ""
            yield Row(line, [""])
        elif skipped is not None and (is_alone or not is_blank):
            skipped.append(line)
        line, starts_row = first_line + reader.line_num, True


def _spaced(line: str, delimiter: str) -> str:
    return line.replace("\t", " ").strip() if delimiter == " " else line


def _is_comment(line: str, delimiter: str, shape: RowShape | None) -> bool:
    if not line.lstrip().startswith("#") or spelling.is_spreadsheet_error(line.lstrip()):
        return False
    if shape is None:
        return True
    (cells,) = csv.reader([_spaced(line, delimiter)], delimiter=delimiter, skipinitialspace=True)
    return not shape.fits([cell.strip() for cell in cells])
