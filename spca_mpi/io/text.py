"""A matrix in a text file, whose shape is known only once it is parsed.

In a `survey`, each rank parses its own part of the file. It keeps what it parsed, within a budget, until the ranks
know where their rows belong and can hand each other their columns. What is past the budget is parsed a second time.
Ranks that own rows own those that they have parsed.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.io.pieces import Piece
from spca_mpi.io.segments import Lines
from spca_mpi.io.streams import reading
from spca_mpi.io.surveyed import Surveyed

SEGMENT_BYTES = 2**23
#: What a rank keeps of its parsed part.
KEPT_BYTES = 96 * 2**20


class Parsed(NamedTuple):
    """A segment's rows."""

    values: Any
    size: int  #: bytes of memory
    response: Array  #: what each row has beside the matrix
    skipped: list[int]  #: the lines that are comments, or have only empty cells
    cells: Any = None  #: what else `Text.count` needs


@dataclass
class _Part:
    """What a rank has seen of its part. Lines count from its first, which is 0."""

    index: int
    count: int  #: of the parts
    rows: int = 0
    lines: int = 0
    kept: list[Any] = field(default_factory=list)  #: the first segments' values
    is_kept: bool = True  #: whether those are all
    responses: list[Array] = field(default_factory=list)
    skipped: int = 0
    first_skipped: int = 0
    fault: tuple[bytes, Exception] | None = None  #: a segment that could not be parsed, which starts at `lines`
    is_whole: bool = True  #: whether it ends outside quotation marks


class Text(Surveyed):
    def __init__(self, segments: Lines) -> None:
        self.segments, self.divisible = segments, segments.divisible

    @abstractmethod
    def parse(self, segment: bytes, first_line: int) -> Parsed:
        """Raises an `InputError` that names the line."""

    def survey(self, group: Group, first: int) -> None:
        part = self._parse_part(group, first)
        if self.divisible and group.spans(part.is_whole)[0].low == 0:  # some part began in the middle of a cell
            self.divisible = False
            part = self._parse_part(group, first)
        before, total = group.sum_before("setup", (part.rows, part.lines, part.skipped))
        (self.first_row, lines_before, skipped_before), (height, _, skipped) = before.tolist(), total.tolist()
        self.first_line = first_line = self.segments.first_line + lines_before
        with group.together(), reading(self.segments.path):
            if part.fault:
                segment, error = part.fault
                self.parse(segment, first_line + part.lines)
                raise error
        (span,) = group.spans(first_line + part.first_skipped if part.skipped and not skipped_before else None)
        self.skipped = (skipped, int(span.low)) if skipped else None  #: the number of such lines, and the first
        responses = np.concatenate([np.empty(0), *(response.ravel() for response in part.responses)])
        self.rows = slice(self.first_row, self.first_row + part.rows) if self.by_rows else slice(0, height)
        self._response = self.for_own_rows(group, responses)
        self._part, self._height = part, height
        part.responses = []

    def for_own_rows(self, group: Group, found: Array) -> Array:
        """What the ranks have `found` for the rows of their parts, for this rank's `rows`. Collective."""
        return found if self.by_rows else group.announce(group.collect("setup", found))

    def pieces(self, columns: slice) -> Iterator[Piece]:
        self.require_survey()
        return self.part(0, 1)

    def block(self, rows: slice, columns: slice) -> Iterator[Piece]:
        return self.part(self._part.index, self._part.count) if self.by_rows else self.pieces(columns)

    def part(self, index: int, count: int) -> Iterator[Piece]:
        """The part that this rank has surveyed. What was kept is given up on the way."""
        kept, is_kept, row = self._part.kept[::-1], self._part.is_kept, self.first_row
        self._part.kept, self._part.is_kept = [], False
        for segment in [b""] * len(kept) if is_kept else self.segments.read(index, count):
            values = kept.pop() if kept else self.parse(segment, 1).values
            yield Piece(row, 0, values)
            row += values.shape[0]

    def _parse_part(self, group: Group, first: int) -> _Part:
        index, count = group.rank - first, group.size - first if self.divisible else 1
        part, room = _Part(index, count), KEPT_BYTES
        self.begin_part(alone=group.size == 1)
        with group.together(), reading(self.segments.path):
            for segment in self.segments.read(index, count) if 0 <= index < count else ():
                part.is_whole &= count == 1 or self.segments.is_whole(segment)
                try:
                    parsed = self.parse(segment, part.lines + 1)
                except Exception as error:  # it is parsed again once the number of its first line is known
                    part.fault = (segment, error)
                    break
                self.count(parsed)
                room -= parsed.size
                part.is_kept &= room >= 0
                part.kept += [parsed.values] * part.is_kept
                part.responses.append(parsed.response)
                if parsed.skipped and not part.skipped:
                    part.first_skipped = parsed.skipped[0] - 1
                part.skipped += len(parsed.skipped)
                part.rows += parsed.values.shape[0]
                part.lines += segment.count(b"\n")
        self.segments.number_lines(group)
        return part

    def begin_part(self, alone: bool) -> None:
        """Called before this rank parses its part."""

    def count(self, parsed: Parsed) -> None:
        """Called once for each segment of the part."""
