"""Text tables whose rows start with a person's ID: phenotypes, covariates, and lists of people.

Rows are joined to the genotypes by FID and IID, or by IID alone. Such a file may have thousands of columns, so only the
wanted ones are kept.
"""

import csv
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.containers import listed
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.rows import Row
from spca_mpi.io.genotypes.people import FAM_COLUMNS, People
from spca_mpi.io.streams import File, reading
from spca_mpi.io.tables import spelling

_DELIMITERS = ("\t", ";", ",", "|", " ")
#: The lines from which the delimiter and the header are told.
_SAMPLE = 50
#: Columns that say who someone is.
_IDENTIFYING = ("fid", "iid", "sid", "pat", "mat")


class KeyedTable:
    """Building one reads the IDs.

    Attributes
    ----------
    names
        Of the columns after the IDs. Without a header they are numbers, from 1.
    listed
        Marks on the people who have a row.
    strangers
        The number of rows that belong to none of the people.
    """

    def __init__(self, path: Path, people: People, text: TextOptions, is_list: bool = False) -> None:
        self.path, self.people, self.text, self._is_list = path, people, text, is_list
        with reading(path):
            self._file = File(path)
            if self._file.encoding() is None:
                raise InputError("it is not a text table; save it with tabs or commas between the columns")
            self.delimiter = _delimiter(list(islice(self._lines(), _SAMPLE)))
            sample = list(islice(self._rows(), _SAMPLE))
            if not sample:
                raise InputError("it is empty")
            header = next((row for row in sample if "iid" in map(spelling.name_key, row.cells)), None)
            if header and all(len(_trimmed(row.cells)) == len(header.cells) + 1 for row in sample[-2:]):
                header = header._replace(cells=["", *header.cells])  # R's write.table names no column of row names
            self._fid, self._iid, self._person_on = self._join(header)
            header = header or self._header_in(sample)
        joined = [row for row in sample if row.line in self._person_on] or sample[-1:]
        self._width = max(len(_trimmed(row.cells)) for row in ([header] if header else joined))
        names = header.cells if header else FAM_COLUMNS if path == people.path else ()
        self._columns = self._named_columns([name.lstrip("#") for name in names])
        self.names = [name for name, _ in self._columns]
        self.strangers -= sum(row.line <= header.line for row in sample) if header else 0
        self.listed = np.zeros(len(people.ids), bool)
        self.listed[list(self._person_on.values())] = True

    def find(self, wanted: str) -> list[int]:
        """Places among the `names`, of names or numbers that commas separate."""
        return [self._find(name.strip()) for name in ([wanted] if wanted in self.names else wanted.split(","))]

    def cells(self, places: list[int]) -> list[list[str]]:
        """For each of these columns, each person's cell; empty for those who are not listed."""
        columns, stored = [[""] * len(self.people.ids) for _ in places], [self._columns[place][1] for place in places]
        with reading(self.path):
            for line, cells in self._rows():
                if (person := self._person_on.get(line)) is None:
                    continue
                if len(cells) < self._width or any(cells[self._width :]):
                    raise InputError(f"line {line} has {len(cells)} cells, and the table has {self._width} columns")
                for column, place in zip(columns, stored, strict=True):
                    column[person] = cells[place]
        return columns

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(self._file.lines(self.text.encoding), 1):
            is_comment = line.startswith("#") and "iid" not in line.lower()
            if line.strip() and not is_comment and not line.lower().lstrip('"').startswith("sep="):
                yield number, line

    def _rows(self) -> Iterator[Row]:
        rows = (Row(number, _split(line, self.delimiter)) for number, line in self._lines())
        return (row for row in rows if any(row.cells))

    def _join(self, header: Row | None) -> tuple[int | None, int, dict[int, int]]:
        """The places of FID and IID, and the person on each line that has one.

        Without a header that names them, they are where most people are found.
        """
        names = [spelling.name_key(name) for name in header.cells] if header else []
        ways: list[tuple[int | None, int]] = [(0, 1), (None, 0), (None, 1)]
        if header:
            ways = [(names.index("fid") if "fid" in names else None, names.index("iid"))]
        reach = max(1 + max(fid or 0, iid) for fid, iid in ways)
        keys = {line: (cells + [""] * reach)[:reach] for line, cells in self._rows()}
        fid, iid, found = max(((*way, self._found(keys, *way)) for way in ways), key=lambda way: _count(way[2]))
        has_fids = self.people.ids[0][0] != ""
        if fid is None and iid == 1 and has_fids and 2 * _count(by_pair := self._found(keys, 0, 1)) > _count(found):
            fid, found = 0, by_pair
        if not found and fid is not None and (found := self._found(keys, None, iid)):
            if has_fids:
                self.text.note(f"{self.path}: its FIDs are not those of {self.people.path.name}, so IIDs alone join")
            fid = None
        if not found:
            last = " ".join(list(keys.values())[-1]).strip()
            raise InputError(
                f"it has no people in common with {self.people.path}: its last line starts with {last!r}, "
                f"and that file's IDs are such as {self.people.name(0)}"
            )
        self._require_unique(found, by_iid=fid is None)
        self.strangers = len(keys) - len(found)
        return fid, iid, found

    def _found(self, keys: dict[int, list[str]], fid: int | None, iid: int) -> dict[int, int]:
        if fid is None:
            places = {line: self.people.by_iid.get(cells[iid]) for line, cells in keys.items()}
        else:
            places = {line: self.people.by_pair.get((cells[fid], cells[iid])) for line, cells in keys.items()}
        return {line: place for line, place in places.items() if place is not None}

    def _require_unique(self, found: dict[int, int], by_iid: bool) -> None:
        first_lines: dict[int, int] = {}
        for line, place in found.items():
            iid = self.people.ids[place][1]
            if by_iid and iid in self.people.shared_iids:
                raise InputError(f"the IID {iid!r} is repeated in {self.people.path}, so this file needs its FIDs too")
            if first_lines.setdefault(place, line) != line and not self._is_list:
                name = self.people.name(place)
                raise InputError(f"the ID {name} is repeated, on lines {first_lines[place]} and {line}")

    def _header_in(self, sample: list[Row]) -> Row | None:
        """The first full row, if it is nobody's and holds no numbers."""
        width = Counter(len(_trimmed(row.cells)) for row in sample).most_common(1)[0][0]
        row = next(row for row in sample if len(_trimmed(row.cells)) == width)
        has_names = row.line not in self._person_on and all(map(spelling.is_text, row.cells[self._iid + 1 : width]))
        return row if (has_names if self.text.header is None else self.text.header) else None

    def _named_columns(self, header: list[str]) -> list[tuple[str, int]]:
        """Each one's name, and its place in the file."""
        if not header:
            return [(str(place - self._iid), place) for place in range(self._iid + 1, self._width)]
        is_keyed_by_name = "iid" in map(spelling.name_key, header)
        return [
            (spelling.tidy(name), place)
            for place, name in enumerate(header[: self._width])
            if name and spelling.name_key(name) not in _IDENTIFYING and (is_keyed_by_name or place > self._iid)
        ]

    def _find(self, name: str) -> int:
        matches = spelling.places_named(self.names, name)
        if len(matches) > 1:
            raise InputError(f"{self.path}: several columns are named {name!r}")
        if matches:
            return matches[0]
        if name.lstrip("-").isdecimal() and 0 < abs(int(name)) <= len(self.names):
            return int(name) - 1 if int(name) > 0 else len(self.names) + int(name)
        raise InputError(f"{self.path}: it has no column {name!r}. After the IDs it has {listed(self.names) or 'none'}")


def listed_people(path: Path, people: People, text: TextOptions) -> Array:
    """Marks on those whom a list names."""
    return KeyedTable(path, people, text, is_list=True).listed


def _count(found: dict[int, int]) -> int:
    """Of different people. Cases and controls coded 1 and 2 may well be IDs too, but only two."""
    return len(set(found.values()))


def _delimiter(lines: list[tuple[int, str]]) -> str:
    """That which cuts most lines alike, and then into most cells."""

    def merit(delimiter: str) -> tuple[bool, int, int]:
        widths = Counter(len(_split(line, delimiter)) for _, line in lines)
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        return width > 1, count, width

    return max(_DELIMITERS, key=merit)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    """Without empty ones at the end."""
    return cells[: max(place for place, cell in enumerate(cells) if cell) + 1]
