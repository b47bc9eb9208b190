"""Reading a vector, or a matrix with a column for each task."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import Container, file_and_name, listed
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.table import Table
from spca_mpi.io.roles import find_columns
from spca_mpi.io.sources import Source, Subset
from spca_mpi.io.streams import reading
from spca_mpi.io.tables.cleaning import Cleaning
from spca_mpi.io.tables.schema import Column, Role
from spca_mpi.io.tables.tabular import Tabular

RESPONSES = ("b", "y", "target", "response", "labels")


class Vector(NamedTuple):
    values: Array  #: NaN stands for a missing value
    classes: list[str] | None = None  #: the labels that the values are the places of, if they were text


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
) -> Vector:
    """`read_vector`, with the missing values and classes that `cleaning` allows. `length` and `column` help choose."""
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
            role = Role(what) if what in (Role.WEIGHT, Role.OFFSET) else Role.TARGET
            columns = [Column(place, None, role) for place in places or range(source.width)]
            found = vector_in(source.select(columns, cleaning), role)
            _require_vector(container, source, found.values.shape, what, tasks)
        else:
            shape = (source.shape[0], len(places)) if places else source.shape
            _require_vector(container, source, shape, what, tasks)
            found = Vector(columns_of(source, places) if places else source.read())
        allows_missing = cleaning is not None and cleaning.allows_missing(is_target=what == "b")
        return found._replace(values=as_vector(what, found.values, allows_missing, text.infinite))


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


def columns_of(source: Source, places: list[int]) -> Array:
    """Some columns of a matrix, dense and in this order."""
    kept, order = np.unique(places, return_inverse=True)
    return Subset(source, kept).read()[:, order]


def as_vector(what: str, values: Array, allows_missing: bool = False, allows_infinity: bool = False) -> Array:
    """In double precision, and flat unless it has several rows and columns."""
    values = checks.vector_or_tasks(what, checks.numeric(what, values))
    allowed = np.zeros(values.shape, bool)
    if allows_missing:
        allowed |= np.isnan(values)
    if allows_infinity:
        allowed |= np.isinf(values)
    checked = checks.finite(what, np.where(allowed, 0, values), real=False)
    checked[allowed] = values[allowed]
    return checked


def _require_vector(container: Container, source: Source, shape: tuple[int, ...], what: str, tasks: bool) -> None:
    if shape and math.prod(shape) != max(shape) and not (tasks and len(shape) == 2):
        raise _no_vector(container, source, what, f"is {' × '.join(map(str, shape))}")


def _no_vector(container: Container, source: Source, what: str, found: str) -> InputError:
    listing = f"; choose one of {listed(source.names)} with {container.path.name}:NAME" if source.names else ""
    return InputError(f"{what} must be one row or column, and this {found}{listing}")
