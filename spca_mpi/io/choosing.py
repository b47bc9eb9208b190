"""Which matrix, columns and b the user means by the files, ``--target`` and ``--exclude``."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.cleaning import Cleaning
from spca_mpi.io.containers import Container, listed
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.formats.table import Table
from spca_mpi.io.sources import Source, Subset, Transposed
from spca_mpi.io.streams import reading
from spca_mpi.io.tabular import Surveyed, Tabular
from spca_mpi.runtime import memory

_RESPONSES = ("b", "y", "target", "response", "labels")


@dataclass(frozen=True)
class Inputs:
    """The files of a regression problem, and how to read them."""

    A: str
    b: str | None = None
    target: str | None = None
    exclude: tuple[str, ...] = ()
    transpose: bool = False
    text: TextOptions = field(default_factory=TextOptions)
    cleaning: Cleaning = field(default_factory=Cleaning)


def read_vector(spec: str, what: str, text: TextOptions, length: int | None = None, column: str | None = None) -> Array:
    """A row or column, by itself in a file or picked from it."""
    container = Container(spec, text)
    with reading(container.path):
        source = container.arrays.get("")
        if source and source.ndim == 2 and (column := container.wanted or column):
            source = _columns(source, [_find_column(source, column)])
        elif isinstance(source, Table) and source.width > 1 and len(source.dialect.sample) > 1:
            raise _no_vector(container, source, what, f"has {source.width} columns")
        else:
            source = container.choose(
                what, container.vectors(length) or container.vectors(None), (what.lower(), *_RESPONSES)
            )
        if source.shape and math.prod(source.shape) != max(source.shape):
            raise _no_vector(container, source, what, f"is {source.describe()}")
        return checks.vector(what, source.read(), real=False)


def _no_vector(container: Container, source: Source, what: str, found: str) -> InputError:
    listing = f"; choose one of {listed(source.names)} with {container.path.name}:NAME" if source.names else ""
    return InputError(f"{what} must be one row or column, and this {found}{listing}")


class Regression:
    """The matrix that the user means, still in its file."""

    def __init__(self, inputs: Inputs, wanted_columns: Sequence[str] | None = None) -> None:
        """`wanted_columns` are taken by name, in that order, if the file has names; the target may then be absent."""
        self.inputs = inputs
        self._options = replace(
            inputs.text, known_names=(inputs.target or "", *inputs.exclude, *(wanted_columns or ()))
        )
        self.container = container = Container(inputs.A, self._options)
        with reading(container.path):
            matrices = [name for name, array in container.arrays.items() if array.ndim == 2]
            wide = [name for name in matrices if len(matrices) == 1 or min(container.arrays[name].shape) > 1]
            self.stored = container.choose("A", wide or matrices, ("a", "x"))
            if not isinstance(self.stored, Surveyed):
                _require_matrix(self.stored)
            self._columns, self._target = self._select(wanted_columns)

    @property
    def to_survey(self) -> Surveyed | None:
        """The matrix, if the ranks can survey it together."""
        return self._columns if isinstance(self._columns, Surveyed) and self._columns.divisible else None

    @property
    def kept_rows(self) -> Array | None:
        """Marks among the file's rows, if some were dropped."""
        return self._columns.kept_rows if isinstance(self._columns, Tabular) else None

    @property
    def has_target(self) -> bool:
        return self._target is not None

    def record(self) -> dict[str, Any] | None:
        """What was dropped, filled or encoded, and the target's name."""
        if not isinstance(self._columns, Tabular):
            named = self.inputs.target and not self.inputs.b and not self.inputs.target.lstrip("-").isdecimal()
            return {**(self.container.record or {}), "target": self.inputs.target} if named else self.container.record
        return {**(self._columns.record() or {}), "target": self._columns.target_name}

    def matrix(self) -> Source:
        with reading(self.container.path):
            if self.kept_rows is not None and not self.kept_rows.any():
                raise InputError("every row has a gap, so none is left; try --missing mean, or --exclude")
            _require_matrix(self._columns)
        return Transposed(self._columns) if self.inputs.transpose else self._columns

    def response(self, needed: bool = True) -> Array | None:
        """b: from its own file, from a column, or from beside the matrix."""
        A, inputs = self.matrix(), self.inputs
        if inputs.b:
            b = read_vector(inputs.b, "b", self._options, A.shape[0], inputs.target)
            b = of_kept_rows(b, self.kept_rows)
        else:
            with reading(self.container.path):
                read = self._target or self._beside(A, needed)
                if read is None:
                    return None
                may_have_gaps = inputs.cleaning.learnt is not None  # new rows need not all have a target
                b = np.ravel(read()) * 1.0 if may_have_gaps else checks.vector("b", read(), real=False)
        if len(b) != A.shape[0]:
            cure = f". A looks transposed: {'drop' if inputs.transpose else 'pass'} --transpose"
            hint = cure if len(b) == A.shape[1] else ""
            raise InputError(f"A has {A.shape[0]} rows (it is {A.describe()}), and b has {len(b)} entries{hint}")
        return b

    def _select(self, wanted: Sequence[str] | None) -> tuple[Source, Callable[[], Array] | None]:
        """The columns that are to be used, and what reads the target."""
        A, inputs = self.stored, self.inputs
        if not (isinstance(A, Tabular) or inputs.cleaning.refuses or inputs.cleaning.learnt):
            inputs.text.note(f"{self.container.path} is no table, so --text and --missing have no effect")
        read, target = self._find_target(optional=wanted is not None)
        if wanted is not None and A.names:
            kept = _find_columns(A, wanted)
        else:
            left_out = {target, *(_find_column(A, name) for text in inputs.exclude for name in _split(A, text))}
            if left_out == {None} and not isinstance(A, Tabular):
                return A, read
            kept = [k for k in range(A.width) if k not in left_out]
        if not kept:
            raise InputError("no columns are left for A")
        if isinstance(A, Tabular):
            table = A.subset(kept, target, inputs.cleaning)
            return table, None if target is None else lambda: table.response
        return _columns(A, kept), read if target is None else _columns(A, [target]).read

    def _find_target(self, optional: bool) -> tuple[Callable[[], Array] | None, int | None]:
        """What reads it if it is an array of its own; its place if it is a column."""
        A, name, container = self.stored, self.inputs.target, self.container
        if not name or self.inputs.b:
            return None, None
        for key in (name, f"obs/{name}"):
            if key in container.arrays and name not in (A.names or ()):
                return container.named(key).read, None
        try:
            return None, _find_column(A, name)
        except InputError:
            if optional:
                return None, None
            raise

    def _beside(self, A: Source, needed: bool) -> Callable[[], Array] | None:
        container = self.container
        for length in A.shape[: 1 + needed] if len(container.arrays) > 1 else ():
            others = {name: container.arrays[name] for name in container.vectors(length)}
            if fitting := [
                name for name, array in others.items() if array is not self.stored and not array.by_name_only
            ]:
                container.wanted = None
                return container.choose("b (the second argument)", fitting, _RESPONSES).read
        if needed and len(container.arrays) > 1:
            raise container.refusal("it holds no b for this A, so give b as a second argument or by --target")
        if needed:
            columns = f"one of its columns: {listed(A.names)}" if A.names else "a column's number"
            raise InputError(f"b is missing: give its file as a second argument, or --target with {columns}")
        return None


