"""What the user, and the run that new rows are for, say about a file's spelling."""

from dataclasses import dataclass, field
from functools import cached_property

from spca_mpi.io.tables import spelling
from spca_mpi.io.tables.schema import Schema

_STARTS_A_NUMBER = "0123456789+-."


@dataclass(frozen=True)
class TextOptions:
    """Readers add what they decided on their own to `notes`."""

    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    totals: bool | None = None
    delimiter: str | None = None
    infinite: bool = False  #: whether a number may be
    blank_is_missing: bool = False  #: whether a blank line is a missing value, in a table of one column
    known_names: tuple[str, ...] = ()  #: columns that the user has named, which marks their row as the header
    run: Schema | None = None  #: for new rows, that of the fitted file. It settles what they leave open
    notes: list[str] = field(default_factory=list)
    about: str = ""  #: what notes open with

    def note(self, text: str) -> None:
        self.notes.append(self.about + text)

    @cached_property
    def known_keys(self) -> frozenset[str]:
        """Of the `known_names` that no number could be mistaken for."""
        return frozenset(spelling.name_key(name) for name in self.known_names if name[:1] not in _STARTS_A_NUMBER)

    def count_known(self, cells: list[str]) -> int:
        """How many of those are among these cells."""
        words = (cell for cell in cells if cell[:1] not in _STARTS_A_NUMBER)
        return len(self.known_keys.intersection(map(spelling.name_key, words))) if self.known_keys else 0
