"""Each rank's band of a regression's rows, from files. Every function is collective.

Emulated ranks read a file once between them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import edges_of, share_of
from spca_mpi.core.checks import kept_type
from spca_mpi.io.choosing import Regression
from spca_mpi.io.divided import Divided
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import Share, are_emulated, read_once, require_room
from spca_mpi.io.pieces import dense_from, sparse_from
from spca_mpi.io.spreading import first_owner
from spca_mpi.io.tables.schema import Role

#: Whether an A of this height and width is to be split by rows.
Suits = Callable[[Any, int], bool]


def load_band(group: Group, inputs: Inputs, topology: str, suits: Suits | None = None) -> Share | None:
    """None, before A is loaded, if its shape does not suit."""
    if not are_emulated(group):
        return read_band(group, inputs, topology, suits)

    def read_and_cut(alone: Group) -> tuple[Share | None, list[Any]]:
        whole = read_band(alone, inputs, "colocated", suits)
        if whole is None:
            return None, []
        return replace(whole, A=None), _cut(whole.A, edges_of(len(whole.b), group.size, topology).tolist())

    whole, bands = read_once(group, read_and_cut)
    if whole is None:
        return None
    mine = share_of(len(whole.b), group.rank, group.size, topology)
    return replace(
        whole,
        A=bands[group.rank],
        b=whole.b[mine],
        names=whole.names if group.is_root else None,
        vectors={name: vector[mine] for name, vector in whole.vectors.items()},
        band=Band(group, mine, len(whole.b)),
    )


def read_band(group: Group, inputs: Inputs, topology: str, suits: Suits | None = None) -> Share | None:
    """`load_band`, as real ranks do it."""
    inputs = replace(inputs, text=replace(inputs.text, notes=list(inputs.text.notes)))  # it may be loaded again
    open_files = cache(lambda: Regression(inputs))
    if suits and not _may_suit(group, open_files, first_owner(group, topology), suits):
        return None
    divided = Divided(group, open_files, topology)
    facts, band, vectors = divided.facts, divided.band, dict(divided.vectors)
    width, dtype = facts.shape[1], kept_type(facts.dtype, facts.sparse)
    if suits and not suits(band.height, width):
        return None

    counts = divided.column_counts() if facts.sparse else None
    entries = band.count * width if counts is None else int(counts.sum())
    require_room(group, (band.height, width), entries, dtype, facts.sparse)
    if counts is None:
        A = dense_from(divided.pieces(), (band.count, width), dtype)
    else:
        A = sparse_from(divided.pieces(), band.count, dtype, counts)
    return Share(
        A=A,
        b=vectors.pop(Role.TARGET),
        first=0,
        names=facts.names if group.is_root else None,
        notes=facts.notes,
        record=facts.record,
        classes=facts.classes,
        width=width,
        vectors=vectors,
        band=band,
    )


def _may_suit(group: Group, open_files: Callable[[], Regression], reader: int, suits: Suits) -> bool:
    """So that a table that is far too wide is not surveyed twice."""
    verdict = None
    with group.together():
        if group.rank == reader:
            verdict = suits(*open_files().tallest_shape())
    return bool(group.tell(verdict, source=reader))


def _cut(A: Any, edges: list[int]) -> list[Any]:
    """Bands in A's own layout, which no view of its rows has. Not collective."""
    if scipy.sparse.issparse(A):
        by_rows = A.tocsr()
        return [by_rows[start:stop].tocsc() for start, stop in pairwise(edges)]
    return [np.asfortranarray(A[start:stop]) for start, stop in pairwise(edges)]
