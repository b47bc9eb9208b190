"""Which columns of a new file are the run's: by their names, or else by their order."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.io.containers import Container, listed
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.roles import Roles, find_columns
from spca_mpi.io.sources import Source
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.schema import Column, Role, Schema
from spca_mpi.io.tables.spelling import MISSING, name_key
from spca_mpi.io.tables.tabular import Tabular

#: A run that stored no schema took these for missing values in any column of a text table.
_ONCE_MISSING = {spelt for marker in MISSING - {""} for spelt in (marker, marker.upper(), marker.capitalize(), "NaN")}


class Fitted:
    """What a result knows of the file that it came from.

    Its `schema` has columns also if the file was a matrix with names, or the result is from before schemas were stored.
    """

    def __init__(self, result: Result) -> None:
        self.width, self.options = len(result.x), result.details.get("options", {})
        self.record: dict[str, Any] = result.details.get("table") or {}
        self.names: list[str] | None = result.column_names.tolist() if "column_names" in result.arrays else None
        schema = Schema.from_stored(self.record["schema"]) if "schema" in self.record else _from_options(self.options)
        #: Whether the schema has every column of the file, in its place.
        self.knows_layout = _gives(schema, self.width, self.names)
        self._left_out = {column.name for column in schema.columns if column.role in (Role.EXCLUDED, Role.DROPPED)}
        if not self.knows_layout:
            schema = replace(schema, columns=self._implied_columns(has_tasks=result.x.ndim == 2))
        self.schema = schema

    def roles_in(self, inputs: Inputs, container: Container, A: Source, stated: Roles) -> Roles:
        """The roles of the columns of new rows, beside those that the user has `stated`."""
        _require_same_conversion(self.schema, container.record or {})
        _require_same_means(self.schema, container.record or {})
        columns = self.schema.columns if isinstance(A, Tabular) else self._encoded_columns()
        has_names = any(column.name is not None for column in columns)
        if inputs.transpose:
            same = [place for place, name in enumerate(A.names or ()) if name in self._left_out]
            roles = replace(stated, excluded=stated.excluded or same)
        elif A.names and has_names:
            roles = _by_name(columns, A.names, stated)
        else:
            roles = self._by_order(inputs, A, stated, columns)
            if has_names != bool(A.names):
                unnamed = inputs.A if has_names else "the run"
                inputs.text.note(f"{unnamed} has no column names, so they are matched by order")
        for role in inputs.row_files.keys() - stated.vectors.keys():  # the user has given it apart
            roles.vectors.pop(role, None)
        roles.vectors.update(stated.vectors)
        roles.vectors.pop(Role.WEIGHT, None)
        return roles

    def may_differ_in_width(self, stored: Source, width: int) -> bool:
        """A LIBSVM file is only as wide as its largest index."""
        is_libsvm = stored.sparse and isinstance(stored, Surveyed)
        return is_libsvm and (width < self.width or self.schema.index_base is not None)

    def _by_order(self, inputs: Inputs, A: Source, stated: Roles, columns: tuple[Column, ...]) -> Roles:
        features = [column for column in columns if column.role == Role.FEATURE]
        roles = replace(stated, vectors=dict(stated.vectors))
        has_more = len(roles.features(A.width)) > (len(features) or self.width)
        if has_more and not (inputs.target or inputs.exclude):
            roles = self._laid_out_as_the_run(A, columns, roles)
        places = roles.features(A.width)
        if len(places) == len(features):
            roles.known |= {(Role.FEATURE, place): column for place, column in zip(places, features, strict=True)}
        elif any(column.is_category for column in features):
            raise InputError(misfit_in_width(len(places), len(features)))
        return roles

    def _laid_out_as_the_run(self, A: Source, columns: tuple[Column, ...], stated: Roles) -> Roles:
        """For a file with columns to spare. It may lack the targets."""
        for layout in (columns, [column for column in columns if column.role != Role.TARGET]):
            places = {place: new for new, place in enumerate(sorted({column.place for column in layout}))}
            if self.knows_layout and isinstance(A, Tabular) and len(places) == A.width:
                return _roles_of([(column, places[column.place]) for column in layout])
        target, exclude = self.options.get("target"), self.options.get("exclude") or ()
        if target and not self.options.get("b"):
            stated.vectors.setdefault(Role.TARGET, find_columns(A, target))
        return replace(stated, excluded=[place for names in exclude for place in find_columns(A, names)])

    def _encoded_columns(self) -> tuple[Column, ...]:
        """Those that a matrix of numbers must have: the columns of A itself."""
        features = self.schema.having(Role.FEATURE)
        if not any(column.is_category for column in features):
            return self.schema.columns
        names = self.names if self.names and features[0].name is not None else [None] * self.width
        vectors = [*self.schema.having(Role.TARGET), *self.schema.having(Role.OFFSET)]
        encoded = [Column(place, name, type="number") for place, name in enumerate(names)]
        return (*encoded, *(column._replace(place=self.width + column.place) for column in vectors))

    def _implied_columns(self, has_tasks: bool) -> tuple[Column, ...]:
        """From the names of A's columns, and the summary of what was done to them."""
        levels, fills = self.record.get("levels", {}), self.record.get("fills", {})
        labels = _before_encoding(self.names, levels) if self.names else []
        labels = labels or list(fills)
        is_named = not all(re.fullmatch(r"column \d+", label) for label in labels)  # else the table had no header
        columns = [
            Column(
                place=place,
                name=label if is_named else None,
                type="category" if label in levels else "number",
                levels=tuple(levels.get(label, ())),
                missing_markers=tuple(_ONCE_MISSING.difference(levels[label])) if label in levels else (),
                fill=tuple(fills[label]) if label in fills else None,
            )
            for place, label in enumerate(labels)
        ]
        for role, key in ((Role.TARGET, "target"), (Role.OFFSET, "offset")) if labels and is_named else ():
            if names := self.record.get(key):
                for name in names.split(",") if has_tasks else [names]:
                    columns.append(Column(len(columns), name, role, levels=tuple(levels.get(name, ()))))
        return tuple(columns)


