"""Joining phenotypes and covariates to the genotypes' people: who is used, and why the others are not."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import file_and_name, listed
from spca_mpi.io.genotypes.columns import Column, read_columns
from spca_mpi.io.genotypes.keyed import KeyedTable, listed_people
from spca_mpi.io.genotypes.people import People
from spca_mpi.io.inputs import Inputs

#: A text covariate may have levels up to this share of the people, within these bounds.
_LEVELS_A_PERSON, _FEW_LEVELS, _MOST_LEVELS = 0.25, 20, 500
_CASES_FIRST = (["case", "control"], ["case", "ctrl"], ["affected", "unaffected"])


@dataclass
class Joined:
    """Arrays have a row for each person who is `used`."""

    kept: Array  #: marks on those whom ``--keep`` leaves, over whom the variants are filtered
    used: Array  #: marks on those of them who have all that the run needs
    left_out: dict[str, int] = field(default_factory=dict)  #: for each reason, the people who had no earlier one

    def require(self, marks: Array, reason: str) -> None:
        if count := int(np.count_nonzero(self.used & ~marks)):
            self.left_out[reason] = count
        self.used = self.used & marks
        if not self.used.any():
            raise InputError(f"no people are left: {reasons(self.left_out)}")


def reasons(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())


class Phenotypes:
    """The user's tables, read for the genotypes' `people`."""

    def __init__(self, inputs: Inputs, people: People) -> None:
        self.inputs, self.people = inputs, people
        self._tables: dict[Path, KeyedTable] = {}
        self._taken: set[tuple[Path, str]] = set()  # columns that are no covariates

    def kept(self) -> Array:
        keep = self.inputs.genetic.keep
        return listed_people(Path(keep), self.people, self.inputs.text) if keep else np.ones(len(self.people.ids), bool)

    def targets(self, default: str | None = None) -> tuple[KeyedTable, list[Column]]:
        """From ``--pheno``, or else from the ``.fam`` or ``.psam`` file."""
        inputs = self.inputs
        table, wanted = self._open(inputs.genetic.pheno or str(self.people.path))
        candidates = [name for name in table.names if inputs.genetic.pheno or name.upper() != "SEX"]
        if not (wanted := inputs.target or wanted or (default if len(candidates) != 1 else None)):
            if not candidates:
                raise InputError(f"{table.path} holds no phenotype: give --pheno FILE and --target COLUMN")
            if len(candidates) > 1:
                raise InputError(f"{table.path}: choose the phenotype with --target, from {listed(candidates)}")
        columns = self._read(table, table.find(wanted or candidates[0]))
        if text := [column.name for column in columns if column.levels and not inputs.cleaning.classes]:
            raise InputError(
                f"{table.path}: the phenotype {text[0]!r} holds text, which only --loss logistic or multinomial takes"
            )
        if len({str(column.levels) for column in columns}) > 1:
            raise InputError(f"{table.path}: phenotypes that are fitted together must have the same classes")
        return table, [self._with_cases_second(self._with_zero_missing(column)) for column in columns]

    def vector(self, spec: str, flag: str) -> tuple[KeyedTable, Column]:
        """One column of numbers, such as the weights."""
        table, wanted = self._open(spec)
        places = table.find(wanted) if wanted else list(range(len(table.names)))
        if len(places) != 1:
            raise InputError(f"{table.path}: {flag} takes one column after the IDs; choose it with FILE:NAME")
        (column,) = self._read(table, places)
        if column.levels:
            raise InputError(f"{table.path}: {flag} must be numbers, and {column.name!r} holds text")
        return table, column

    def covariates(
        self, spec: str, as_in_the_run: list[dict[str, Any]] | None = None
    ) -> tuple[KeyedTable, list[Column]]:
        """Those named after the colon; or else all that are not excluded, and have no other use."""
        table, wanted = self._open(spec)
        as_text = {place for names in self.inputs.cleaning.categorical for place in table.find(names)}
        if as_in_the_run is not None:
            places = [table.find(covariate["name"])[0] for covariate in as_in_the_run]
            as_text = {place for place, one in zip(places, as_in_the_run, strict=True) if one["levels"] is not None}
            return table, self._read(table, places, frozenset(as_text))
        excluded = {place for names in self.inputs.exclude for place in table.find(names)}
        places = [
            place for place in (table.find(wanted) if wanted else range(len(table.names))) if place not in excluded
        ]
        if taken := [
            table.names[place] for place in places if (table.path.resolve(), table.names[place]) in self._taken
        ]:
            self.inputs.text.note(f"{table.path}: {listed(taken)} has another use, and so is no covariate")
        places = [place for place in dict.fromkeys(places) if table.names[place] not in taken]
        if not places:
            raise InputError(f"{table.path}: it has no column left to be a covariate")
        return table, self._read(table, places, frozenset(as_text))

    def _open(self, spec: str) -> tuple[KeyedTable, str | None]:
        path, wanted = file_and_name(spec)
        if path not in self._tables:
            table = self._tables[path] = KeyedTable(path, self.people, self.inputs.text)
            if table.strangers:
                self.inputs.text.note(f"{path}: {table.strangers:,} of its rows are of people without genotypes")
        return self._tables[path], wanted

    def _read(self, table: KeyedTable, places: list[int], as_text: frozenset[int] = frozenset()) -> list[Column]:
        self._taken.update((table.path.resolve(), table.names[place]) for place in places)
        return read_columns(table, places, self.inputs.cleaning.missing_markers, as_text)

    def held_out(self, spec: str) -> Array:
        """Marks on those whom a list names, or who have a 1 in ``FILE:NAME``."""
        path, wanted = file_and_name(spec)
        if not wanted:
            return listed_people(path, self.people, self.inputs.text)
        values = self.vector(spec, "--validate")[1].values
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError(f"{spec}: --validate takes a list of people, or a column of 0 and 1")
        return values == 1

    def _with_cases_second(self, column: Column) -> Column:
        """In sorted order "control" would be the class that is predicted, and a risk score would run backwards."""
        if not column.levels or [level.lower().rstrip("s") for level in column.levels] not in _CASES_FIRST:
            return column
        self.inputs.text.note(f"in {column.name!r}, {column.levels[0]!r} is read as 2 and {column.levels[1]!r} as 1")
        return Column(column.name, 2 - column.values)

    def _with_zero_missing(self, column: Column) -> Column:
        """PLINK's cases and controls are 2 and 1, and 0 is then missing."""
        values, inputs = column.values, self.inputs
        seen = set(np.unique(values[~np.isnan(values)]).tolist())
        if column.levels or seen != {0, 1, 2} or inputs.cleaning.missing_markers is not None or inputs.counts:
            return column
        inputs.text.note(
            f"{column.name!r} is read as cases (2) and controls (1), with 0 missing; --missing-markers=-9 keeps the 0"
        )
        return replace(column, values=np.where(values == 0, np.nan, values))


