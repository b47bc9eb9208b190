"""What all tables share: columns are chosen before any is read, and the ranks then survey them together."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.cleaning import Cleaning, Encoding
from spca_mpi.io.tables.profiles import Profile


class Tabular(Surveyed):
    """`places` are the file's columns that are in use, with that of b last if it is among them."""

    note: Callable[[str], None]
    encoding: Encoding | None = None
    kept_rows: Array | None = None  #: marks among all rows, if some were dropped
    #: None where the user has no options for it, as in a file of weights.
    cleaning: Cleaning | None = None

    def set_columns(self, places: list[int], names: list[str] | None, has_target: bool = False) -> None:
        self.places, self._labels, self.has_target = places, names, has_target
        self.names, self._width = names and names[: len(places) - has_target], len(places) - has_target

    @property
    def width(self) -> int:
        return self._width

    @property
    def target_name(self) -> str | None:
        return self._labels[-1] if self._labels and self.has_target else None

    @property
    def classes(self) -> list[str] | None:
        """The two labels that the `response` stands for, if the target is text."""
        return self.encoding.levels.get(self.encoding.features) if self.encoding else None

    def subset(self, kept: Sequence[int], target: int | None = None, cleaning: Cleaning | None = None) -> Self:
        """Some columns, and one more as the `response`."""
        table, used = copy.copy(self), [*kept, *([] if target is None else [target])]
        table.set_columns(
            [self.places[k] for k in used], self.names and [self.names[k] for k in used], target is not None
        )
        table.cleaning, table._height = cleaning, None
        return table

    def where(self, j: int) -> str:
        return f"column {self.places[j] + 1}" + (f" ({self._labels[j]})" if self._labels else "")

    def adopt(self, group: Group, profiles: Callable[[], list[Profile]]) -> Encoding:
        """Work out the encoding on rank 0, which has the `profiles`, or refuse. Collective."""
        places, encoding = [f"column {place + 1}" for place in self.places], None
        with group.together():
            if group.is_root:
                names = self._labels or places
                encoding = Encoding(names, places, self.has_target, profiles(), self.cleaning or Cleaning())
        told: Encoding = group.tell(encoding)
        outputs = [name for j in told.used if j < told.features for name in told.outputs(j)]
        self.encoding, self._width = told, len(outputs)
        if self._labels or outputs != places[: told.features]:
            self.names = outputs
        return told

    def report_cleaning(self) -> None:
        for note in self.encoding.notes(self._dropped_rows()) if self.encoding else ():
            self.note(note)

    def record(self) -> dict[str, Any] | None:
        """What was done to the table, to store with a result."""
        if not self.encoding or not self.cleaning or (self.cleaning.refuses and not self.classes):
            return None
        return {**self.encoding.learnt(), "dropped_rows": self._dropped_rows()}

    def _dropped_rows(self) -> int:
        return 0 if self.kept_rows is None else int(np.count_nonzero(~self.kept_rows))
