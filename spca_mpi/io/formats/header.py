"""Finding a text table's header, and where its data begin. Rows above both are titles."""

import re
from itertools import pairwise

from spca_mpi.core.errors import InputError
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.rows import Row, RowShape, rows
from spca_mpi.io.tables import spelling
from spca_mpi.io.tables.schema import Role

#: Names that the user has given are looked for in so many rows.
LEADING_ROWS = 50
ROW_INDEX = "its first column has no name, and is taken as the row index"
#: The column names, if there are any, and the index of the first row of data.
Header = tuple[list[str] | None, int]


def is_unnamed(name: str) -> bool:
    return not name.strip() or bool(re.fullmatch(r"Unnamed: \d+", name))


def find_header(found: list[Row], shape: RowShape, options: TextOptions) -> Header:
    """A row with the names that the user gave; else text above numbers; else a row unlike the text below it."""
    start = next((place for place, row in enumerate(found) if _starts_data(row, shape)), 0) if shape.numeric else 0
    if options.header is not False and (named := _by_known_names(found, start, shape, options)):
        return named
    if not shape.numeric:
        return _above_text(found, shape.width, options)
    return _above_numbers(found, start, shape, options) or _among_numbers(found, start, shape, options)


def commented_header(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """The names in a last comment line, as `numpy.savetxt` writes them."""
    last = next((line.strip() for line in reversed(lines) if line.strip()), "")
    for _, names in rows([last.lstrip("# ")], delimiter) if last.startswith("#") else ():
        if len(names) == width and all(map(spelling.is_text, names[1:])):
            return names
    return None


def _starts_data(row: Row, shape: RowShape) -> bool:
    """Whether a row surely holds data, perhaps damaged."""
    has_text = any(map(spelling.is_text, row.cells))
    if len(row.cells) != shape.width:
        return not has_text
    if any(spelling.is_spoilt_number(cell, alone=shape.width == 1) for cell in row.cells):
        return True
    has_number = any(row.cells[k] and not spelling.is_text(row.cells[k]) for k in shape.numeric)
    return has_number and (sum(map(bool, row.cells)) > 2 or not has_text or all(row.cells))


def _as_names(found: list[Row], place: int, width: int) -> list[str] | None:
    """A row's cells as the names of the columns below it, if there are enough of them."""
    cells, below = found[place].cells, found[place + 1 :]
    if width > 2 and sum(map(bool, cells)) < 2:  # a title, padded by a spreadsheet
        return None
    if len(cells) == width - 1:  # the rows end in a delimiter; or R has left out the row index's name
        if not any(row.cells[-1] for row in below):
            return [*cells, ""]
        return ["", *cells] if _is_index(below) else None
    return cells[:width] if len(cells) >= width and not any(cells[width:]) else None


def _is_index(data: list[Row]) -> bool:
    """Whether the first cells could label the rows: all different, and text or whole numbers."""
    labels = [row.cells[0] for row in data]
    return len(set(labels)) == len(labels) and all(label.isdigit() or spelling.is_text(label) for label in labels)


def _by_known_names(found: list[Row], start: int, shape: RowShape, options: TextOptions) -> Header | None:
    """A row that could be data must have half of them."""
    last = min(start, LEADING_ROWS) if shape.numeric else LEADING_ROWS
    counts = {place: options.count_known(row.cells) for place, row in enumerate(found[: last + 1])}
    for place in sorted(counts, key=counts.__getitem__, reverse=True):
        is_enough = counts[place] >= (1 if place < start else max(len(options.known_keys) / 2, 1))
        if is_enough and (names := _as_names(found, place, shape.width)):
            return names, place + 1
    return None


def _above_numbers(found: list[Row], start: int, shape: RowShape, options: TextOptions) -> Header | None:
    """Full rows with no text where the numbers go are data with missing values, and the header is above those."""

    def has_text_for_numbers(cells: list[str]) -> bool:
        return len(cells) != shape.width or any(spelling.is_text(cells[k]) for k in shape.numeric)

    place = start - 1
    while place >= 0 and not has_text_for_numbers(found[place].cells):
        place -= 1
    names = _as_names(found, place, shape.width) if place >= 0 else None
    if not names:
        with_missing = [index for index in range(place + 1, start) if _is_more_than_a_title(found[index])]
        return (None, with_missing[0]) if with_missing and not options.header else None
    if options.header is False:
        return None, place
    # Of several full rows of text, the first is the header, and the others are faults to be named.
    while place and shape.width > 1 and found[place - 1].line == found[place].line - 1:
        above = found[place - 1].cells
        if len(above) != shape.width or not all(above[1:]) or any(" " in cell for cell in above):
            break
        names, place = above, place - 1
    return names, place + 1


def _is_more_than_a_title(row: Row) -> bool:
    return row.cells == [""] or sum(map(bool, row.cells)) > 1


def _among_numbers(found: list[Row], start: int, shape: RowShape, options: TextOptions) -> Header:
    """The first row with numbers is the header only if something else says so."""
    first = found[start]
    labels = [cell for cell in first.cells if cell]
    counts_up = labels in ([str(k + base) for k in range(len(labels))] for base in (0, 1))
    is_pandas_default = counts_up and not first.cells[0] and len(labels) > 1
    if options.header or (options.header is None and (is_pandas_default or _has_the_runs_names(first, options))):
        return _stated_header(found, start, shape.width)
    if options.header is False or len(first.cells) != shape.width:
        return None, start

    fractions = any(not cell.lstrip("-").isdigit() for row in found[start + 1 :] for cell in row.cells)
    choice = "If that row is the header, pass --header; if not, --no-header"
    if text := [k for k in shape.numeric if spelling.is_text(first.cells[k])]:
        cell = first.cells[text[0]]
        raise InputError(f"row {first.line}, column {text[0] + 1} holds text ({cell!r}) among numbers. {choice}")
    if counts_up and labels[0] == "0" and shape.width > 3 and fractions:
        raise InputError(f"row {first.line} counts 0, 1, 2 and so on. {choice}")
    if fractions and _rise_evenly([first.cells[k] for k in shape.numeric]):
        options.note(f"row {first.line} rises evenly, as years do, but is taken as data; --header makes names of it")
    return None, start


def _has_the_runs_names(row: Row, options: TextOptions) -> bool:
    if not (options.run and options.run.header):
        return False
    return {column.name for column in options.run.having(Role.FEATURE)} <= set(row.cells)


def _rise_evenly(cells: list[str]) -> bool:
    """But for one at either end, which may be the target's name or value."""
    numbers = [spelling.value_of(cell) for cell in (cells[1:-1] if len(cells) > 4 else cells)]
    steps = {round(later - earlier, 9) for earlier, later in pairwise(numbers)}
    return len(numbers) > 2 and len(steps) == 1 and steps.pop() > 0


def _above_text(found: list[Row], width: int, options: TextOptions) -> Header:
    """The first full row is the header, unless one of its cells recurs in its column."""
    place = next((place for place in range(len(found)) if _as_names(found, place, width)), 0)
    if options.header:
        return _stated_header(found, place, width)
    names, below = _as_names(found, place, width) or [], [row.cells for row in found[place + 1 :]]
    recurs = any(name and name == cell for cells in below for name, cell in zip(names, cells, strict=False))
    run = options.run
    is_like_the_runs = run is not None and (run.header is False or all(map(run.has_level, names)))
    if options.header is False or recurs or is_like_the_runs or not names:
        return None, place
    options.note(f"it holds only text, and line {found[place].line} is taken as its header; if it is data, --no-header")
    return names, place + 1


def _stated_header(found: list[Row], place: int, width: int) -> Header:
    if not (names := _as_names(found, place, width)):
        row = found[place]
        raise InputError(f"the header on line {row.line} has {len(row.cells)} names for {width} columns")
    return names, place + 1
