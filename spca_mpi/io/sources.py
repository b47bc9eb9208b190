"""Arrays that are still in their files.

A format's reader only has to give an array's shape, and yield it in `Piece`s of bounded size. Loading a
rank's columns or rows, transposing and converting are then the same for all formats. So that a job reads each byte
about once, a reader also says whether those can be read by themselves, or else whether the file can be read in parts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.pieces import Piece, clip, clip_rows, dense_from, entry_counts
from spca_mpi.runtime import memory

#: Entries in a piece.
PIECE = 2**19
#: A rank reads its own columns if they span so many grains, since those at their ends are read by a neighbour too.
_GRAINS = 8
#: Reads the entries [start, stop) of a stored vector.
Span = Callable[[int, int], Array]


class Source(ABC):
    """An array of any number of dimensions. `pieces` and `column_counts` are for matrices."""

    shape: tuple[int, ...]
    dtype: np.dtype
    sparse = False
    names: list[str] | None = None  #: of the columns
    by_name_only = False  #: whether it is taken only if the user names it
    divisible = False  #: whether `part` reads just that part of the file

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def width(self) -> int:
        return self.shape[1]

    @property
    def divisible_by_rows(self) -> bool:
        """Whether ranks that own rows can share the reading."""
        return self.divisible

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        """Whether so many neighbouring columns, or rows, can be read without much of the rest."""
        return False

    def part(self, index: int, count: int) -> Iterator[Piece]:
        """One of `count` sets of pieces that make up the matrix. Unless it is `divisible`, `count` is 1."""
        return self.pieces(slice(0, self.shape[1]))

    @abstractmethod
    def pieces(self, columns: slice) -> Iterator[Piece]:
        """Pieces that do not overlap, and cover at least these columns."""

    def block(self, rows: slice, columns: slice) -> Iterator[Piece]:
        """`pieces` that need cover no more than these rows."""
        return self.pieces(columns)

    def column_counts(self) -> Array:
        """How many entries each column of a sparse matrix stores."""
        return self.part_counts(0, 1)

    def part_counts(self, index: int, count: int) -> Array:
        """`column_counts` of one `part`."""
        return entry_counts(self.part(index, count), self.shape[1])

    def band_counts(self, rows: slice) -> Array:
        """`column_counts` of some rows."""
        return entry_counts(clipped_rows(self, rows), self.shape[1])

    def read(self) -> Array:
        """The whole array, dense."""
        self.require_fit()
        return dense_columns(self, slice(0, self.shape[1]), self.dtype)

    def leading(self, part: slice) -> Array:
        """A slice along the first axis, dense."""
        return self.read()[part].copy()

    def require_fit(self) -> None:
        memory.fits(f"an array of shape {self.shape}", math.prod(self.shape) * self.dtype.itemsize)

    def describe(self) -> str:
        return f"{'sparse ' * self.sparse}{' × '.join(map(str, self.shape)) or 'scalar'}"


class InMemory(Source):
    """An array that its parser reads whole."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.sparse = scipy.sparse.issparse(array)
        if self.sparse:
            self.array = scipy.sparse.csc_array(array)
            self.array.check_format()

    def pieces(self, columns: slice) -> Iterator[Piece]:
        yield Piece(0, columns.start, self.array[:, columns])

    def read(self) -> Array:
        return super().read() if self.sparse else self.array


class Unreadable(Source):
    """Stands in for an array that cannot be read, so that no other is taken for it. Its shape may be unknown, ()."""

    dtype = np.dtype(float)

    def __init__(self, reason: str, shape: tuple[int, ...] = ()) -> None:
        self.reason, self.shape = reason, shape

    def pieces(self, columns: slice) -> Iterator[Piece]:
        raise InputError(self.reason)

    def describe(self) -> str:
        return "not readable as numbers" if self.shape else self.reason


class Transposed(Source):
    def __init__(self, source: Source) -> None:
        self.source, self.shape, self.dtype, self.sparse = (source, source.shape[::-1], source.dtype, source.sparse)
        self.divisible = source.divisible

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.source.reads_alone(count, 1 - axis)

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return (Piece(piece.column, piece.row, piece.values.T) for piece in self.source.part(index, count))

    def pieces(self, columns: slice) -> Iterator[Piece]:
        return self.block(slice(0, self.shape[0]), columns)

    def block(self, rows: slice, columns: slice) -> Iterator[Piece]:
        return (Piece(piece.column, piece.row, piece.values.T) for piece in self.source.block(columns, rows))

    def read(self) -> Array:
        return self.source.read().T


