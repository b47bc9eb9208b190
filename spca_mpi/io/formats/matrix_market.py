"""Matrix Market. SciPy parses it, a batch of lines at a time under a header made for the batch."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import scipy.io

from spca_mpi.core.errors import InputError
from spca_mpi.io.pieces import Piece
from spca_mpi.io.sources import PIECE, Source
from spca_mpi.io.streams import File

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_FIELDS = {
    "unsigned-integer": [r"\+?\d+"],
    "pattern": [],
    "integer": [r"[-+]?\d+"],
    "real": [_NUMBER],
    "double": [_NUMBER],
    "complex": [_NUMBER] * 2,
}


def recognises(file: File) -> bool:
    first = next((line for line in file.lines() if line.strip()), "")
    return "%matrixmarket" in first.lower()


class MatrixMarket(Source):
    def __init__(self, file: File) -> None:
        self.file = file
        banner = next(line for line in file.lines() if line.strip()).lower().split()
        _, sizes = next(self._lines(), (0, ""))
        if len(banner) != 5 or banner[3] not in _FIELDS or not re.fullmatch(r"\d+(\s+\d+){1,2}", sizes):
            raise InputError("its Matrix Market header is not valid")
        _, _, self.layout, self.field, self.symmetry = banner
        rows, columns, *entries = map(int, sizes.split())
        self.shape, self.sparse = (rows, columns), self.layout == "coordinate"
        self.dtype = np.dtype(complex if self.field == "complex" else float)
        triangle = rows * (rows - 1 if self.symmetry == "skew-symmetric" else rows + 1) // 2
        self.entries = entries[0] if entries else rows * columns if self.symmetry == "general" else triangle
        # SciPy stops quietly at a stray character, and would read 1,5 as 1.
        self._valid = re.compile(r"\s+".join([r"\d+"] * (2 * self.sparse) + _FIELDS[self.field]), re.IGNORECASE)

    def pieces(self, columns: slice) -> Iterator[Piece]:
        height, width = self.shape
        if self.sparse:
            for batch in self._batches(PIECE // 4):
                piece = self._parse(f"{height} {width} {len(batch)}", self.symmetry, batch)
                piece.sum_duplicates()
                yield Piece(0, 0, piece)
        elif self.symmetry == "general":
            band = max(PIECE // 4 // max(height, 1), 1)
            for number, batch in enumerate(self._batches(band * height)):
                yield Piece(0, number * band, self._parse(f"{height} {len(batch) // height}", "general", batch))
        else:
            self.require_fit()
            for batch in self._batches(self.entries):
                yield Piece(0, 0, self._parse(f"{height} {width}", self.symmetry, batch))

    def _lines(self) -> Iterator[tuple[int, str]]:
        numbered = ((number, line.strip()) for number, line in enumerate(self.file.lines(), 1))
        return ((number, line) for number, line in numbered if line and line[0] != "%")

    def _batches(self, size: int) -> Iterator[list[str]]:
        lines, seen = islice(self._lines(), 1, None), 0
        while True:
            batch = list(islice(lines, size))
            seen += len(batch)
            if seen > self.entries or (len(batch) < size and seen < self.entries):
                found = "more" if seen > self.entries else f"{seen}: it is cut off"
                raise InputError(f"its header claims {self.entries} entries, and it has {found}")
            if not batch:
                return
            for number, line in batch:
                if not self._valid.fullmatch(line):
                    raise InputError(f"line {number} is not a {self.field} Matrix Market entry: {line[:60]!r}")
            yield [line for _, line in batch]

    def _parse(self, sizes: str, symmetry: str, lines: list[str]) -> Any:
        field = "real" if self.field == "unsigned-integer" else self.field
        header = f"%%MatrixMarket matrix {self.layout} {field} {symmetry}\n{sizes}\n"
        text = header + "\n".join(lines).replace("+", "") + "\n"
        try:
            return scipy.io.mmread(io.BytesIO(text.encode()), spmatrix=False).astype(self.dtype)
        except (ValueError, OverflowError) as error:
            raise InputError(f"an entry does not fit its header: {str(error).rpartition(': ')[2]}") from None
