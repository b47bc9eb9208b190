"""A text file's lines in segments of a few megabytes, of which each rank can read its own."""

import codecs
import io
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

from spca_mpi.comm.group import Group
from spca_mpi.io.streams import LONGEST_LINE, File, next_line, require_short

#: A segment grows to at most this many times its size while it waits for a closing quotation mark.
_PATIENCE = 4
#: The last line is looked for in so many bytes at first. Lines of nothing but those are empty.
_TAIL, _PADDING = 2**12, b' \t\r\n,;|"\x1a'
#: As a `Segments.footer`, this leaves out the last line whatever it is.
ANY_LINE = re.compile(b"")


class Lines(ABC):
    """The lines from number `first_line` on, as UTF-8. With `quoted`, a line end in quotation marks ends no segment."""

    path: Path
    first_line: int
    quoted: bool
    #: Whether a rank can start in the middle. It cannot tell if it is within quotation marks there: see `is_whole`.
    divisible: bool
    #: The last line is left out if it matches this. The ranks that have read then have it as `left_out`.
    footer: re.Pattern[bytes] | None = None
    left_out = b""

    @abstractmethod
    def read(self, index: int, count: int) -> Iterator[bytes]:
        """The segments of one of `count` equal parts."""

    @abstractmethod
    def most_bytes(self) -> float:
        """Of all the lines. It is infinite for compressed ones."""

    def is_whole(self, segment: bytes) -> bool:
        return not self.quoted or b'"' not in segment or segment.count(b'"') % 2 == 0

    def number_lines(self, group: Group) -> None:  # noqa: B027
        """Called once the ranks have each `read` their part, before any asks for a `place`. Collective."""

    def place(self, line: int) -> str:
        """What a message calls a line, after "line" or "row"."""
        return str(line)


class Segments(Lines):
    """Those of one file."""

    def __init__(self, file: File, encoding: str | None, first_line: int, size: int, quoted: bool) -> None:
        self.file, self.encoding, self.first_line, self.size, self.quoted = file, encoding, first_line, size, quoted
        self._start = None if encoding or file.encoding() not in ("utf-8", "utf-8-sig") else self._find_start()
        self.path, self.divisible = file.path, file.plain and self._start is not None

    def length(self) -> int:
        """The bytes of its lines if it is `divisible`, or else of the file."""
        return max(self._end() - (self._start or 0), 0) if self.divisible else self.path.stat().st_size

    def read(self, index: int, count: int) -> Iterator[bytes]:
        self.left_out = b""
        if not self.divisible:
            return self.between(0, 2**62)
        length = self.length()
        return self.between(length * index // count, length * (index + 1) // count)

    def most_bytes(self) -> float:
        return self.path.stat().st_size if self.file.plain else math.inf

    def has_footer(self) -> bool:
        """Of a `divisible` one."""
        return self._end() < self.path.stat().st_size

    def between(self, low: int, high: int) -> Iterator[bytes]:
        """The segments of the lines that begin in this range of its `length`."""
        pending, blocks = b"", self._recoded() if self._start is None else self._blocks(self._start, low, high)
        for block in blocks if self.divisible else self._without_footer(blocks):
            pending += block
            if self.is_whole(pending) or len(pending) > _PATIENCE * self.size:
                yield pending
                pending = b""
        if pending:
            yield pending

    def _open(self) -> IO[bytes]:
        return open(self.file.path, "rb") if self.file.plain else self.file.open()

    def _find_start(self) -> int | None:
        """None for lines that end in a bare carriage return."""
        head = self.file.head(2**16)
        if b"\r" in head[:-1].replace(b"\r\n", b"").rstrip(b"\r"):
            return None
        with self._open() as stream:
            skipped = sum(map(len, islice(stream, self.first_line - 1)))
        return skipped or len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)

    def _blocks(self, origin: int, low: int, high: int) -> Iterator[bytes]:
        start, stop = origin + low, origin + high
        with self._open() as stream:
            stream.seek(start - (low > 0))
            if low:
                start += len(stream.readline(min(stop - start, LONGEST_LINE) + 1)) - 1
            while start < stop and (block := stream.read(min(self.size, stop - start))):
                if not block.endswith(b"\n"):
                    block += next_line(stream)
                start += len(block)
                yield block

    def _end(self) -> int:
        size = self.file.path.stat().st_size
        if not self.footer:
            return size
        with self._open() as stream:
            length = _TAIL
            while True:
                stream.seek(start := max(size - length, 0))
                tail = stream.read()
                if not start or _last_line(tail):
                    return start + self._footer_start(tail)
                require_short(length)
                length *= 4

    def _without_footer(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        last = next(blocks, b"")
        for block in blocks:
            if block.strip(_PADDING):
                yield last
                last = b""
            last += block
        yield last[: self._footer_start(last)]

    def _footer_start(self, tail: bytes) -> int:
        start = _last_line(tail)
        if self.footer and self.footer.match(tail, start):
            self.left_out = tail[start:]
            return start
        return len(tail)

    def _recoded(self) -> Iterator[bytes]:
        block = io.BytesIO()
        for line in islice(self.file.lines(self.encoding), self.first_line - 1, None):
            block.write(line.encode())
            if block.tell() >= self.size:
                yield block.getvalue()
                block = io.BytesIO()
        yield block.getvalue()


def _last_line(text: bytes) -> int:
    """Where the last line that is not empty starts."""
    return text.rstrip(_PADDING).rfind(b"\n") + 1
