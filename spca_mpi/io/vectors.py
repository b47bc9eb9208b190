"""Reading a vector, or a matrix with a column for each task, and finding a column by its name."""

import math

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import Container, listed
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.formats.table import Table
from spca_mpi.io.sources import Source, Subset
from spca_mpi.io.streams import reading
from spca_mpi.io.tables.tabular import Tabular

RESPONSES = ("b", "y", "target", "response", "labels")


def read_vector(
    spec: str, what: str, text: TextOptions, length: int | None = None, column: str | None = None, tasks: bool = False
) -> Array:
    """A row or column, by itself in a file or picked from it. With `tasks`, several columns serve too."""
    container = Container(spec, text)
    with reading(container.path):
        source = container.arrays.get("")
        if source and source.ndim == 2 and (column := container.wanted or column):
            source = some_columns(source, [find_column(source, name) for name in split_names(source, column)])
        elif isinstance(source, Table) and source.width > 1 and len(source.dialect.sample) > 1 and not tasks:
            raise _no_vector(container, source, what, f"has {source.width} columns")
        else:
            fitting = container.vectors(length) or container.vectors(None)
            source = container.choose(what, fitting or (container.arrays if tasks else ()), (what.lower(), *RESPONSES))
        if source.shape and math.prod(source.shape) != max(source.shape) and not (tasks and source.ndim == 2):
            raise _no_vector(container, source, what, f"is {source.describe()}")
        return checks.vector_or_tasks(what, checks.finite(what, source.read(), real=False))


def _no_vector(container: Container, source: Source, what: str, found: str) -> InputError:
    listing = f"; choose one of {listed(source.names)} with {container.path.name}:NAME" if source.names else ""
    return InputError(f"{what} must be one row or column, and this {found}{listing}")


def some_columns(source: Source, kept: list[int]) -> Source:
    return source.subset(kept) if isinstance(source, Tabular) else Subset(source, np.array(kept))


def split_names(source: Source, text: str) -> list[str]:
    """Names separated by commas, unless the whole text is a name."""
    return [text] if text in (source.names or ()) else [name.strip() for name in text.split(",")]


def find_column(source: Source, name: str) -> int:
    """A column by its name; or by its number, counting from 1, or from −1 at the end."""
    names, width = source.names or [], source.width
    for same in (lambda text: text, lambda text: text.strip().casefold()):
        if matches := [k for k, other in enumerate(names) if same(other) == same(name)]:
            if len(matches) > 1:
                raise InputError(
                    f"columns {listed([str(k + 1) for k in matches])} are all named {name!r}; give a number"
                )
            return matches[0]
    if name.removeprefix("-").isdecimal() and 0 < abs(int(name)) <= width:
        return int(name) - 1 if int(name) > 0 else width + int(name)
    known = f"its columns are {listed(names)}" if names else f"it has no header, so give a number from 1 to {width}"
    raise InputError(f"it has no column {name!r}: {known}")
