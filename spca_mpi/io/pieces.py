"""Parts of a matrix on their way from a file: cutting them to size, and putting them together."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array


class Piece(NamedTuple):
    """A dense or sparse part of a matrix, with the place of its first entry."""

    row: int
    column: int
    values: Any


def clip(piece: Piece, columns: slice) -> Piece | None:
    """A piece cut down to these columns, with column numbers that count from the first of them."""
    row, column, values = piece
    first, last = max(columns.start - column, 0), min(columns.stop - column, values.shape[1])
    if last <= first:
        return None
    values = values.tocsc() if scipy.sparse.issparse(values) else values
    return Piece(
        row, column + first - columns.start, values if last - first == values.shape[1] else values[:, first:last]
    )


def clip_rows(piece: Piece, rows: slice) -> Piece | None:
    """A piece cut down to these rows, with row numbers that count from the first of them."""
    row, column, values = piece
    first, last = max(rows.start - row, 0), min(rows.stop - row, values.shape[0])
    if last <= first:
        return None
    values = values.tocsc() if scipy.sparse.issparse(values) else values
    return Piece(row + first - rows.start, column, values if last - first == values.shape[0] else values[first:last])


def entry_counts(pieces: Iterable[Piece], width: int) -> Array:
    """How many entries sparse pieces store in each column."""
    counts = np.zeros(width, np.int64)
    for piece in pieces:
        np.add.at(counts, piece.values.tocoo().col.astype(np.int64) + piece.column, 1)
    return counts


def dense_from(pieces: Iterable[Piece], shape: tuple[int, int], dtype: Any) -> Array:
    out = np.zeros(shape, dtype, order="F")
    for row, column, values in pieces:
        place = out[row : row + values.shape[0], column : column + values.shape[1]]
        place[...] = place + values.toarray() if scipy.sparse.issparse(values) else values
    return out


def sparse_from(pieces: Iterable[Piece], height: int, dtype: Any, counts: Array) -> Any:
    """A CSC matrix, filled in place. Its columns have at most `counts` entries."""
    index = np.int32 if max(int(counts.sum()), height) < 2**31 else np.int64
    starts = np.append(0, np.cumsum(counts)).astype(index)
    rows, values = np.zeros(starts[-1], index), np.zeros(starts[-1], dtype)
    filled: Array = starts[:-1].copy()
    for row, column, piece in pieces:
        cursor, lengths = filled[column : column + piece.shape[1]], np.diff(piece.indptr)
        places = np.repeat(cursor - piece.indptr[:-1], lengths) + np.arange(piece.nnz)
        rows[places], values[places] = piece.indices + row, piece.data
        cursor += lengths
    matrix = scipy.sparse.csc_array((values, rows, starts), shape=(height, len(counts)))
    matrix.sum_duplicates()
    if (filled < starts[1:]).any():
        matrix.eliminate_zeros()
    return matrix
