"""LIBSVM (svmlight) text: a label and index:value pairs on each line. scikit-learn parses it, in batches."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError, optional
from spca_mpi.io.sources import PIECE, InMemory, Piece, Source
from spca_mpi.io.streams import File
from spca_mpi.runtime import memory

_LINE = re.compile(r"\s*[-+.,\deE]+(\s+qid:\d+)?\s+-?\d+:[^\s:]+(\s|$)")
#: Memory that a solver needs for each column, stored entries apart.
BYTES_PER_COLUMN = 120


def recognises(file: File) -> bool:
    return any(_LINE.match(line) for line in islice(file.lines(), 50))


def read(file: File) -> dict[str, Source]:
    matrix = _Libsvm(file)
    return {"A": matrix, "b": InMemory(matrix.labels)}


class _Libsvm(Source):
    """Indices count from 1, unless a 0 occurs. The width is the largest index."""

    sparse, dtype = True, np.dtype(float)

    def __init__(self, file: File) -> None:
        self.file = file
        labels, counts = [], np.zeros(1, np.int64)
        for matrix, batch_labels in self._batches():
            labels.append(batch_labels)
            if matrix.shape[1] > len(counts):
                _require_fit(matrix.shape[1] - 1)
                counts = np.append(counts, np.zeros(matrix.shape[1] - len(counts), np.int64))
            np.add.at(counts, matrix.indices, 1)
        self.labels, self.first = np.concatenate(labels), int(counts[0] == 0)
        self._counts = counts[self.first :]
        self.shape = (len(self.labels), len(self._counts))

    def column_counts(self) -> Array:
        return self._counts

    def pieces(self, columns: slice) -> Iterator[Piece]:
        row = 0
        for matrix, _ in self._batches():
            yield Piece(row, 0, matrix[:, self.first :])
            row += matrix.shape[0]

    def _batches(self) -> Iterator[tuple[Any, Array]]:
        batch, size, first = [], 0, 1
        for number, line in enumerate(self.file.lines(), 1):
            batch.append(line)
            size += len(line)
            if size > 8 * PIECE:
                yield _parse(batch, first)
                batch, size, first = [], 0, number + 1
        if batch:
            yield _parse(batch, first)


def _parse(lines: list[str], first: int) -> tuple[Any, Array]:
    """Lines from number `first` on. On an error, halve them until the line is found."""
    load = optional("sklearn.datasets", "reading LIBSVM files").load_svmlight_file
    try:
        text = "".join(lines).replace("\xa0", " ").replace("\u2212", "-")
        return load(io.BytesIO(text.encode()), zero_based=True)
    except (ValueError, OverflowError) as error:
        if len(lines) > 1:
            _parse(lines[: len(lines) // 2], first)
            _parse(lines[len(lines) // 2 :], first + len(lines) // 2)
        _require_fit(max(map(int, re.findall(r"(?<=\s)(\d+):", lines[0])), default=0))
        raise InputError(f"line {first} is not valid LIBSVM: {error}") from None


def _require_fit(index: int) -> None:
    memory.fits(f"its column index {index}", BYTES_PER_COLUMN * index)
