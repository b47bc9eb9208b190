"""The people of a ``.fam`` or ``.psam`` file, in the order of the calls."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.streams import File, reading

FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX", "PHENO1")


@dataclass(frozen=True)
class People:
    path: Path
    ids: list[tuple[str, str]]  #: FID and IID. The FID is empty if the file has none
    founders: Array  #: marks on those with no parent listed

    @cached_property
    def by_pair(self) -> dict[tuple[str, str], int]:
        return {pair: place for place, pair in enumerate(self.ids)}

    @cached_property
    def by_iid(self) -> dict[str, int]:
        return {iid: place for place, (_, iid) in enumerate(self.ids)}

    @cached_property
    def shared_iids(self) -> set[str]:
        """Those that several families have."""
        return {iid for iid, count in Counter(iid for _, iid in self.ids).items() if count > 1}

    def name(self, place: int) -> str:
        return repr(" ".join(self.ids[place]).strip())

    def require_same(self, other: "People") -> None:
        if other.ids == self.ids:
            return
        pairs = zip(self.ids, other.ids, strict=False)
        place = next((place for place, (one, two) in enumerate(pairs) if one != two), None)
        difference = f"they have {len(self.ids):,} and {len(other.ids):,}"
        if place is not None:
            difference = f"person {place + 1} is {self.name(place)} and {other.name(place)}"
        raise InputError(f"{self.path} and {other.path} must list the same people in the same order, but {difference}")


def read_people(path: Path) -> People:
    names, ids, founders, first_lines = list(FAM_COLUMNS[:5]), [], [], dict[tuple[str, str], int]()
    with reading(path):
        for number, line in enumerate(File(path).lines(), 1):
            cells = line.split()
            if line.startswith(("#FID", "#IID")):
                names = line[1:].split()
            if not cells or line.startswith("#"):
                continue
            if len(cells) < len(names):
                raise InputError(f"line {number} has {len(cells)} of the columns {', '.join(names)}")
            person = dict(zip(names, cells, strict=False))
            pair = (person.get("FID", ""), person["IID"])
            if first_lines.setdefault(pair, number) != number:
                name = " ".join(pair).strip()
                raise InputError(f"the ID {name!r} is repeated, on lines {first_lines[pair]} and {number}")
            ids.append(pair)
            founders.append(person.get("PAT", "0") == person.get("MAT", "0") == "0")
        if not ids:
            raise InputError("it lists no people")
    return People(path, ids, np.array(founders))
