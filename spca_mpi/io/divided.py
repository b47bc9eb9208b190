"""A problem whose rows are divided among the ranks, with A still in its files."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.io.bands import aligned, open_on_ranks, stretch_from
from spca_mpi.io.choosing import Regression
from spca_mpi.io.pieces import Piece
from spca_mpi.io.selection import kept_rows_of
from spca_mpi.io.sources import Source
from spca_mpi.io.spreading import Spreader, Way, first_owner
from spca_mpi.io.tables.schema import Role


class Facts(NamedTuple):
    """What a rank that has opened the files tells the others."""

    shape: tuple[int, ...]  #: with the dropped rows
    dtype: np.dtype
    sparse: bool
    way: Way
    path: Path
    vectors: list[str]
    drops_rows: bool
    classes: list[str] | None
    names: list[str] | None
    record: dict[str, Any] | None
    notes: list[str]


class Divided:
    """Where the file allows it, each rank has read only its own rows' vectors. Else one has, and handed them out.

    Making one is collective, and so are its methods.

    Attributes
    ----------
    chosen
        The problem, on the first rank that owns rows, and on all if they share the reading.
    in_file, band
        This rank's rows among those of the file, and among those that are kept.
    kept
        Marks on the former, if any rank drops some.
    """

    def __init__(self, group: Group, open_files: Callable[[], Regression], topology: str) -> None:
        reader = first_owner(group, topology)
        chosen, is_shared = open_on_ranks(group, reader, open_files, lambda chosen: chosen.to_divide)
        if chosen and is_shared:
            is_shared = chosen.divide(group, reader)
        self.chosen = chosen = chosen if is_shared or group.rank == reader else None

        source, facts, self.kept, self.vectors = None, None, None, {}
        with group.together():
            if chosen:
                source = chosen.selection._replace(rows=None).of(chosen.features)
                self.kept, self.vectors = chosen.rows.kept, chosen.vectors()
                way = Way.of(source, group.size - reader, axis=0) if is_shared or group.size == 1 else Way.ONE_READER
                facts = _facts(chosen, source, way, list(self.vectors))
        self.facts: Facts = group.tell(facts, source=0 if is_shared else reader)

        height = self.facts.shape[0]
        equal_share = Band(group, share_of(height, group.rank, group.size, topology), height)
        self.in_file = chosen.band if chosen and is_shared else equal_share
        if self.facts.drops_rows and not is_shared:
            self.kept = aligned(self.in_file, stretch_from(group, self.kept, reader))
        self.band = self.in_file if self.kept is None else Band.of(group, int(self.kept.sum()))
        for name in () if is_shared else self.facts.vectors:
            self.vectors[name] = aligned(self.band, stretch_from(group, self.vectors.get(name), reader))
        self._spreader = Spreader(
            group, reader, self.facts.way, source if group.rank >= reader else None, self.facts.path
        )

    def column_counts(self) -> Array:
        """At most so many entries has each column of a sparse `band`."""
        return self._spreader.band_counts(self.in_file, self.facts.shape[1])

    def pieces(self) -> Iterator[Piece]:
        """Those of the `band`, whose rows count from its first."""
        pieces = self._spreader.band_pieces(self.in_file)
        return pieces if self.kept is None else kept_rows_of(pieces, self.kept)


def _facts(chosen: Regression, source: Source, way: Way, vectors: list[str]) -> Facts:
    target = chosen.rows.vectors.get(Role.TARGET)
    return Facts(
        shape=source.shape,
        dtype=source.dtype,
        sparse=source.sparse,
        way=way,
        path=chosen.container.path,
        vectors=vectors,
        drops_rows=chosen.rows.kept is not None,
        classes=target.classes if target else None,
        names=source.names,
        record=chosen.record(),
        notes=chosen.inputs.text.notes,
    )
