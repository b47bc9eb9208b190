"""How a run has read its file: each column's role and type, and the file's spelling. New rows are read by it."""

from collections import defaultdict
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.io.tables import spelling
from spca_mpi.io.tables.cells import Cells

#: Among the places of cells in their column's levels, these stand for a missing value and a label that is no level.
MISSING, UNSEEN = -1, -2
#: The fields that stored results know by another key.
_STORED_AS = {"missing_markers": "gap_markers"}


class Role(StrEnum):
    FEATURE = "feature"
    TARGET = "target"
    WEIGHT = "sample_weight"
    OFFSET = "offset"
    EXCLUDED = "excluded"  #: by the user
    DROPPED = "dropped"  #: by ``--text drop``, or because it holds nothing


#: The roles of columns that give a vector beside A.
VECTORS = (Role.TARGET, Role.WEIGHT, Role.OFFSET)


class Column(NamedTuple):
    """One use of a table's column. A category becomes an indicator for each of its levels but the first."""

    place: int  #: among the table's columns, from 0
    name: str | None
    role: Role = Role.FEATURE
    type: str | None = None  #: "number" or "category"; None until it is known
    levels: tuple[str, ...] = ()
    missing_markers: tuple[str, ...] = ()  #: the cells that are missing, beside empty ones
    fill: tuple[float, ...] | None = None  #: what its outputs get for a missing value

    @property
    def is_category(self) -> bool:
        return self.type == "category"

    @property
    def width(self) -> int:
        """How many columns of A it gives."""
        if self.role != Role.FEATURE:
            return 0
        return max(len(self.levels) - 1, 0) if self.is_category else 1

    def output_names(self, label: str) -> list[str]:
        """Of those columns, if this one goes by that label."""
        if self.is_category and self.width:
            return [f"{label}={level}" for level in self.levels[1:]]
        return [label] * self.width

    def codes_of(self, labels: set[str]) -> dict[str, int]:
        """Each label's place among the levels. One that is spelt otherwise is found if only one level can be meant."""
        codes = dict.fromkeys(("", *self.missing_markers), MISSING) | {level: k for k, level in enumerate(self.levels)}
        if others := labels - codes.keys():
            alike = defaultdict(list)
            for code, level in enumerate(self.levels):
                alike[spelling.level_key(level)].append(code)
            for label in others:
                meant = alike[spelling.level_key(label)] if spelling.may_be_respelt(label) else []
                codes[label] = meant[0] if len(meant) == 1 else UNSEEN
        return codes

    def values(self, cells: Cells) -> Array:
        """A number for each cell: for a category, the place of its level or `UNSEEN`. A missing value is NaN."""
        if not self.is_category:
            return cells.numbers
        labels = cells.labels()
        codes = self.codes_of(set(labels))
        places = np.array([codes[label] for label in labels], float)
        return np.where(places == MISSING, np.nan, places)

    def outputs(self, values: Array) -> Array:
        """Its (rows, `width`) part of A, from its `values`. A missing value that is not filled gets zeros."""
        outputs = values[:, None] == np.arange(1, len(self.levels)) if self.is_category else values[:, None]
        return np.where(np.isnan(values)[:, None], self.fill or 0.0, outputs)

    def stored(self) -> dict[str, Any]:
        """For JSON, without what is empty. Columns count from 1 there, as on the command line."""
        parts = {name: value for name, value in self._asdict().items() if name != "place" and value not in (None, ())}
        return {"column": self.place + 1, **_with_stored_keys(parts)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Column":
        return cls(
            place=stored["column"] - 1,
            name=stored.get("name"),
            role=Role(stored["role"]),
            type=stored.get("type"),
            levels=tuple(stored.get("levels", ())),
            missing_markers=tuple(stored.get("gap_markers", ())),
            fill=tuple(stored["fill"]) if "fill" in stored else None,
        )


@dataclass(frozen=True)
class Schema:
    """What does not apply to the file's format is None. Only a table has `columns`, with the features in x's order."""

    columns: tuple[Column, ...] = ()
    header: bool | None = None
    totals: bool | None = None  #: whether a last row of totals was skipped
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None  #: as the user gave it
    missing_markers: tuple[str, ...] | None = None  #: as the user gave them
    index_base: int | None = None  #: of LIBSVM
    transposed: bool | None = None

    def having(self, role: Role) -> list[Column]:
        return [column for column in self.columns if column.role == role]

    def has_level(self, label: str) -> bool:
        return any(label in column.levels for column in self.columns)

    def stored(self) -> dict[str, Any]:
        """For JSON, without what does not apply."""
        parts = {name: value for name, value in vars(self).items() if name != "columns" and value is not None}
        parts = _with_stored_keys(parts)
        return parts | {"columns": [column.stored() for column in self.columns]} if self.columns else parts

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Schema":
        keys = {field.name: _STORED_AS.get(field.name, field.name) for field in fields(cls)}
        parts = {name: stored[key] for name, key in keys.items() if key in stored}
        parts["columns"] = tuple(map(Column.from_stored, stored.get("columns", ())))
        if "missing_markers" in parts:
            parts["missing_markers"] = tuple(parts["missing_markers"])
        return cls(**parts)


def _with_stored_keys(parts: dict[str, Any]) -> dict[str, Any]:
    return {_STORED_AS.get(name, name): value for name, value in parts.items()}
