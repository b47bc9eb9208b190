"""Files that ranks read by rows, and vectors that they hold in stretches, one after the other in rank order."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.io.sources import Source
from spca_mpi.io.surveyed import Surveyed

T = TypeVar("T")


def aligned(band: Band, stretch: Array) -> Array:
    """The band's entries of a vector with one for each row, which the ranks hold in any stretches. Collective."""
    if not band.any(len(stretch) != band.count):
        return stretch
    cuts = (_edges(band) - Band.of(band.group, len(stretch)).first).clip(0, len(stretch))
    return _handed_out(band.group, stretch, cuts)


def marks_on(band: Band, numbers: Array) -> Array:
    """Those of the band's rows whose `numbers`, from 0, any rank has. Collective."""
    numbers, marks = np.sort(numbers), np.zeros(band.count, bool)
    marks[_handed_out(band.group, numbers, numbers.searchsorted(_edges(band))) - band.first] = True
    return marks


def _edges(band: Band) -> Array:
    stops = band.group.allgather("setup", np.array([band.rows.stop], np.int64), np.ones(band.group.size, np.int64))
    return np.append(0, stops)


def _handed_out(group: Group, values: Array, cuts: Array) -> Array:
    """Each rank gets what lies between its two `cuts`, and joins what comes in rank order."""
    spans = enumerate(pairwise(cuts.tolist()))
    parcels = {rank: values[start:stop] for rank, (start, stop) in spans if stop > start}
    return np.concatenate([values[:0], *exchange_in_order(group, parcels)])


def exchange_in_order(group: Group, parcels: dict[int, T]) -> list[T]:
    """`Group.exchange`, with what comes in the order of its senders."""
    received = dict(group.exchange({rank: (group.rank, parcel) for rank, parcel in parcels.items()}))
    return [received[rank] for rank in sorted(received)]


def stretch_from(group: Group, values: Array | None, holder: int) -> Array:
    """The `values` on their `holder`, and an empty stretch of their kind on every other rank. Collective."""
    empty = group.tell(None if values is None else values[:0], source=holder)
    return empty if values is None else values


def open_on_ranks(
    group: Group, reader: int, open_files: Callable[[], T], source_in: Callable[[T], Source | None]
) -> tuple[T | None, bool]:
    """What the rank `reader` opens, and whether the others have it too: they do if they can share the reading of rows.

    What it has worked out about a table, it tells them. Other files they open themselves. Collective.
    """
    opened, source = None, None
    with group.together():
        if group.rank == reader:
            opened = open_files()
            source = source_in(opened)
    is_shared = group.size > 1 and source is not None and source.divisible_by_rows
    is_shared, told = group.tell(
        (is_shared, opened if is_shared and isinstance(source, Surveyed) else None), source=reader
    )
    with group.together():
        if is_shared and opened is None:
            opened = told or open_files()
    return opened, is_shared
