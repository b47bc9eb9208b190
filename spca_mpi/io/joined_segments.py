"""The lines of several part files, as if they were those of one."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.io.parts import part_names
from spca_mpi.io.segments import Lines, Segments
from spca_mpi.io.streams import reading


class JoinedSegments(Lines):
    """The ranks share the bytes equally. A file that cannot be divided goes to the rank that has its middle."""

    first_line, divisible = 1, True

    def __init__(self, path: Path, files: list[Segments]) -> None:
        self.path, self.files, self.quoted = path, files, files[0].quoted
        self._names = part_names([file.path for file in files])
        self._edges = np.cumsum([0, *(file.length() for file in files)]).tolist()
        self._lines_read = np.zeros(len(files), np.int64)
        self._lines_before = np.zeros(len(files), np.int64)

    def read(self, index: int, count: int) -> Iterator[bytes]:
        self._lines_read[:] = 0
        low, high = (self._edges[-1] * edge // count for edge in (index, index + 1))
        for number, file in enumerate(self.files):
            with reading(file.path):
                for segment in filter(None, self._between(number, low, high)):
                    segment = segment if segment.endswith(b"\n") else segment + b"\n"
                    self._lines_read[number] += segment.count(b"\n")
                    yield segment

    def most_bytes(self) -> float:
        return sum(file.most_bytes() + 1 for file in self.files)

    def number_lines(self, group: Group) -> None:
        lines = group.allreduce("setup", self._lines_read)
        self._lines_before, self._lines_read = lines.cumsum() - lines, np.zeros_like(lines)

    def place(self, line: int) -> str:
        before = max(line - self.first_line, 0)
        number = int(self._lines_before.searchsorted(before, "right")) - 1
        return f"{self.files[number].first_line + before - self._lines_before[number]} of {self._names[number]}"

    def _between(self, number: int, low: int, high: int) -> Iterator[bytes]:
        file, (start, stop) = self.files[number], self._edges[number : number + 2]
        if file.divisible and max(low, start) < min(high, stop):
            yield from file.between(max(low, start) - start, min(high, stop) - start)
        elif not file.divisible and low <= (start + stop) // 2 < high:
            yield from file.read(0, 1)
