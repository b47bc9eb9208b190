"""What each column of a matrix is for: a feature, a target, the weights or the offset."""

import re
from dataclasses import dataclass, field

from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import listed
from spca_mpi.io.sources import Source
from spca_mpi.io.tables.schema import VECTORS, Column, Role
from spca_mpi.io.tables.spelling import places_named


@dataclass
class Roles:
    """Places among the columns of a matrix."""

    vectors: dict[Role, list[int]] = field(default_factory=dict)
    excluded: list[int] = field(default_factory=list)
    #: In the order of x. None stands for all that are left, in their own order.
    chosen: list[int] | None = None
    #: What is known of some uses of columns, by their roles and places.
    known: dict[tuple[Role, int], Column] = field(default_factory=dict)

    @property
    def takes_all(self) -> bool:
        return self.chosen is None and not self.vectors and not self.excluded

    def features(self, width: int) -> list[int]:
        if self.chosen is not None:
            return self.chosen
        others = {*self.excluded, *(place for places in self.vectors.values() for place in places)}
        return [place for place in range(width) if place not in others]

    def columns(self, width: int, names: list[str] | None) -> list[Column]:
        """The uses of a table's columns, the features first."""
        uses = [(Role.FEATURE, place) for place in self.features(width)]
        uses += [(role, place) for role in VECTORS for place in self.vectors.get(role, ())]
        columns = []
        for role, place in uses:
            plain = Column(place, names[place] if names else None, role)
            columns.append(self.known.get((role, place), plain)._replace(place=place, name=plain.name))
        return columns


def split_names(source: Source, text: str) -> list[str]:
    """Names separated by commas, unless the whole text is a name."""
    return [text] if text in (source.names or ()) else [name.strip() for name in text.split(",")]


def find_columns(source: Source, text: str) -> list[int]:
    return [find_column(source, name) for name in split_names(source, text)]


def find_column(source: Source, name: str) -> int:
    """A column by its name; or by its number, counting from 1, or from −1 at the end."""
    names, width = source.names or [], source.width
    matches = places_named(names, name)
    if len(matches) > 1:
        numbers = listed([str(place + 1) for place in matches])
        raise InputError(f"columns {numbers} are all named {name!r}; give a number")
    if matches:
        return matches[0]
    if re.fullmatch(r"-?[0-9]+", name) and 0 < abs(int(name)) <= width:
        return int(name) - 1 if int(name) > 0 else width + int(name)
    known = f"its columns are {listed(names)}" if names else f"it has no header, so give a number from 1 to {width}"
    raise InputError(f"it has no column {name!r}: {known}")
