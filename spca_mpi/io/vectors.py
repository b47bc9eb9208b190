"""Reading a vector, or a matrix with a column for each task.

Given a `Band` of several ranks, functions are collective, and each rank gets a stretch of the entries.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.bands import open_on_ranks, stretch_from
from spca_mpi.io.containers import Container, file_and_name, listed
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.table import Table
from spca_mpi.io.pieces import dense_from
from spca_mpi.io.roles import find_columns
from spca_mpi.io.sources import Source, Subset, Transposed, clipped_rows
from spca_mpi.io.streams import reading
from spca_mpi.io.tables.cleaning import Cleaning
from spca_mpi.io.tables.schema import Column, Role
from spca_mpi.io.tables.tabular import Tabular

RESPONSES = ("b", "y", "target", "response", "labels")


class Vector(NamedTuple):
    values: Array  #: NaN stands for a missing value
    classes: list[str] | None = None  #: the labels that the values are the places of, if they were text


class _Stored(NamedTuple):
    """A vector that is still in its file."""

    container: Container
    source: Source
    places: list[int] | None  #: of its columns, if it is only some of a matrix that is no table


def read_vector(spec: str, what: str, text: TextOptions, tasks: bool = False) -> Array:
    """A complete row or column, by itself in a file or picked from it. With `tasks`, several columns serve too."""
    return read_with_missing(spec, what, text, tasks=tasks).values


def read_with_missing(
    spec: str,
    what: str,
    text: TextOptions,
    cleaning: Cleaning | None = None,
    length: int | None = None,
    column: str | None = None,
    tasks: bool = False,
    band: Band | None = None,
) -> Vector:
    """`read_vector`, with the missing values and classes that `cleaning` allows. `length` and `column` help choose."""
    band, allows_missing = band or Band.whole(0), cleaning is not None and cleaning.allows_missing(what == "b")
    stored, is_shared = open_on_ranks(
        band.group, 0, lambda: _choose(spec, what, text, cleaning, length, column, tasks), lambda found: found.source
    )

    def read(band: Band) -> Vector:
        assert stored is not None
        with reading(stored.container.path):
            found = _read(stored, what, tasks, band)
            return found._replace(values=as_vector(what, found.values, band.group, allows_missing, text.infinite))

    return read(band) if is_shared else read_on_root(band.group, lambda: read(Band.whole(0)))


def read_on_root(group: Group, read: Callable[[], Vector]) -> Vector:
    """For a file that cannot be divided: rank 0's stretch is all of it."""
    values, classes = None, None
    with group.together():
        if group.is_root:
            values, classes = read()
    return Vector(stretch_from(group, values, 0), group.tell(classes))


def _choose(
    spec: str,
    what: str,
    text: TextOptions,
    cleaning: Cleaning | None,
    length: int | None,
    column: str | None,
    tasks: bool,
) -> _Stored:
    container = _open(spec, replace(text, known_names=tuple((column or "").split(","))))
    with reading(container.path):
        source, places = container.arrays.get(""), None
        if source and source.ndim == 2 and (column := container.wanted or column):
            places = find_columns(source, column)
        elif isinstance(source, Table) and source.width > 1 and len(source.dialect.sample) > 1 and not tasks:
            raise _no_vector(container, source, what, f"has {source.width} columns")
        else:
            fitting = () if isinstance(source, Tabular) else container.vectors(length) or container.vectors(None)
            source = container.choose(what, fitting or (container.arrays if tasks else ()), (what.lower(), *RESPONSES))

        if isinstance(source, Tabular):
            columns = [Column(place, None, _role(what)) for place in places or range(source.width)]
            return _Stored(container, source.select(columns, cleaning), None)
        _require_vector(container, source, (source.shape[0], len(places)) if places else source.shape, what, tasks)
        return _Stored(container, source, places)


def _read(stored: _Stored, what: str, tasks: bool, band: Band) -> Vector:
    container, source, places = stored
    if not isinstance(source, Tabular):
        with band.group.together(), reading(container.path):
            return Vector(columns_of(source, places, band) if places else stretch_of(source, band))
    if band.group.size > 1:
        source.survey_by_rows(band.group, 0)
    found = vector_in(source, _role(what))
    _require_vector(container, container.arrays.get("", source), (source.shape[0], found.values.shape[1]), what, tasks)
    return found


