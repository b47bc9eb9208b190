"""What a table's columns hold: numbers, words, and what may be missing."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spca_mpi.io.tables import spelling
from spca_mpi.io.tables.cells import Cells

#: A column with more different values is no category.
MOST_LEVELS = 1000
#: Nor is one with more different numbers than this, unless the user or the file says so.
MOST_NUMERALS = 100


class Sighting(NamedTuple):
    """How many cells of some kind there are, and the first of them."""

    cells: int
    row: int
    text: str

    @classmethod
    def joined(cls, sightings: Iterable["Sighting | None"]) -> "Sighting | None":
        seen = [sighting for sighting in sightings if sighting]
        if not seen:
            return None
        return min(seen, key=lambda sighting: sighting.row)._replace(cells=sum(sighting.cells for sighting in seen))

    def later_by(self, rows: int) -> "Sighting":
        return self._replace(row=self.row + rows)


@dataclass
class Profile:
    """What a column holds. However its rows are cut up, the merged profiles of the parts are the same."""

    numbers: int = 0  #: truth values among them
    truths: int = 0
    total: float = 0.0
    words: Sighting | None = None
    misspelt: Sighting | None = None  #: numbers that are infinite, or have the other decimal mark
    markers: dict[str, Sighting] = field(default_factory=dict)  #: the cells that may be missing; "" is an empty one
    #: How often each number is spelt so, and each of the other cells but the `markers`. None if there are too many.
    numerals: Counter[str] | None = field(default_factory=Counter)
    levels: Counter[str] | None = field(default_factory=Counter)
    is_typed_text: bool = False

    def add(self, cells: Cells, rows: Sequence[int], is_category: bool) -> None:
        """`rows` number the cells for messages. In a column that `is_category`, numbers count as levels."""
        numeric = ~np.isnan(cells.numbers)
        later = Profile(int(numeric.sum()), total=float(cells.numbers[numeric].sum()))
        later.is_typed_text = cells.is_typed_text
        later._count_others(cells, np.flatnonzero(~numeric).tolist(), rows)
        if is_category or cells.is_typed_text:
            later._count_numerals(cells, numeric, later.levels)
        elif self.numerals is None or len(np.unique(cells.numbers[numeric])) > MOST_NUMERALS:
            later.numerals = None
        else:
            later._count_numerals(cells, numeric, later.numerals)
        self.merge(later)

    def merge(self, later: "Profile", rows_before: int = 0) -> None:
        def joined(earlier: Sighting | None, sighting: Sighting | None) -> Sighting | None:
            return Sighting.joined([earlier, sighting and sighting.later_by(rows_before)])

        self.numbers += later.numbers
        self.truths += later.truths
        self.total += later.total
        self.words = joined(self.words, later.words)
        self.misspelt = joined(self.misspelt, later.misspelt)
        for marker, sighting in later.markers.items():
            self.markers[marker] = joined(self.markers.get(marker), sighting) or sighting
        self.numerals = _added(self.numerals, later.numerals, MOST_NUMERALS)
        self.levels = _added(self.levels, later.levels, MOST_LEVELS)
        self.is_typed_text |= later.is_typed_text

    def labels(self, missing_markers: Sequence[str]) -> Counter[str] | None:
        """How often each label occurs, but for empty cells and these markers; None if there are too many."""
        if self.numerals is None or self.levels is None:
            return None
        marked = {marker: seen.cells for marker, seen in self.markers.items() if marker not in ("", *missing_markers)}
        found = self.numerals + self.levels + Counter(marked)
        return Counter({label: count for label, count in found.items() if label not in missing_markers})

    def missing(self, missing_markers: Sequence[str]) -> Sighting | None:
        return Sighting.joined(map(self.sighting_of, ("", *missing_markers)))

    def sighting_of(self, marker: str) -> Sighting | None:
        """Also of a label that only its column's schema takes for missing. Its first row is not known."""
        count = self.levels[marker] if self.levels else 0
        return Sighting(count, 0, marker) if count else self.markers.get(marker)

    def _count_others(self, cells: Cells, places: list[int], rows: Sequence[int]) -> None:
        texts = [cells.texts[place] if cells.texts else "" for place in places]
        first = dict(zip(reversed(texts), reversed(places), strict=True))
        self.levels = Counter()
        for text, count in Counter(texts).items():
            seen = Sighting(count, rows[first[text]], text)
            if spelling.is_missing(text):
                self.markers[text] = seen
                continue
            self.levels[text] = count
            if spelling.is_number(text):
                self.misspelt = Sighting.joined([self.misspelt, seen])
            else:
                self.words = Sighting.joined([self.words, seen])

    def _count_numerals(self, cells: Cells, numeric: np.ndarray, counter: Counter[str] | None) -> None:
        if cells.texts is None:
            values, counts = np.unique(cells.numbers[numeric], return_counts=True)
            found = Counter(dict(zip(Cells(values).labels(), counts.tolist(), strict=True)))
        else:
            found = Counter(cells.texts[place] for place in np.flatnonzero(numeric).tolist())
        self.truths = sum(count for text, count in found.items() if text.lower() in spelling.TRUTH_VALUES)
        if counter is not None:
            counter.update(found)


def _added(earlier: Counter[str] | None, later: Counter[str] | None, most: int) -> Counter[str] | None:
    if earlier is None or later is None:
        return None
    earlier.update(later)
    return earlier if len(earlier) <= most else None