def _require_matrix(A: Source) -> None:
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(f"A must be a matrix with rows and columns, and this has shape {A.shape}")
    memory.fits(f"a problem of shape {A.shape}", 80 * sum(A.shape))


def of_kept_rows(vector: Array, kept: Array | None) -> Array:
    """A vector with an entry for each row of a table, without those of the rows that were dropped."""
    return vector[kept] if kept is not None and len(vector) == len(kept) else vector


def _find_columns(source: Source, names: Sequence[str]) -> list[int]:
    """By their names alone; else without regard to case. Of equal names, each is taken in its turn."""
    places = defaultdict(list)
    exact = set(names) <= set(source.names or ())
    for place, name in enumerate(source.names or ()):
        places[name if exact else name.strip().casefold()].append(place)
    keys = [name if exact else name.strip().casefold() for name in names]
    found = [places[key].pop(0) if places[key] else -1 for key in keys]
    if absent := [name for name, place in zip(names, found, strict=True) if place < 0]:
        raise InputError(f"it lacks columns that the run had: {listed(absent)}")
    return found


def _columns(source: Source, kept: list[int]) -> Source:
    return source.subset(kept) if isinstance(source, Tabular) else Subset(source, np.array(kept))


def _split(source: Source, text: str) -> list[str]:
    """Names separated by commas, unless the whole text is a name."""
    return [text] if text in (source.names or ()) else [name.strip() for name in text.split(",")]


def _find_column(source: Source, name: str) -> int:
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
