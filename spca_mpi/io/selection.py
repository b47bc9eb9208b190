"""The part of a stored matrix that is A: without dropped rows, and without the indicators that only those had."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array
from spca_mpi.io.pieces import Piece
from spca_mpi.io.sources import Source, Subset, Transposed


class Selection(NamedTuple):
    """One rank works it out, and each applies it to its own view of the file."""

    transpose: bool
    rows: Array | None  #: marks on those that are kept, unless that is all
    columns: Array | None  #: the places of those that are kept, unless that is all

    def of(self, source: Source) -> Source:
        if self.transpose:
            source = source.source if isinstance(source, Transposed) else Transposed(source)
        if self.columns is not None:
            source = Subset(source, self.columns)
        return source if self.rows is None else _KeptRows(source, self.rows)


class _KeptRows(Source):
    def __init__(self, source: Source, marks: Array) -> None:
        self.source, self.marks = source, marks
        self.shape = (int(marks.sum()), source.shape[1])
        self.dtype, self.sparse = source.dtype, source.sparse
        self.names, self.divisible = source.names, source.divisible

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return axis == 1 and self.source.reads_alone(count)

    def column_counts(self) -> Array:
        """At most so many, which is all that a rank needs to make room."""
        return self.source.column_counts()

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return kept_rows_of(self.source.part(index, count), self.marks)

    def pieces(self, columns: slice) -> Iterator[Piece]:
        return kept_rows_of(self.source.pieces(columns), self.marks)


def kept_rows_of(pieces: Iterable[Piece], marks: Array) -> Iterator[Piece]:
    """The marked rows, moved up to close the gaps."""
    kept_before = np.append(0, np.cumsum(marks))
    for row, column, values in pieces:
        kept = marks[row : row + values.shape[0]].nonzero()[0]
        if len(kept):
            values = values.tocsc() if scipy.sparse.issparse(values) else values
            yield Piece(int(kept_before[row]), column, values[kept])
