"""Which matrix, columns, rows and vectors the user means by the files, ``--target`` and the other options."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import Container, are_same, file_and_name, files_of, listed
from spca_mpi.io.held_out import read_folds, read_held_out
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.records import record_of
from spca_mpi.io.roles import Roles, find_column, find_columns
from spca_mpi.io.row_vectors import CALLED, RowVectors, read_row_vectors
from spca_mpi.io.selection import Selection
from spca_mpi.io.sources import Source, Subset, Transposed
from spca_mpi.io.streams import reading
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.schema import Column, Role
from spca_mpi.io.tables.tabular import Tabular
from spca_mpi.io.vectors import RESPONSES, Vector, as_vector, columns_of, stretch_of, vector_in
from spca_mpi.runtime import memory

#: For new rows: the roles that the columns of a file have, given those that the user has stated.
Matcher = Callable[[Container, Source, Roles], Roles]


class Regression:
    """The problem that the user means, still in its files. Nothing long is read until it is asked for.

    Once the ranks `divide` it, each has the vectors of its own band, and asking for them is collective.

    Attributes
    ----------
    stored
        The matrix as its file has it.
    """

    def __init__(self, inputs: Inputs, needs_b: bool = True, match: Matcher | None = None) -> None:
        self.inputs, self._needs_b, self._match = inputs, needs_b, match
        self.container = container = Container(
            inputs.A, replace(inputs.text, known_names=_known_names(inputs)), inputs.parts
        )
        with reading(container.path):
            matrices = [name for name, array in container.arrays.items() if array.ndim == 2]
            wide = [name for name in matrices if len(matrices) == 1 or min(container.arrays[name].shape) > 1]
            self.stored = container.choose("A", wide or matrices, ("a", "x"))
            if not isinstance(self.stored, Surveyed):
                _require_matrix(self.stored)
                _require_fit(self.stored, self.stored.shape[0 if inputs.transpose else 1])

    @cached_property
    def roles(self) -> Roles:
        with reading(self.container.path):
            stated = self._stated_roles()
            return self._match(self.container, self.stored, stated) if self._match else stated

    @cached_property
    def features(self) -> Source:
        """The columns of the `stored` matrix that A is made of, with all their rows."""
        with reading(self.container.path):
            return self._select()

    @cached_property
    def band(self) -> Band:
        """This rank's rows of A, dropped ones included."""
        return Band.whole(self.features.shape[1 if self.inputs.transpose else 0])

    @property
    def to_survey(self) -> Surveyed | None:
        """The `features`, if the ranks can survey them together."""
        return self.features if isinstance(self.features, Surveyed) and self.features.divisible else None

    @property
    def to_divide(self) -> Source | None:
        """What ranks that own rows would each read a part of. A transposed table has no such parts."""
        if not isinstance(self.stored, Surveyed):
            return self.features
        if self.inputs.transpose:
            return None
        return self.features if isinstance(self.stored, Tabular) else self.stored  # whose width only a survey shows

    def tallest_shape(self) -> tuple[float, int]:
        """The most rows that A can have, and its columns before any is encoded, as far as no survey is needed."""
        if not isinstance(self.stored, Surveyed):
            height, width = self.features.shape[:: -1 if self.inputs.transpose else 1]
            return height, width
        if isinstance(self.stored, Tabular) and not self.inputs.transpose and self.inputs.cleaning.text != "drop":
            return self.stored.most_rows(), self.features.width
        return math.inf, 0

    def divide(self, group: Group, first: int) -> bool:
        """Give the ranks from `first` on a `band` each, unless it turns out that one must read all. Collective."""
        source = self.to_divide
        if isinstance(source, Surveyed):
            source.survey_by_rows(group, first)
            if not source.divisible:
                return False
            self.band = Band(group, source.rows, source.shape[0])
        else:
            height = self.band.height
            rows = share_of(height, group.rank, group.size, "central" if first else "colocated")
            self.band = Band(group, rows, height)
        return True

    @cached_property
    def rows(self) -> RowVectors:
        """b, the weights and the offset, and the rows that are kept."""
        with reading(self.container.path):
            _require_matrix(self.features)
            A = Transposed(self.features) if self.inputs.transpose else self.features
            with self.band.group.together():
                _require_fit(self.features, self.band.count + A.width)
            table = self.features if isinstance(self.features, Tabular) else None
            if table and self.inputs.transpose:
                _require_plain_numbers(table)
            found = {role: self._from_columns(role) for role in self.roles.vectors}
            if Role.TARGET not in found and not self.inputs.b and (b := self._b_beside(A)):
                with self.band.group.together(), reading(self.container.path):
                    values = stretch_of(b, self.band)
                found[Role.TARGET] = self._checked(Role.TARGET, Vector(values))
        rows = read_row_vectors(self.inputs, A, self.band, found, table.complete if table else None)
        self._note(rows)
        return rows

    @cached_property
    def selection(self) -> Selection:
        table, kept, outputs = self.features, self.rows.kept, None
        if isinstance(table, Tabular) and kept is not None:
            if table.kept_columns is None:
                table.keep_rows(self.band.group, kept)
            outputs = table.kept_outputs()
            if not len(outputs):
                raise InputError(f"{self.container.path}: no columns are left for A")
            pairs = zip(table.columns, table.kept_columns or (), strict=True)
            if fewer := [table.label(column) for column, kept_column in pairs if column != kept_column]:
                self.inputs.text.note(f"levels that only dropped rows have are left out, in {', '.join(fewer)}")
        is_all = outputs is None or len(outputs) == table.width
        return Selection(bool(self.inputs.transpose), kept, None if is_all else outputs)

    def matrix(self) -> Source:
        """A."""
        return self.selection.of(self.features)

    def vectors(self) -> dict[str, Array]:
        """All that have an entry for each kept row, by their roles; and ``validate`` and ``cv``."""
        vectors = {role.value: np.ascontiguousarray(vector.values) for role, vector in self.rows.vectors.items()}
        if self.inputs.validate:
            vectors["validate"] = self._on_kept_rows(read_held_out(self.inputs.validate, self.inputs.text, self.band))
        if self.inputs.folds:
            vectors["cv"] = self._on_kept_rows(read_folds(self.inputs.folds, self.inputs.text, self.band))
        return vectors

    def _on_kept_rows(self, vector: Array) -> Array:
        return vector if self.rows.kept is None else vector[self.rows.kept]

    def record(self) -> dict[str, Any] | None:
        """How the file was read, to store with a result."""
        dropped = 0 if self.selection.rows is None else self.rows.dropped
        return record_of(self.inputs, self.container, self.stored, self.features, self.roles, dropped)

    def _stated_roles(self) -> Roles:
        A, inputs, roles = self.stored, self.inputs, Roles()
        for role, spec in inputs.row_files.items():
            if places := self._own_columns(spec, inputs.target if role == Role.TARGET else None):
                roles.vectors[role] = places
        if inputs.target and not inputs.b and not self._target_array():
            targets = find_columns(A, inputs.target) if inputs.tasks else [find_column(A, inputs.target)]
            roles.vectors[Role.TARGET] = targets
        roles.excluded = [place for names in inputs.exclude for place in find_columns(A, names)]
        for spec in filter(None, (inputs.validate, inputs.folds)):
            roles.excluded += self._own_columns(spec, None)
        for place in (place for names in inputs.cleaning.categorical for place in find_columns(A, names)):
            if any(place in places for places in roles.vectors.values()):
                raise InputError(f"--categorical is for features, and column {place + 1} is none")
            roles.known[Role.FEATURE, place] = Column(place, None, type="category")
        return roles

    def _own_columns(self, spec: str, default: str | None) -> list[int]:
        """The columns of the stored matrix that ``FILE:NAME`` stands for, if it is A's file and NAME is no array."""
        container, (path, name) = self.container, file_and_name(spec)
        with reading(path):
            if not are_same(files_of(path), container.files):
                return []
        if matrix_name := file_and_name(self.inputs.A)[1]:  # a sheet, or an array
            name = None if name == matrix_name else name and name.removeprefix(f"{matrix_name}:")
        if not (name := name or default) or container.has(name):
            return []
        if not self.stored.names and "" not in container.arrays:
            return []
        with suppress(InputError):  # another sheet perhaps; or else its own reader will say what is wrong
            return find_columns(self.stored, name)
        return []

    def _target_array(self) -> Source | None:
        """The array that ``--target`` names, unless a column has that name."""
        name, arrays = self.inputs.target, self.container.arrays
        if not name or name in (self.stored.names or ()):
            return None
        return next((self.container.named(key) for key in (name, f"obs/{name}") if key in arrays), None)

    def _select(self) -> Source:
        A, cleaning = self.stored, self.inputs.cleaning
        if not isinstance(A, Tabular):
            if cleaning.changes_cells and not cleaning.recalls:
                self.inputs.text.note(f"{self.container.path} is no table, so --text and --missing leave A as it is")
            if self.roles.takes_all:
                return A
        features = self.roles.features(A.width)
        if not features:
            raise InputError("no columns are left for A")
        if isinstance(A, Tabular):
            return A.select(self.roles.columns(A.width, A.header), cleaning)
        return Subset(A, np.array(features))

    def _from_columns(self, role: Role) -> Vector:
        if isinstance(self.features, Tabular):
            return self._checked(role, vector_in(self.features, role))
        with self.band.group.together(), reading(self.container.path):
            values = columns_of(self.stored, self.roles.vectors[role], self.band)
        return self._checked(role, Vector(values))

    def _checked(self, role: Role, vector: Vector) -> Vector:
        band, cleaning = self.band, self.inputs.cleaning
        values = as_vector(CALLED[role], vector.values, band.group, cleaning.allows_missing(role == Role.TARGET))
        length = band.counted(len(values))
        is_one_row_of_tasks = self.features.shape[0] == 1 < length and not self.inputs.transpose
        if is_one_row_of_tasks and cleaning.recalls and values.ndim == 1:
            values = band.group.announce(band.group.collect("setup", values))[None][band.rows]
        if values.ndim == 2 and not self.inputs.has_columns(role):
            raise InputError(f"{CALLED[role]} must be a vector; it has shape {(length, values.shape[1])}")
        return vector._replace(values=values)

    def _b_beside(self, A: Source) -> Source | None:
        """b as another array of A's file."""
        container, needed = self.container, self._needs_b
        if named := self._target_array():
            return named
        for length in A.shape[: 1 + needed] if len(container.arrays) > 1 else ():
            others = {name: container.arrays[name] for name in container.vectors(length)}
            if fitting := [name for name, one in others.items() if one is not self.stored and not one.by_name_only]:
                container.wanted = None
                return container.choose("b (the second argument)", fitting, RESPONSES)
        for name, array in container.arrays.items() if self.inputs.tasks else ():
            if name.rpartition("/")[2].lower() in RESPONSES and array is not self.stored and array.ndim == 2:
                return array
        if needed and len(container.arrays) > 1:
            raise container.refusal("it holds no b for this A, so give b as a second argument or by --target")
        if needed:
            names = self.stored.names
            columns = f"one of its columns: {listed(names)}" if names else "a column's number"
            raise InputError(f"b is missing: give its file as a second argument, or --target with {columns}")
        return None

    def _note(self, rows: RowVectors) -> None:
        table, note = self.features, self.inputs.text.note
        b = rows.vectors.get(Role.TARGET)
        if b and b.values.ndim == 2 and not self.inputs.pair:
            note(f"b has {b.values.shape[1]} columns, and each is a task")
        if rows.kept is None:
            return
        causes = [f"{CALLED[role]} ({count})" for role, count in rows.missing_counts.items()]
        if isinstance(table, Tabular):
            causes[:0] = [
                f"{table.label(table.columns[index])} ({table.missing_counts[index]})" for index in table.vital()
            ]
        note(f"{self.container.path}: {rows.dropped} rows are dropped for their missing values in {', '.join(causes)}")


