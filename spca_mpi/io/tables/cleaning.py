"""A table's text and gaps: what the user wants done about that, and doing it.

Every kind of table goes the same way. A `Profile` of each column leads to one refusal that lists all that is wrong,
or to an `Encoding`, which turns cells into numbers, and is stored so that new rows can be treated alike.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.tables.profiles import MOST_LEVELS, Cells, Profile, spelt_alike

_LISTED_IN_FULL = 40


@dataclass(frozen=True)
class Cleaning:
    """``--text`` and ``--missing``; or what an earlier `Encoding` has `learnt`, by which new rows are read."""

    text: str = "refuse"
    missing: str = "refuse"
    learnt: dict[str, Any] | None = None
    classes: bool = False  #: whether the target may be two labels

    @property
    def refuses(self) -> bool:
        return self.text == self.missing == "refuse" and self.learnt is None

    @property
    def expects_numbers(self) -> bool:
        """Whether a table of nothing but numbers needs no profiles."""
        return self.refuses or (self.learnt is not None and not self.learnt["levels"])


class Encoding:
    """Of the columns `names`, of which the last is b if there is a `target`. `places` number them for messages.

    A text column becomes an indicator for each of its levels but the first, in sorted order.
    """

    def __init__(
        self, names: list[str], places: list[str], target: bool, profiles: list[Profile], cleaning: Cleaning
    ) -> None:
        self.names, self.cleaning, self.features = names, cleaning, len(names) - target
        self.levels: dict[int, list[str]] = {}
        self.fills: dict[int, list[float]] = {}  #: for a gap in each column, what its outputs get
        self.left_out: list[int] = []
        self._faults: list[tuple[str, str]] = []
        self._cures: dict[str, None] = {}
        for j, profile in enumerate(profiles):
            where = f"{places[j]} ({names[j]})" if names[j] != places[j] else places[j]
            if cleaning.learnt is None:
                self._learn(j, where, profile)
            else:
                self._recall(j, where, profile, cleaning.learnt)
        self._refuse()
        self.used = [j for j in range(len(names)) if j not in self.left_out]
        self._gaps = {j: profiles[j].gaps for j in self.used if profiles[j].gaps}
        #: A row is dropped if it has a gap in one of these.
        self.vital = [j for j in self._gaps if j not in self.fills and (j < self.features or cleaning.learnt is None)]

    def outputs(self, j: int) -> list[str]:
        """The names of what a column becomes."""
        return [f"{self.names[j]}={level}" for level in self.levels[j][1:]] if j in self.levels else [self.names[j]]

    def encode(self, j: int, cells: Cells) -> Array:
        """(rows, outputs). A gap that is not filled stays NaN or 0."""
        if j in self.levels:
            values = (cells.labels()[:, None] == np.array(self.levels[j][1:], object)).astype(float)
        else:
            values = cells.numbers[:, None].copy()
        if j in self.fills or j >= self.features:
            values[cells.gaps] = self.fills.get(j, np.nan)
        return values

    def learnt(self) -> dict[str, Any]:
        """What is stored with a result."""
        return {
            "text": self.cleaning.text,
            "missing": self.cleaning.missing,
            "levels": {self.names[j]: levels for j, levels in self.levels.items()},
            "fills": {self.names[j]: fills for j, fills in self.fills.items()},
            "dropped_columns": [self.names[j] for j in self.left_out],
            "gaps": {self.names[j]: count for j, count in self._gaps.items()},
        }

    def notes(self, dropped_rows: int) -> list[str]:
        def listed(columns: Any, detail: Any) -> str:
            return ", ".join(f"{self.names[j]}{detail(j)}" for j in columns)

        def gaps(j: int) -> str:
            return f" ({self._gaps[j]})"

        notes = []
        if self.left_out:
            notes.append("columns that hold text, or nothing, are dropped: " + listed(self.left_out, lambda j: ""))
        if (encoded := [j for j in self.levels if j < self.features]) and self.cleaning.learnt is None:
            against = listed(encoded, lambda j: f" ({len(self.levels[j]) - 1} against {self.levels[j][0]!r})")
            notes.append(f"text is encoded as indicators: {against}")
        for j, levels in self.levels.items():
            if twins := spelt_alike(levels):
                notes.append(f"{self.names[j]} has levels that may be one, and are kept apart: {str(twins)[1:-1]}")
        if filled := [j for j in self._gaps if j in self.fills]:
            notes.append("gaps are filled with the column's mean: " + listed(filled, gaps))
        if dropped_rows:
            notes.append(f"{dropped_rows} rows are dropped for their gaps in " + listed(self.vital, gaps))
        return notes

    def _learn(self, j: int, where: str, profile: Profile) -> None:
        text, missing, is_target = self.cleaning.text, self.cleaning.missing, j >= self.features
        present = profile.numbers + profile.words
        if not is_target and ((profile.words and text == "drop") or (not present and missing != "refuse")):
            self.left_out.append(j)
            return
        if profile.words:
            obstacle = _obstacle_to_classes(profile, self.cleaning) if is_target else _obstacle_to_encoding(profile)
            if (text == "encode" or is_target) and not obstacle and profile.levels:
                self.levels[j] = sorted(profile.levels)
            else:
                cure = "--text drop or --text encode" if not obstacle else "" if is_target else "--text drop"
                self._report_words(j, where, profile, obstacle, cure)
        if profile.gaps and missing == "refuse":
            self._report_gaps(j, where, profile)
        if missing == "mean" and not is_target and present:
            counts = [(profile.levels or Counter())[level] for level in self.levels.get(j, [])[1:]]
            self.fills[j] = [count / present for count in (counts if j in self.levels else [profile.total])]

    def _recall(self, j: int, where: str, profile: Profile, learnt: dict[str, Any]) -> None:
        name, is_target = self.names[j], j >= self.features
        if name in learnt["levels"]:
            self.levels[j] = learnt["levels"][name]
            new = ["over a thousand"] if profile.levels is None else sorted(set(profile.levels) - set(self.levels[j]))
            if new:
                self._faults.append((name, f"{where} has values that the run never saw: {str(new[:5])[1:-1]}"))
        elif profile.words:
            self._report_words(j, where, profile, "; the run had numbers there", "")
        if self.cleaning.missing == "mean" and name in learnt["fills"]:
            self.fills[j] = learnt["fills"][name]
        elif profile.gaps and self.cleaning.missing != "drop" and not is_target:
            self._report_gaps(j, where, profile, "--missing drop")

    def _report_words(self, j: int, where: str, profile: Profile, remark: str, cure: str) -> None:
        row, word = profile.first_word or (0, "")
        self._faults.append(
            (self.names[j], f"row {row}, {where} holds text, {word[:40]!r}{_more(profile.words)}{remark}")
        )
        self._cures[cure] = None

    def _report_gaps(
        self, j: int, where: str, profile: Profile, cure: str = "--missing drop or --missing mean"
    ) -> None:
        self._faults.append(
            (self.names[j], f"row {profile.first_gap}, {where} has a missing value{_more(profile.gaps)}")
        )
        self._cures[cure] = None

    def _refuse(self) -> None:
        if not self._faults:
            return
        lines = [line for _, line in self._faults[:_LISTED_IN_FULL]]
        if rest := dict.fromkeys(name for name, _ in self._faults[_LISTED_IN_FULL:]):
            lines.append(f"and the like in {', '.join(rest)}")
        cures = [
            cure for cure in self._cures if cure and not any(other.startswith(cure + " ") for other in self._cures)
        ]
        if self.cleaning.learnt is None and any(name in self.names[: self.features] for name, _ in self._faults):
            cures.append("--exclude leaves a column out")
        listing = "".join(f"\n  {line}" for line in lines)
        raise InputError(f"not all its cells are numbers:{listing}" + f"\nTo go on: {'; '.join(cures)}" * bool(cures))


def _obstacle_to_classes(profile: Profile, cleaning: Cleaning) -> str:
    if not cleaning.classes:
        return "; the target must be numbers, unless it holds the two classes of --loss logistic"
    if profile.levels and len(profile.levels) == 2:
        return ""
    found = f"{len(profile.levels)}: {str(sorted(profile.levels)[:5])[1:-1]}" if profile.levels else "many more"
    return f"; the logistic loss needs two classes, and it holds {found}"


def _obstacle_to_encoding(profile: Profile) -> str:
    if profile.numbers >= profile.words:
        return "; most of it is numbers, so it is never encoded: mend those cells"
    return f"; it has over {MOST_LEVELS} different values, too many to encode" if profile.levels is None else ""


def _more(count: int) -> str:
    return f", and so do {count - 1} more rows" if count > 2 else ", and so does one more row" * (count == 2)