def require_values(joined: Joined, table: KeyedTable, columns: list[Column]) -> None:
    """Leave out the people who lack any of these."""
    joined.require(table.listed, f"not in {table.path}")
    for column in columns:
        joined.require(~np.isnan(column.values), f"with no {'column ' * column.name.isdecimal()}{column.name}")


def encoded(covariate: Column, used: Array) -> tuple[Array, dict[str, Any]]:
    """Its columns of A, and what a result keeps of it. Text has an indicator for each level but the first."""
    values, levels = covariate.values[used], None
    columns = values[:, None]
    if covariate.levels is not None:
        present = np.unique(values)
        if len(present) > np.clip(_LEVELS_A_PERSON * len(values), _FEW_LEVELS, _MOST_LEVELS):
            raise InputError(
                f"the covariate {covariate.name!r} has {len(present):,} levels among {len(values):,} people; "
                "leave it out with --exclude"
            )
        levels, columns = [covariate.levels[int(place)] for place in present], 1.0 * (columns == present[1:])
    return columns, {"name": covariate.name, "levels": levels, "means": columns.mean(axis=0).tolist()}


def output_names(covariate: dict[str, Any]) -> list[str]:
    """Of its columns of A."""
    name, levels = covariate["name"], covariate["levels"]
    return [name] if levels is None else [f"{name}={level}" for level in levels[1:]]
