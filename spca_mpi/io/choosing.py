"""Which matrix, columns and b the user means by the files, ``--target`` and ``--exclude``."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import Container, listed
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.labels import read_labels
from spca_mpi.io.sources import Source, Transposed
from spca_mpi.io.streams import reading
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.cleaning import Cleaning
from spca_mpi.io.tables.tabular import Tabular
from spca_mpi.io.vectors import RESPONSES, find_column, read_vector, some_columns, split_names
from spca_mpi.runtime import memory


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
    tasks: bool = False  #: whether b may have several columns


class Regression:
    """The matrix that the user means, still in its file."""

    def __init__(self, inputs: Inputs, wanted_columns: Sequence[str] | None = None) -> None:
        """`wanted_columns` are taken by name, in that order, if the file has names; the target may then be absent."""
        self.inputs = inputs
        self._classes: list[str] | None = None
        self._options = replace(
            inputs.text,
            known_names=(
                inputs.target or "",
                *(inputs.target or "").split(","),
                *inputs.exclude,
                *(wanted_columns or ()),
            ),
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

    @property
    def classes(self) -> list[str] | None:
        """The labels that the `response` gives the places of, if b was text."""
        return self._classes or (self._columns.classes if isinstance(self._columns, Tabular) else None)

    def record(self) -> dict[str, Any] | None:
        """What was dropped, filled or encoded, and the target's name."""
        if not isinstance(self._columns, Tabular):
            named = self.inputs.target and not self.inputs.b and not self.inputs.target.lstrip("-").isdecimal()
            return {**(self.container.record or {}), "target": self.inputs.target} if named else self.container.record
        several = self.inputs.target if self._target else None
        return {**(self._columns.record() or {}), "target": self._columns.target_name or several}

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
            b = self._from_own_file(inputs.b, A.shape[0] if self.kept_rows is None else len(self.kept_rows))
        else:
            with reading(self.container.path):
                read = self._target or self._beside(A, needed)
                if read is None:
                    return None
                may_have_gaps = inputs.cleaning.learnt is not None  # new rows need not all have a target
                b = read()
                if inputs.tasks and np.ndim(b) == 2 and min(b.shape) > 1:
                    b = checks.finite("b", b, real=False)
                else:
                    b = np.ravel(b) * 1.0 if may_have_gaps else checks.vector("b", b, real=False)
        b = of_kept_rows(b, self.kept_rows)
        if len(b) != A.shape[0]:
            cure = f". A looks transposed: {'drop' if inputs.transpose else 'pass'} --transpose"
            hint = cure if len(b) == A.shape[1] else ""
            raise InputError(f"A has {A.shape[0]} rows (it is {A.describe()}), and b has {len(b)} entries{hint}")
        if b.ndim == 2:
            inputs.text.note(f"b has {b.shape[1]} columns, and each is a task")
        return b

    def _from_own_file(self, spec: str, rows: int) -> Array:
        inputs = self.inputs
        try:
            b = read_vector(spec, "b", self._options, rows, inputs.target, inputs.tasks)
            if not inputs.cleaning.classes or len(b) in (rows, self._columns.shape[0]):
                return b
        except InputError:
            if not inputs.cleaning.classes:
                raise
        b = read_labels(spec, "b", self._options, rows, inputs.target)
        if b.dtype.kind != "U":
            return b
        kinds, places = np.unique(b, return_inverse=True)
        self._classes = kinds.tolist()
        return places.astype(float)

    def _select(self, wanted: Sequence[str] | None) -> tuple[Source, Callable[[], Array] | None]:
        """The columns that are to be used, and what reads the target."""
        A, inputs = self.stored, self.inputs
        if not (isinstance(A, Tabular) or inputs.cleaning.refuses or inputs.cleaning.learnt):
            inputs.text.note(f"{self.container.path} is no table, so --text and --missing have no effect")
        read, targets = self._find_targets(optional=wanted is not None)
        target = targets[0] if len(targets) == 1 else None
        read = some_columns(A, targets).read if targets else read
        if wanted is not None and A.names:
            kept = _find_columns(A, wanted)
        else:
            left_out = {*targets, *(find_column(A, name) for text in inputs.exclude for name in split_names(A, text))}
            if not left_out and not isinstance(A, Tabular):
                return A, read
            kept = [k for k in range(A.width) if k not in left_out]
        if not kept:
            raise InputError("no columns are left for A")
        if isinstance(A, Tabular):
            table = A.subset(kept, target, inputs.cleaning)
            return table, (read if targets else None) if target is None else lambda: table.response
        return some_columns(A, kept), read

    def _find_targets(self, optional: bool) -> tuple[Callable[[], Array] | None, list[int]]:
        """What reads it if it is an array of its own; the places of its columns if it is in A."""
        A, name, container = self.stored, self.inputs.target, self.container
        if not name or self.inputs.b:
            return None, []
        for key in (name, f"obs/{name}"):
            if key in container.arrays and name not in (A.names or ()):
                return container.named(key).read, []
        try:
            return None, [find_column(A, one) for one in (split_names(A, name) if self.inputs.tasks else [name])]
        except InputError:
            if optional:
                return None, []
            raise

    def _beside(self, A: Source, needed: bool) -> Callable[[], Array] | None:
        container = self.container
        for length in A.shape[: 1 + needed] if len(container.arrays) > 1 else ():
            others = {name: container.arrays[name] for name in container.vectors(length)}
            if fitting := [
                name for name, array in others.items() if array is not self.stored and not array.by_name_only
            ]:
                container.wanted = None
                return container.choose("b (the second argument)", fitting, RESPONSES).read
        for name, array in container.arrays.items() if self.inputs.tasks else ():
            if name.rpartition("/")[2].lower() in RESPONSES and array is not self.stored and array.ndim == 2:
                return array.read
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
