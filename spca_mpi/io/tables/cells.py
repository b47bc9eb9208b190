"""Some rows of one column, in the form that every table format hands them over."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.io.tables import spelling


class Cells(NamedTuple):
    numbers: Array  #: NaN where there is none. Truth values are 0 and 1
    texts: Sequence[str] | None = None  #: as the file spells them, with "" for an empty cell; None if it stores numbers
    is_typed_text: bool = False  #: whether the file itself says that they are text or categories

    @classmethod
    def of_texts(cls, texts: Sequence[str], decimal: str = ".", grouped: bool = False, typed: bool = False) -> "Cells":
        tidy = {text: spelling.tidy(text) for text in set(texts)}
        values = {text: spelling.value_of(cell, decimal, grouped) for text, cell in tidy.items()}
        return cls(np.array([values[text] for text in texts], float), [tidy[text] for text in texts], typed)

    @classmethod
    def joined(cls, stretches: Sequence["Cells"]) -> "Cells":
        if len(stretches) == 1:
            return stretches[0]
        numbers = np.concatenate([np.empty(0), *(cells.numbers for cells in stretches)])
        if all(cells.texts is None for cells in stretches):
            return cls(numbers)
        texts = [label for cells in stretches for label in cells.labels()]
        return cls(numbers, texts, any(cells.is_typed_text for cells in stretches))

    def labels(self) -> Sequence[str]:
        """Each cell as a level, and "" for an empty one."""
        if self.texts is not None:
            return self.texts
        return ["" if number != number else f"{number:.15g}" for number in self.numbers.tolist()]

    def without_last(self) -> "Cells":
        return self._replace(numbers=self.numbers[:-1], texts=self.texts and self.texts[:-1])

    def emptied(self, markers: Sequence[str]) -> "Cells":
        """With empty cells in place of these words and numbers."""
        marked = np.isin(self.numbers, [spelling.value_of(marker) for marker in markers])
        if self.texts is None:
            return self._replace(numbers=np.where(marked, np.nan, self.numbers))
        marked |= np.array([text in markers for text in self.texts], bool)
        texts = ["" if is_marked else text for text, is_marked in zip(self.texts, marked.tolist(), strict=True)]
        return self._replace(numbers=np.where(marked, np.nan, self.numbers), texts=texts)
