"""What a table's columns hold: numbers, words and gaps."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array

#: A column with more different values is no category.
MOST_LEVELS = 1000
_CONTINUOUS = 100


class Cells(NamedTuple):
    """Some rows of one column."""

    numbers: Array  #: NaN where there is none
    words: Array | None = None  #: strings, and "" where there is none

    @classmethod
    def with_words(cls, numbers: Any, words: list[str]) -> "Cells":
        """An accent is the same whether it was saved with its letter or after it."""
        return cls(np.array(numbers), np.array([unicodedata.normalize("NFC", word) for word in words], object))

    @property
    def gaps(self) -> Array:
        return np.isnan(self.numbers) if self.words is None else np.isnan(self.numbers) & (self.words == "")

    def labels(self) -> Array:
        """Each cell as a level, and "" for a gap."""
        labels = np.full(len(self.numbers), "", object) if self.words is None else self.words.copy()
        numeric = ~np.isnan(self.numbers)
        labels[numeric] = [f"{number:.15g}" for number in self.numbers[numeric]]
        return labels


@dataclass
class Profile:
    """What a column holds. Profiles of later rows are merged into those of earlier ones."""

    numbers: int = 0
    total: float = 0.0
    words: int = 0
    gaps: int = 0
    first_word: tuple[int, str] | None = None  #: the row and the cell
    first_gap: int | None = None
    levels: Counter[str] | None = field(default_factory=Counter)  #: None if there are too many

    def add(self, cells: Cells, rows: Sequence[int]) -> None:
        numeric, gaps = ~np.isnan(cells.numbers), cells.gaps
        wordy = ~numeric & ~gaps
        # Levels are of no use to a column that starts with a hundred different numbers and no word.
        continuous = not (self.words or wordy.any()) and len(np.unique(cells.numbers[numeric])) > _CONTINUOUS
        first = int(wordy.argmax()) if cells.words is not None and wordy.any() else None
        self.merge(
            Profile(
                numbers=int(numeric.sum()),
                total=float(cells.numbers[numeric].sum()),
                words=int(wordy.sum()),
                gaps=int(gaps.sum()),
                first_word=None if first is None or cells.words is None else (rows[first], cells.words[first]),
                first_gap=rows[int(gaps.argmax())] if gaps.any() else None,
                levels=_count_levels(cells, numeric, wordy) if self.levels is not None and not continuous else None,
            )
        )

    def merge(self, later: "Profile", rows_before: int = 0) -> None:
        if self.first_word is None and later.first_word:
            self.first_word = (later.first_word[0] + rows_before, later.first_word[1])
        if self.first_gap is None and later.first_gap is not None:
            self.first_gap = later.first_gap + rows_before
        self.numbers, self.total = self.numbers + later.numbers, self.total + later.total
        self.words, self.gaps = self.words + later.words, self.gaps + later.gaps
        self.levels = None if self.levels is None or later.levels is None else self.levels + later.levels
        if self.levels and len(self.levels) > MOST_LEVELS:
            self.levels = None


def spelt_alike(levels: list[str]) -> list[str]:
    """Those that differ from another only in case, in the form of a letter, or in a stop at the end."""
    plain = [unicodedata.normalize("NFKC", level).casefold().strip(" .,") for level in levels]
    counts = Counter(plain)
    return [level for level, key in zip(levels, plain, strict=True) if counts[key] > 1]


def _count_levels(cells: Cells, numeric: Array, wordy: Array) -> Counter[str]:
    values, counts = np.unique(cells.numbers[numeric], return_counts=True)
    levels = Counter(() if cells.words is None else cells.words[wordy])
    levels.update(dict(zip(Cells(values).labels(), counts.tolist(), strict=True)))
    return levels
