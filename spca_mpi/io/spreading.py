"""Getting each rank its columns or rows of a matrix, so that the job reads each byte of the file about once.

Where the file lets them be read by themselves, each rank reads its own. Otherwise each reads a part of the file, or
one rank reads all if it cannot be divided, and they hand each other the pieces, one at a time.
"""

from collections.abc import Iterator
from enum import Enum
from pathlib import Path

import numpy as np
import scipy.sparse

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import edges_of
from spca_mpi.core.checks import Array
from spca_mpi.io.bands import exchange_in_order
from spca_mpi.io.pieces import Piece, clip, clip_rows, entry_counts
from spca_mpi.io.sources import Source, clipped, clipped_rows
from spca_mpi.io.streams import reading


class Way(Enum):
    OWN_SHARE = 1
    PARTS = 2
    ONE_READER = 3

    @classmethod
    def of(cls, source: Source, owners: int, axis: int = 1) -> "Way":
        if owners == 1 or source.reads_alone(source.shape[axis] // owners, axis):
            return cls.OWN_SHARE
        return cls.PARTS if source.divisible else cls.ONE_READER


def first_owner(group: Group, topology: str) -> int:
    """The first rank that gets a share. It opens the files."""
    return int(topology == "central" and group.size > 1)


class Spreader:
    """The ranks from `first` on own a share. `source` is None on those that do not read. Methods are collective."""

    def __init__(self, group: Group, first: int, way: Way, source: Source | None, path: Path) -> None:
        self.group, self.first, self.way, self.source, self.path = group, first, way, source, path
        self._part = (group.rank - first, group.size - first) if way == Way.PARTS else (0, 1)

    def column_counts(self, width: int, known: bool) -> Array:
        """Of a sparse matrix. They are `known` if a reader has them without another pass."""
        counts = np.zeros(width, np.int64)
        with self.group.together(), reading(self.path):
            if self.source and self.way == Way.PARTS and not known:
                counts += self.source.part_counts(*self._part)
            elif self.source and self.group.rank == self.first:
                counts += self.source.column_counts()
        return self.group.allreduce("setup", counts)

    def pieces(self, edges: Array) -> Iterator[Piece]:
        """The pieces of this rank's columns, cut down to them. Rank p owns those from ``edges[p]`` to the next."""
        group, source = self.group, self.source
        if self.way == Way.OWN_SHARE:
            with group.together(), reading(self.path):
                yield from clipped(source, slice(*edges[group.rank : group.rank + 2].tolist())) if source else ()
        else:
            yield from self._exchanged(edges, axis=1)

    def band_counts(self, band: Band, width: int) -> Array:
        """How many entries each column of a sparse matrix stores in this rank's rows."""
        if self.way != Way.OWN_SHARE:
            return entry_counts(self.band_pieces(band), width)
        with self.group.together(), reading(self.path):
            return self.source.band_counts(band.rows) if self.source else np.zeros(width, np.int64)

    def band_pieces(self, band: Band) -> Iterator[Piece]:
        """The pieces of this rank's rows, cut down to them. Unless each reads its own, the bands are equal."""
        if self.way == Way.OWN_SHARE:
            with self.group.together(), reading(self.path):
                yield from clipped_rows(self.source, band.rows) if self.source else ()
        else:
            edges = edges_of(band.height, self.group.size, "central" if self.first else "colocated")
            yield from self._exchanged(edges, axis=0)

    def _exchanged(self, edges: Array, axis: int) -> Iterator[Piece]:
        group, source = self.group, self.source
        own = source.part(*self._part) if source else iter(())
        while True:
            with group.together(), reading(self.path):
                piece = next(own, None)
                parcels = _by_owner(piece, edges, axis) if piece else {}
            if not group.spans(piece is not None)[0].high:
                return
            yield from exchange_in_order(group, parcels)


def _by_owner(piece: Piece, edges: Array, axis: int) -> dict[int, Piece]:
    if scipy.sparse.issparse(piece.values):
        piece = piece._replace(values=piece.values.tocsc())
    start, cut_down = (piece.column, clip) if axis else (piece.row, clip_rows)
    first, last = edges.searchsorted([start, start + piece.values.shape[axis] - 1], "right") - 1
    cut = {
        rank: cut_down(piece, slice(*edges[rank : rank + 2].tolist()))
        for rank in range(first, min(last + 1, len(edges) - 1))
    }
    return {rank: part for rank, part in cut.items() if part and part.values.size}
