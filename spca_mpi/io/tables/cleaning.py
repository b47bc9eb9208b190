"""A table's text and missing values: what the user wants done about them, and what each column therefore is.

Every kind of table goes the same way. The `Profile` of each column leads to one refusal that lists all that is wrong,
or to typed `Column`s, which turn cells into numbers. New rows are held against the columns of the run instead.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spca_mpi.core.errors import InputError
from spca_mpi.io.tables import missing, spelling
from spca_mpi.io.tables.profiles import MOST_LEVELS, Profile, Sighting
from spca_mpi.io.tables.schema import UNSEEN, Column, Role

_LISTED_IN_FULL = 40
_LEVELS_SHOWN = 5


@dataclass(frozen=True)
class Cleaning:
    """The command line's options for a table's cells."""

    text: str = "refuse"
    missing: str = "refuse"
    categorical: tuple[str, ...] = ()
    missing_markers: tuple[str, ...] | None = None  #: None leaves them to be worked out
    unseen: str = "refuse"
    classes: bool = False  #: whether the target may be labels
    many_classes: bool = False  #: whether there may be more than two
    recalls: bool = False  #: whether these are new rows, whose columns have their types from a run

    @property
    def changes_cells(self) -> bool:
        return not (self.text == self.missing == "refuse" and not self.categorical and not self.missing_markers)

    def allows_missing(self, is_target: bool) -> bool:
        """In a vector beside A. They cost their rows, but new rows need no target."""
        return self.missing != "refuse" or (is_target and self.recalls)


class Subject(NamedTuple):
    """A column to be typed."""

    column: Column
    profile: Profile
    label: str  #: its name, or else its number
    where: str  #: its number and its name


class Verdict(NamedTuple):
    columns: list[Column]
    missing_counts: list[int]  #: how many each has
    notes: list[str]


def judge(subjects: list[Subject], cleaning: Cleaning, decimal: str, place: Callable[[int], str] = str) -> Verdict:
    """Type the columns, or refuse with all their faults. `place` names a row by its number."""
    judge = (_Recalling if cleaning.recalls else _Learning)(subjects, cleaning, decimal, place)
    columns = [judge.typed(subject) for subject in subjects]
    judge.refuse_faults()
    found = (subject.profile.missing(column.missing_markers) for subject, column in zip(subjects, columns, strict=True))
    counts = [sighting.cells if sighting else 0 for sighting in found]
    return Verdict(columns, counts, [f"{opening}: {', '.join(items)}" for opening, items in judge.notes.items()])


class _Learning:
    """Types the columns of a table that is to be fitted."""

    heading = "not all its cells are numbers"

    def __init__(self, subjects: list[Subject], cleaning: Cleaning, decimal: str, place: Callable[[int], str]) -> None:
        self.cleaning, self.decimal, self.place = cleaning, decimal, place
        self.sure_markers = missing.sure_markers(subject.profile for subject in subjects if not self.is_text(subject))
        self.notes: dict[str, list[str]] = {}  #: what each sentence opens with, and the columns that it lists
        self._faults: list[tuple[Subject, str]] = []
        self._cures: dict[str, None] = {}

    def is_text(self, subject: Subject) -> bool:
        column, profile = subject.column, subject.profile
        if column.role == Role.TARGET and self.cleaning.classes:
            return _holds_labels(profile)
        if column.role != Role.FEATURE:
            return bool(profile.words)
        if column.is_category or profile.words:
            return True
        if profile.numbers:
            return profile.is_typed_text and profile.truths < profile.numbers
        return bool(profile.markers.keys() - {""}) and (profile.is_typed_text or self.cleaning.text == "encode")

    def typed(self, subject: Subject) -> Column:
        column, profile = subject.column, subject.profile
        is_feature, is_text = column.role == Role.FEATURE, self.is_text(subject)
        if is_feature and is_text and self.cleaning.text == "drop" and not column.is_category:
            return self._dropped(subject)
        column = self._category(subject) if is_text else self.number(subject)
        is_empty = not (profile.numbers or profile.words or column.levels)
        if is_feature and is_empty and self.cleaning.missing != "refuse":
            return self._dropped(subject)
        if is_feature and self.cleaning.missing == "mean":
            column = column._replace(fill=_means(column, profile))
        self.treat_missing(subject, column, "--missing drop or --missing mean", self.cleaning.missing != "refuse")
        return column

    def number(self, subject: Subject) -> Column:
        if wrong := subject.profile.misspelt:
            self.report(subject, f"{self.cell(subject, wrong)} {spelling.fault_of(wrong.text, self.decimal)}")
        return subject.column._replace(
            type="number", missing_markers=tuple(sorted(subject.profile.markers.keys() - {""}))
        )

    def markers_of(self, subject: Subject) -> tuple[str, ...]:
        """The markers of missing values in a text column, beside those that the user has stated."""
        if self.cleaning.missing_markers is not None:
            return ()
        return missing.markers_among_text(subject.profile, self.sure_markers)

    def treat_missing(self, subject: Subject, column: Column, cure: str, allowed: bool) -> None:
        found = subject.profile.missing(column.missing_markers)
        if found and not allowed:
            spelt = f" ({found.text})" if found.text else ""
            self.report(subject, f"{self.cell(subject, found)} has a missing value{spelt}{_more(found)}", cure)
            if found.text and column.is_category:
                self._cures["--missing-markers '' makes a level of it"] = None
        for seen in filter(None, map(subject.profile.sighting_of, column.missing_markers)):
            self.note("these cells are read as missing values", f"{seen.text!r} in {subject.label} ({seen.cells})")
        if not (subject.profile.is_typed_text or self.cleaning.recalls) and self.cleaning.missing_markers is None:
            for marker in sorted(subject.profile.markers.keys() - {"", *column.missing_markers}):
                self.note(
                    "these are read as levels, unless --missing-markers names them", f"{marker!r} in {subject.label}"
                )
        if found and column.fill is not None:
            self.note("missing values are filled with the column's mean", f"{subject.label} ({found.cells})")

    def cell(self, subject: Subject, sighting: Sighting) -> str:
        return f"row {self.place(sighting.row)}, {subject.where}"

    def note(self, opening: str, item: str) -> None:
        self.notes.setdefault(opening, []).append(item)

    def report(self, subject: Subject, fault: str, cure: str | None = None) -> None:
        self._faults.append((subject, fault))
        if cure:
            self._cures[cure] = None

    def report_words(self, subject: Subject, remark: str, cure: str | None = None) -> None:
        if words := subject.profile.words:
            found = f"{self.cell(subject, words)} holds text, {words.text[:40]!r}{_more(words)}"
        else:
            found = f"{subject.where} holds text or categories"
        self.report(subject, found + remark, cure)

    def refuse_faults(self) -> None:
        if not self._faults:
            return
        lines = [f"{self.heading}:", *(f"  {fault}" for _, fault in self._faults[:_LISTED_IN_FULL])]
        if rest := dict.fromkeys(subject.label for subject, _ in self._faults[_LISTED_IN_FULL:]):
            lines.append(f"  and the like in {', '.join(rest)}")
        cures = [cure for cure in self._cures if not any(other.startswith(f"{cure} ") for other in self._cures)]
        if not self.cleaning.recalls and any(subject.column.role == Role.FEATURE for subject, _ in self._faults):
            cures.append("--exclude leaves a column out")
        if cures:
            lines.append(f"To go on: {'; '.join(cures)}")
        raise InputError("\n".join(lines))

    def _dropped(self, subject: Subject) -> Column:
        self.note("columns that hold text, or nothing, are dropped", subject.label)
        return subject.column._replace(role=Role.DROPPED)

    def _category(self, subject: Subject) -> Column:
        markers = self.markers_of(subject)
        labels = subject.profile.labels(markers)
        if subject.column.role == Role.FEATURE:
            self._check_encoding(subject, labels)
        else:
            self._check_classes(subject, labels)
        levels = tuple(sorted(labels or ()))
        if subject.column.role == Role.FEATURE and levels:
            self.note("text is encoded as indicators", f"{subject.label} ({len(levels) - 1} against {levels[0]!r})")
        if twins := spelling.spelt_alike(levels):
            self.note(f"{subject.label} has levels that may be one, and are kept apart", _shown(twins, len(twins)))
        return subject.column._replace(type="category", levels=levels, missing_markers=markers)

    def _check_encoding(self, subject: Subject, labels: Counter[str] | None) -> None:
        profile, is_stated = subject.profile, subject.column.is_category
        words = profile.words.cells if profile.words else 0
        if not (is_stated or profile.is_typed_text) and 0 < words <= profile.numbers - profile.truths:
            remark = "; most of it is numbers, so it is never encoded: mend those cells, or name it in --categorical"
            self.report_words(subject, remark, "--text drop")
        elif profile.levels is None:
            self.report_words(subject, f"; it has over {MOST_LEVELS} values, too many to encode", "--text drop")
        elif labels is None:
            self.report_words(subject, "; it holds many numbers too: --categorical encodes it anyway", "--text drop")
        elif not is_stated and self.cleaning.text == "refuse":
            self.report_words(subject, "", "--text drop or --text encode")

    def _check_classes(self, subject: Subject, labels: Counter[str] | None) -> None:
        if subject.column.role != Role.TARGET:
            self.report_words(subject, f"; --{subject.column.role.replace('_', '-')} must be numbers")
        elif not self.cleaning.classes:
            remark = "; the target must be numbers, unless it holds the classes of --loss logistic or multinomial"
            self.report_words(subject, remark)
        elif self.cleaning.many_classes:
            if labels is None:
                self.report_words(subject, "; it has too many different values to be classes")
        elif labels is None or len(labels) != 2:
            found = "many more" if labels is None else f"{len(labels)}: {_shown(sorted(labels))}"
            cure = "--loss multinomial takes more classes" if labels and len(labels) > 2 else None
            self.report_words(subject, f"; the logistic loss needs two classes, and it holds {found}", cure)


class _Recalling(_Learning):
    """Holds new rows against the columns of the run. A target's labels are left to be matched with its classes."""

    heading = "it does not fit the table that the run had"

    def is_text(self, subject: Subject) -> bool:
        column, profile = subject.column, subject.profile
        if column.role == Role.TARGET and self.cleaning.classes:
            return _holds_labels(profile) or any(level in profile.markers for level in column.levels)
        return column.role == Role.FEATURE and column.is_category

    def typed(self, subject: Subject) -> Column:
        if self.is_text(subject):
            column = self._known_category(subject)
        else:
            column = self.number(subject)
            if subject.profile.words:
                self.report_words(subject, "; the run had numbers there")
        if self.cleaning.missing != "mean":
            column = column._replace(fill=None)
        if column.role == Role.FEATURE:
            allowed = self.cleaning.missing == "drop" or column.fill is not None
        else:
            allowed = self.cleaning.allows_missing(column.role == Role.TARGET)
        self.treat_missing(subject, column, "--missing drop", allowed)
        return column

    def _known_category(self, subject: Subject) -> Column:
        column = subject.column
        markers = tuple(sorted({*column.missing_markers, *self.markers_of(subject)} - set(column.levels)))
        column, labels = column._replace(type="category", missing_markers=markers), subject.profile.labels(markers)
        if labels is None and (column.role == Role.TARGET or self.cleaning.unseen == "refuse"):
            self.report(subject, f"{subject.where} has over {MOST_LEVELS} different values", "--unseen zero")
        elif labels is None:
            self.note("values that the run never saw get no indicator", f"many in {subject.label}")
        elif column.role == Role.TARGET:
            return column._replace(levels=tuple(sorted(labels)))
        else:
            self._match_levels(subject, column, labels)
        return column

    def _match_levels(self, subject: Subject, column: Column, labels: Counter[str]) -> None:
        codes = column.codes_of(set(labels))
        new = sorted(labels.keys() - set(column.levels))
        if unseen := [label for label in new if codes[label] == UNSEEN]:
            if self.cleaning.unseen == "refuse":
                cure = "--unseen zero sets all of that column's indicators to zero in such rows"
                self.report(subject, f"{subject.where} has values that the run never saw: {_shown(unseen)}", cure)
            rows = sum(labels[label] for label in unseen)
            found = f"{_shown(unseen)} in {subject.label} ({rows}), which count as {column.levels[0]!r}"
            self.note("values that the run never saw get no indicator", found)
        if respelt := [label for label in new if codes[label] != UNSEEN]:
            example = f"{subject.label} has {respelt[0]!r} for {column.levels[codes[respelt[0]]]!r}"
            self.note("levels are matched by their values", example)


def _holds_labels(profile: Profile) -> bool:
    """Whether a target's classes are text. Typed text that holds numbers is so only if both sort alike."""
    if profile.words or profile.truths or not profile.numbers:
        return True
    labels = sorted(profile.labels(list(profile.markers)) or ()) if profile.is_typed_text else []
    return bool(labels) and labels == sorted(labels, key=spelling.value_of)


def _means(column: Column, profile: Profile) -> tuple[float, ...]:
    """Of a column's outputs, over the rows that have no missing value in it."""
    if not column.is_category:
        return (profile.total / max(profile.numbers, 1),)
    counts = profile.labels(column.missing_markers) or Counter()
    return tuple(counts[level] / counts.total() for level in column.levels[1:])


def _shown(labels: list[str], most: int = _LEVELS_SHOWN) -> str:
    shown = ", ".join(map(repr, labels[:most]))
    return shown if len(labels) <= most else f"{shown}, …"


def _more(sighting: Sighting) -> str:
    if sighting.cells == 1:
        return ""
    return ", and so does one more row" if sighting.cells == 2 else f", and so do {sighting.cells - 1} more rows"