def misfit_in_width(found: int, fitted: int) -> str:
    return (
        f"it gives {found} columns, and the run had {fitted}. Without names on both sides, "
        "columns are matched by their order: use --target, --exclude or --transpose"
    )


def _from_options(options: dict[str, Any]) -> Schema:
    return Schema(header=options.get("header"), encoding=options.get("encoding"))


def _gives(schema: Schema, width: int, names: list[str] | None) -> bool:
    """Whether a table with this schema gives such an A. One that was converted may have lost columns since."""
    outputs = [name for column in schema.columns for name in column.output_names(column.name or "")]
    return not schema.transposed and len(outputs) == width and (outputs == names or not schema.header)


def _before_encoding(names: list[str], levels: dict[str, list[str]]) -> list[str]:
    """The table's columns that these were made of."""
    first = {f"{column}={kinds[1]}": column for column, kinds in levels.items() if len(kinds) > 1}
    later = {f"{column}={kind}" for column, kinds in levels.items() for kind in kinds[2:]}
    return [first.get(name, name) for name in names if name not in later]


def _require_same_conversion(run: Schema, record: dict[str, Any]) -> None:
    """`convert` encodes each file by itself, and may have chosen otherwise than for the run."""
    converted = Schema.from_stored(record.get("schema", {}))
    if None not in (run.index_base, converted.index_base) and run.index_base != converted.index_base:
        raise InputError("it was converted with other LIBSVM indices than the run's; predict from the LIBSVM file")
    levels = {column.name: list(column.levels) for column in run.having(Role.FEATURE) if column.is_category}
    if other := [name for name, own in record.get("levels", {}).items() if levels.get(name, own) != own]:
        raise InputError(f"it was converted with other levels of {listed(other)}; predict from the table itself")


def _require_same_means(run: Schema, record: dict[str, Any]) -> None:
    fills = {column.name: column.fill and list(column.fill) for column in run.having(Role.FEATURE)}
    filled = record.get("gaps", {}).keys() & record.get("fills", {}).keys() & fills.keys()
    if other := sorted(name for name in filled if fills[name] != record["fills"][name]):
        raise InputError(
            f"its missing values in {listed(other)} were filled with its own means; predict from the table itself"
        )


def _by_name(columns: tuple[Column, ...], names: list[str], stated: Roles) -> Roles:
    """Exact names come first. Then case and spaces are overlooked, where only one column can be meant."""
    wanted = [column for column in columns if column.role in (Role.FEATURE, Role.TARGET, Role.OFFSET)]
    left_out = set(stated.excluded)
    free = {place: name for place, name in enumerate(names) if place not in left_out}
    unmatched = {column.place: column.name or "" for column in columns}
    needed = {column.place for column in columns if column.role == Role.FEATURE}
    found: dict[int, int] = {}
    for key in (str, name_key):
        found |= _pair(unmatched, free, needed, key)
        taken = set(found.values())
        unmatched = {place: name for place, name in unmatched.items() if place not in found}
        free = {place: name for place, name in free.items() if place not in taken}

    if absent := [column.name or "" for column in wanted if column.width and column.place not in found]:
        raise InputError(f"it lacks columns that the run had: {listed(absent)}")
    partial = {column.role for column in wanted if column.role != Role.FEATURE and column.place not in found}
    present = [column for column in wanted if column.place in found and column.role not in partial]
    return _roles_of([(column, found[column.place]) for column in present])


def _pair(run: dict[int, str], new: dict[int, str], needed: set[int], key: Callable[[str], str]) -> dict[int, int]:
    """The new place of each of the run's columns that has one. Repeated names are taken in their turns."""
    theirs, ours = _by_key(new, key), _by_key(run, key)
    pairs: dict[int, int] = {}
    for name, places in ours.items():
        candidates = theirs.get(name, [])
        if len(places) != len(candidates):
            places = [place for place in places if place in needed]
        spellings = max(len({run[place] for place in places}), len({new[place] for place in candidates}))
        if len(places) == len(candidates) and spellings <= 1:
            pairs.update(zip(places, candidates, strict=True))
        elif places and candidates:
            numbers = listed([f"{place + 1} ({new[place]})" for place in candidates])
            meant = listed([repr(run[place]) for place in places])
            raise InputError(f"it is not clear which of its columns {numbers} go with the run's {meant}; use --exclude")
    return pairs


def _by_key(names: dict[int, str], key: Callable[[str], str]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for place, name in sorted(names.items()):
        places[key(name)].append(place)
    return places


def _roles_of(placed: list[tuple[Column, int]]) -> Roles:
    """From the run's columns, each with its new place."""
    roles = Roles(chosen=[place for column, place in placed if column.role == Role.FEATURE])
    for column, place in placed:
        roles.known[column.role, place] = column
        if column.role in (Role.TARGET, Role.OFFSET):
            roles.vectors.setdefault(column.role, []).append(place)
    return roles
