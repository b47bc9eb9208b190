"""Excel and OpenDocument workbooks. A sheet is read whole, and then as a text table, titles and totals included."""

import csv
import io
from dataclasses import replace
from typing import Any

from spca_mpi.core.errors import InputError, optional
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.table import Table
from spca_mpi.io.streams import File


def read(file: File, options: TextOptions, sheet: str | None) -> Table:
    """The named sheet, or else the only one that holds anything."""
    calamine = optional("python_calamine", "reading workbooks")
    with file.open() as stream:
        try:
            book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
        except calamine.CalamineError as error:
            raise InputError(f"it is damaged, encrypted, or not a workbook ({error})") from None
    if sheet:
        exact = [name for name in book.sheet_names if name == sheet]
        names = exact or [name for name in book.sheet_names if name.casefold() == sheet.casefold()]
    else:
        names = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
    if len(names) != 1:
        problem = f"no sheet named {sheet!r}" if sheet else "several sheets" if names else "only empty sheets"
        raise InputError(f"it has {problem}; choose one of {', '.join(book.sheet_names)} with {file.path.name}:SHEET")

    out = io.StringIO()
    rows = book.get_sheet_by_name(names[0]).to_python(skip_empty_area=False)
    first = next((place for place, row in enumerate(rows) if any(cell != "" for cell in row)), 0)
    rows[:first] = [[]] * first  # in a lone column, empty cells further down are missing values
    csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    content = out.getvalue().encode()
    as_text = File(file.path, lambda path: io.BytesIO(content))
    known_names = tuple(name for name in options.known_names if name != sheet)
    return Table(as_text, replace(options, encoding=None, delimiter=",", decimal=".", known_names=known_names))


def _cell(value: Any) -> Any:
    """A row stays on one line, so that messages give the sheet's own row numbers."""
    if isinstance(value, int | float):
        return int(value) if value == int(value) else value
    return " ".join(str(value).splitlines())