class Seekable(Source):
    """A dense array in C order of which any rectangle can be read. Its transpose is one in Fortran order."""

    #: The rectangle that is read whole if any of it is: a chunk, or what the system reads ahead.
    grain = (1, 1)

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.divisible and (self.grain[axis] == 1 or count >= _GRAINS * self.grain[axis])

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return self._tiles(slice(0, self.shape[0]), slice(0, self.shape[1]), index, count)

    @abstractmethod
    def rectangle(self, rows: slice, columns: slice) -> Array:
        """Part of the array, with all axes after the first flattened."""

    def pieces(self, columns: slice) -> Iterator[Piece]:
        return self._tiles(slice(0, self.shape[0]), columns)

    def block(self, rows: slice, columns: slice) -> Iterator[Piece]:
        return self._tiles(rows, columns)

    def leading(self, part: slice) -> Array:
        shape = (part.stop - part.start, *self.shape[1:])
        memory.fits(f"an array of shape {shape}", math.prod(shape) * self.dtype.itemsize)
        return self.rectangle(part, slice(0, math.prod(self.shape[1:]))).reshape(shape)

    def read(self) -> Array:
        return self.leading(slice(0, self.shape[0] if self.shape else 1)).reshape(self.shape)

    def _tiles(self, rows: slice, columns: slice, index: int = 0, count: int = 1) -> Iterator[Piece]:
        """Every `count`-th tile. They are made of whole grains, so that none is read twice."""
        tall, wide = self.grain
        width = wide * max(min(-(-(columns.stop - columns.start) // wide) + 1, PIECE // (tall * wide)), 1)
        height = tall * max(PIECE // (tall * min(width, max(columns.stop - columns.start, 1))), 1)
        tiles = product(_cuts(rows, height, tall), _cuts(columns, width, wide))
        for band, stripe in islice(tiles, index, None, count):
            yield Piece(band.start, stripe.start, self.rectangle(band, stripe))


def _cuts(span: slice, length: int, grain: int) -> list[slice]:
    starts = range(span.start - span.start % grain, span.stop if span.stop > span.start else 0, length)
    return [slice(max(start, span.start), min(start + length, span.stop)) for start in starts]


class CompressedColumns(Source):
    """A stored CSC matrix, of which only the wanted columns are read. Its transpose is a stored CSR matrix."""

    sparse = True

    def __init__(
        self, shape: tuple[int, int], dtype: Any, starts: Span, rows: Span, values: Span, divisible: bool
    ) -> None:
        self.shape, self.dtype, self.divisible = shape, np.dtype(dtype), divisible
        self._starts, self._rows, self._values = starts, rows, values

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.divisible and axis == 1

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return self._stretches(slice(0, self.shape[1]), index, count)

    def column_counts(self) -> Array:
        return np.diff(self._pointers(slice(0, self.shape[1])))

    def pieces(self, columns: slice) -> Iterator[Piece]:
        return self._stretches(columns)

    def _stretches(self, columns: slice, index: int = 0, count: int = 1) -> Iterator[Piece]:
        """Every `count`-th stretch of these columns' entries."""
        starts = self._pointers(columns)
        length = min(int(starts[-1] - starts[0]) // count + 1, PIECE)
        for low in range(starts[0], starts[-1], length)[index::count]:
            high = min(low + length, int(starts[-1]))
            first, last = int(starts.searchsorted(low, "right")) - 1, int(starts.searchsorted(high))
            rows, values = self._rows(low, high).astype(np.int64), self._values(low, high)
            if min(len(rows), len(values)) < high - low or rows.min() < 0 or rows.max() >= self.shape[0]:
                raise InputError("its sparse matrix is broken: an index points outside it")
            values = values.astype(np.result_type(values, np.int8, np.float32))
            arrays = (values, rows, starts[first : last + 1].clip(low, high) - low)
            yield Piece(0, columns.start + first, scipy.sparse.csc_array(arrays, shape=(self.shape[0], last - first)))

    def _pointers(self, columns: slice) -> Array:
        """Where these columns start among the entries, and where the last ends."""
        is_last = columns.stop == self.shape[1]  # then one more is asked for, which must not be there
        starts = self._starts(columns.start, columns.stop + 1 + is_last).astype(np.int64).ravel()
        is_whole = len(starts) == columns.stop - columns.start + 1
        if not is_whole or (np.diff(starts, prepend=0) < 0).any() or (starts[0] and not columns.start):
            raise InputError("its sparse matrix is broken: the column pointers do not fit its shape")
        return starts


class Subset(Source):
    """Some columns of a matrix, in the order that they have there."""

    def __init__(self, source: Source, kept: Array) -> None:
        kept = np.sort(kept)
        self.source, self.kept = source, kept
        self.shape, self.dtype, self.sparse = (source.shape[0], len(kept)), source.dtype, source.sparse
        self.names = source.names and [source.names[k] for k in kept]
        self.divisible = source.divisible

    def reads_alone(self, count: int, axis: int = 1) -> bool:
        return self.source.reads_alone(count, axis)

    def column_counts(self) -> Array:
        return self.source.column_counts()[self.kept]

    def part(self, index: int, count: int) -> Iterator[Piece]:
        return self._kept_of(self.source.part(index, count), slice(0, len(self.kept)))

    def pieces(self, columns: slice) -> Iterator[Piece]:
        return self.block(slice(0, self.shape[0]), columns)

    def block(self, rows: slice, columns: slice) -> Iterator[Piece]:
        kept = self.kept[columns]
        pieces = self.source.block(rows, slice(int(kept[0]), int(kept[-1]) + 1)) if len(kept) else ()
        return self._kept_of(pieces, columns)

    def _kept_of(self, pieces: Iterable[Piece], columns: slice) -> Iterator[Piece]:
        kept = self.kept[columns]
        for row, column, values in pieces:
            first, last = kept.searchsorted([column, column + values.shape[1]])
            values = values.tocsc() if self.sparse else values
            yield Piece(row, columns.start + int(first), values[:, kept[first:last] - column])


def clipped(source: Source, columns: slice) -> Iterator[Piece]:
    """The pieces of these columns, each cut down to them."""
    pieces = source.pieces(columns) if columns.stop > columns.start else ()
    return filter(None, (clip(piece, columns) for piece in pieces))


def clipped_rows(source: Source, rows: slice) -> Iterator[Piece]:
    """The pieces of these rows, each cut down to them."""
    pieces = source.block(rows, slice(0, source.shape[1])) if rows.stop > rows.start else ()
    return filter(None, (clip_rows(piece, rows) for piece in pieces))


def dense_columns(source: Source, columns: slice, dtype: Any) -> Array:
    """Columns as a Fortran-ordered array."""
    return dense_from(clipped(source, columns), (source.shape[0], columns.stop - columns.start), dtype)
