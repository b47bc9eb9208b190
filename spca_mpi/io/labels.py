"""Files of labels, such as groups or classes: numbers in any format, or text in a table or a NumPy array."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import file_and_name, listed
from spca_mpi.io.formats import open_file
from spca_mpi.io.formats.header import LEADING_ROWS
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.rows import NO_DELIMITER, Row, rows
from spca_mpi.io.parts import stands_for_parts
from spca_mpi.io.sources import Source
from spca_mpi.io.streams import File, reading
from spca_mpi.io.tables import spelling
from spca_mpi.io.vectors import Vector, read_on_root, read_with_missing, stretch_of

_NUMPY_MARKS = (b"\x93NUMPY", b"PK")


def read_labels(spec: str, what: str, text: TextOptions, length: int, column: str | None = None) -> Array:
    """`length` labels in one row or column. One more is a header, and ``FILE:NAME`` picks a column."""
    trial, numbers, fault = replace(text, notes=[]), None, None
    try:
        numbers = read_with_missing(spec, what, trial, None, length, column).values
    except InputError as error:
        fault = error
    path, wanted = file_and_name(spec)
    if (numbers is None or len(numbers) != length) and not stands_for_parts(path):
        with reading(path):
            if (words := _words(path, wanted or column, what, text, length)) is not None:
                return words
    if numbers is None:
        raise fault or InputError(f"{spec} holds no labels")
    text.notes.extend(trial.notes)
    return numbers


def read_classes(spec: str, text: TextOptions, band: Band, column: str | None) -> Vector:
    """`read_labels` for b, of which each rank gets a stretch. Collective."""
    path, wanted = file_and_name(spec)
    with band.group.together(), reading(path):
        array = None if stands_for_parts(path) else _array_of_words(path, wanted or column, text)
        words = stretch_of(array, band).astype(str).ravel() if array and array.divisible else None
    if words is not None:
        return _as_classes(band.group, words)
    return read_on_root(band.group, lambda: _as_classes(Group(), read_labels(spec, "b", text, band.height, column)))


def _as_classes(group: Group, labels: Array) -> Vector:
    if labels.dtype.kind != "U":
        return Vector(labels)
    classes = group.tell(sorted(set().union(*group.hear(np.unique(labels).tolist()))))
    return Vector(np.searchsorted(classes, labels).astype(float), classes)


def _array_of_words(path: Path, wanted: str | None, text: TextOptions) -> Source | None:
    if not File(path).head().startswith(_NUMPY_MARKS):
        return None
    arrays = {name: array for name, array in open_file(path, text, wanted).items() if array.dtype.kind in "SU"}
    named = [array for name, array in arrays.items() if wanted in (None, name) and name != "column_names"]
    return named[0] if len(named) == 1 else None


def _words(path: Path, wanted: str | None, what: str, text: TextOptions, length: int) -> Array | None:
    """None unless there is text among the labels."""
    file = File(path)
    if array := _array_of_words(path, wanted, text):
        return array.read().astype(str).ravel()
    if file.head().startswith(_NUMPY_MARKS) or file.encoding() is None or not file.head().strip():
        return None
    found = _cells(list(file.lines(text.encoding)), wanted, what, length)
    if len(found) == length + 1 and all(label != found[0][1] for _, label in found[1:]):
        text.note(f"{path}: its first label, {found[0][1]!r}, is taken as a header")
        found = found[1:]
    if not any(spelling.is_text(label) for _, label in found):
        return None
    for line, label in found:
        if not label or label.lower() in ("na", "nan", "n/a") or spelling.is_spreadsheet_error(label):
            raise InputError(f"row {line} has a missing label")
    if len(found) != length:
        raise InputError(f"it has {len(found)} labels, and {what} needs {length}")
    if not text.encoding and file.is_legacy_text():
        text.note(f"{path}: it is not UTF-8, so it is read as Windows-1252; --encoding chooses another")
    labels = [spelling.tidy(label) for _, label in found]
    if twins := spelling.spelt_alike(sorted(set(labels))):
        text.note(f"{path}: it has labels that may be one, and are kept apart: {str(twins)[1:-1]}")
    return np.array(labels)


def _cells(lines: list[str], wanted: str | None, what: str, length: int) -> list[tuple[int, str]]:
    """Each label with its line."""
    lines = ["" if line.lower().lstrip('"').startswith("sep=") else line for line in lines]
    try:
        tables = [list(rows(lines, delimiter)) for delimiter in ("\t", ";", ",", "|", NO_DELIMITER)]
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}") from None
    if wanted:
        tables = [_without_titles(table, wanted) for table in tables]
    table = next((table for table in tables if table and all(len(row.cells) > 1 for row in table)), tables[-1])
    if len(table) == 1:
        labels = table[0].cells if len(table[0].cells) > 1 or length == 1 else table[0].cells[0].split()
        return [(table[0].line, label) for label in labels]
    names = table[0].cells if table else []
    if wanted:
        if (place := _place(names, wanted)) is None:
            raise InputError(f"it has no column {wanted!r}: its columns are {listed(names)}")
        return _column(table[1:], place)
    used = [k for k in range(len(names)) if any(label for _, label in _column(table, k))]
    if len(used) == 2 and not names[used[0]]:  # a row index
        used = used[1:]
    if len(used) != 1:
        raise InputError(f"{what} must be one row or column; choose one of {listed(names)} with FILE:NAME")
    return _column(table, used[0])


def _without_titles(table: list[Row], name: str) -> list[Row]:
    """From the first row that has this name among its cells, if there is one."""
    headers = (place for place, row in enumerate(table[:LEADING_ROWS]) if _place(row.cells, name) is not None)
    return table[next(headers, 0) :]


def _place(names: list[str], wanted: str) -> int | None:
    """Letter case and spaces may differ, where only one column can be meant."""
    places = spelling.places_named(names, wanted)
    return places[0] if wanted in names or len(places) == 1 else None


def _column(table: list[Row], place: int) -> list[tuple[int, str]]:
    return [(row.line, row.cells[place] if place < len(row.cells) else "") for row in table]
