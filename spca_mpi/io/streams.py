"""Opening files: compression and text encodings, both told by content."""

import bz2
import codecs
import gzip
import io
import lzma
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, AnyStr

from spca_mpi.core.errors import InputError

#: In bytes. That holds a row of ten million numbers at full precision.
LONGEST_LINE = 2**28
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class File:
    """A file that can be opened again and again, decompressed."""

    def __init__(self, path: Path, opener: Any = None) -> None:
        self.path, self._opener = path, opener
        if opener is None:
            with open(path, "rb") as stream:
                head = stream.read(6)
            self._opener = next((codec for magic, codec in _COMPRESSIONS.items() if head.startswith(magic)), None)
        self.plain = self._opener is None

    def open(self) -> IO[bytes]:
        return open(self.path, "rb", buffering=0) if self.plain else self._opener(self.path)

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def encoding(self) -> str | None:
        """The encoding that a byte-order mark or a pattern of zero bytes shows; None if this is not text."""
        head = self.head()
        for mark, encoding in _MARKS.items():
            if head.startswith(mark):
                return encoding
        if b"\0" not in head:
            return "utf-8"
        for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
            if high.count(0) > 0.6 * len(high) and low.count(0) < 0.05 * len(low):
                return encoding
        return None

    def is_legacy_text(self) -> bool:
        """Whether the start of the text is in some code page, rather than in Unicode."""
        try:
            codecs.getincrementaldecoder("utf-8")().decode(self.head(2**16))
        except UnicodeDecodeError:
            return self.encoding() == "utf-8"
        return False

    def lines(self, encoding: str | None = None) -> Iterator[str]:
        """The text, with any line ends. A line that is not UTF-8 is read as Windows-1252 unless `encoding` says."""
        found = self.encoding()
        encoding = found if found != "utf-8" or not encoding else encoding
        raw: Any = self.open()
        yield from decoded(io.BufferedReader(raw) if self.plain else raw, encoding)


def decoded(stream: IO[bytes], encoding: str | None) -> Iterator[str]:
    """The lines of a stream, as `File.lines` gives them."""
    with io.TextIOWrapper(stream, encoding, "surrogateescape") as text:
        while line := next_line(text):
            if not line.isascii():
                line = _repaired(line).replace("\ufeff", "")
            yield line.rstrip("\x1a")


def next_line(stream: IO[AnyStr]) -> AnyStr:
    """The stream's next line, or the rest of the present one; empty at the end."""
    line = stream.readline(LONGEST_LINE + 1)
    require_short(len(line))
    return line


def require_short(length: int) -> None:
    if length > LONGEST_LINE:
        raise InputError(
            f"it has a line of over {LONGEST_LINE >> 20} MiB, which is the limit. If it is a matrix, put each row on a "
            "line of its own, or save it as .npy or HDF5"
        )


def _repaired(line: str) -> str:
    raw = line.encode("utf-8", "surrogateescape")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def require_version(found: int, latest: int) -> None:
    """Refuse a stored format that is newer than this release knows."""
    if found > latest:
        raise InputError(f"it has format version {found}, from a later release of spca-mpi")


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except MemoryError as error:
        raise InputError(f"{path}: it does not fit in memory" + (f" ({error})" if str(error) else "")) from None
    except Exception as error:
        raise InputError(f"{path}: it is damaged or cut off ({str(error) or type(error).__name__})") from None