def _role(what: str) -> Role:
    return Role(what) if what in (Role.WEIGHT, Role.OFFSET) else Role.TARGET


def _open(spec: str, text: TextOptions) -> Container:
    """A workbook's column is ``FILE:SHEET:NAME``, or ``FILE:NAME`` if there is one sheet."""
    try:
        return Container(spec, text)
    except InputError as error:
        path, name = file_and_name(spec)
        sheet, _, column = (name or "").rpartition(":")
        with suppress(InputError):
            container = Container(f"{path}:{sheet}" if sheet else str(path), replace(text, known_names=(column,)))
            if column and isinstance(container.arrays.get(""), Tabular):
                container.wanted = column
                return container
        raise error


def vector_in(table: Tabular, role: Role) -> Vector:
    """From the columns of a table that have this role."""
    response = table.response
    places = [place for place, column in enumerate(table.vectors) if column.role == role]
    values, levels = response[:, places], [table.vectors[place].levels for place in places]
    if not any(levels):
        return Vector(values)
    if not all(levels):
        raise InputError("some of its targets hold text, and others numbers")
    classes = sorted({level for own in levels for level in own})
    for task, own in zip(values.T, levels, strict=True):
        present = ~np.isnan(task)
        task[present] = np.searchsorted(classes, own)[task[present].astype(int)]
    return Vector(values, classes)


def stretch_of(source: Source, band: Band) -> Array:
    """Dense rows of an array, in which a lone row counts as a column: the band's, if it has as many. Not collective."""
    if band.group.size == 1:
        return source.read()
    if not source.shape:
        return source.read().reshape(1)[: int(band.group.is_root)]
    return _rows_of(Transposed(source) if source.ndim == 2 and source.shape[0] == 1 else source, band)


def columns_of(source: Source, places: list[int], band: Band) -> Array:
    """`stretch_of` some columns of a matrix, in this order."""
    kept, order = np.unique(places, return_inverse=True)
    columns = Subset(source, kept)
    return (columns.read() if band.group.size == 1 else _rows_of(columns, band))[:, order]


def _rows_of(source: Source, band: Band) -> Array:
    group, height = band.group, source.shape[0]
    rows = band.rows if height == band.height else share_of(height, group.rank, group.size, "colocated")
    if source.ndim != 2:
        return source.leading(rows)
    return dense_from(clipped_rows(source, rows), (rows.stop - rows.start, source.width), source.dtype)


def as_vector(
    what: str, stretch: Array, group: Group, allows_missing: bool = False, allows_infinity: bool = False
) -> Array:
    """In double precision, and flat unless the whole has several rows and columns."""
    values = np.atleast_1d(checks.numeric(what, stretch))
    shape = (Band.of(group, len(values)).height, *values.shape[1:])
    if math.prod(shape) == max(shape):
        values = values.ravel()
    elif values.ndim != 2:
        raise InputError(f"{what} must be a vector, or a matrix with a column for each task; it has shape {shape}")
    values = values.astype(complex if values.dtype.kind == "c" else float, order="C")
    is_allowed = np.isfinite(values) | (allows_missing & np.isnan(values)) | (allows_infinity & np.isinf(values))
    first = Band.of(group, len(values)).rows.start
    with group.together():
        if not is_allowed.all():
            row, *task = np.unravel_index(is_allowed.argmin(), values.shape)
            raise InputError(f"{what} holds NaN or infinity at index {', '.join(map(str, (first + row, *task)))}")
    return values


def _require_vector(container: Container, source: Source, shape: tuple[int, ...], what: str, tasks: bool) -> None:
    if shape and math.prod(shape) != max(shape) and not (tasks and len(shape) == 2):
        raise _no_vector(container, source, what, f"is {' × '.join(map(str, shape))}")


def _no_vector(container: Container, source: Source, what: str, found: str) -> InputError:
    listing = f"; choose one of {listed(source.names)} with {container.path.name}:NAME" if source.names else ""
    return InputError(f"{what} must be one row or column, and this {found}{listing}")