def _known_names(inputs: Inputs) -> tuple[str, ...]:
    """Those that the user has given for columns of A's file."""
    path = file_and_name(inputs.A)[0]
    specs = (file_and_name(spec) for spec in (*inputs.row_files.values(), inputs.validate, inputs.folds) if spec)
    lists = [*inputs.exclude, *inputs.cleaning.categorical, *(name or "" for other, name in specs if other == path)]
    if inputs.target and not inputs.b:
        lists.append(inputs.target)
    return (*inputs.text.known_names, *{name for names in lists for name in (names, *names.split(","))})


def _require_matrix(A: Source) -> None:
    if isinstance(A, Tabular) and A.shape[0] and not A.shape[1]:
        raise InputError("no columns are left for A")
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(f"A must be a matrix with rows and columns, and this has shape {A.shape}")


def _require_fit(A: Source, rows_and_columns: int) -> None:
    """Of a solver's vectors, on a rank that has entries for so many."""
    memory.fits(f"a problem of shape {A.shape}", 80 * rows_and_columns)


def _require_plain_numbers(table: Tabular) -> None:
    if any(
        column.is_category or count
        for column, count in zip(table.columns, table.missing_counts, strict=True)
        if column.width
    ):
        raise InputError(
            "with --transpose its columns are A's rows, so text cannot be encoded, nor missing values treated"
        )
