"""Each rank's share of a problem, from files. A central rank opens no matrix. Every function is collective.

Emulated ranks read a file once between them, and each gets a view of it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse

from spca_mpi.comm.band import Band
from spca_mpi.comm.emulation.communicator import EmulatedComm
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import edges_of, share_of
from spca_mpi.core.checks import Array, kept_type
from spca_mpi.io.choosing import Regression
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.pieces import dense_from, sparse_from
from spca_mpi.io.selection import Selection
from spca_mpi.io.sources import Source
from spca_mpi.io.spreading import Spreader, Way, first_owner
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.schema import Role
from spca_mpi.io.tables.tabular import Tabular
from spca_mpi.io.text import Text
from spca_mpi.runtime import memory
from spca_mpi.runtime.machine import node

T = TypeVar("T")


@dataclass(frozen=True)
class Share:
    """This rank's columns (None on a central rank), which start at column `first`; or its `band` of the rows."""

    A: Any
    b: Array
    first: int
    names: list[str] | None  #: of this rank's columns
    notes: list[str]
    record: dict[str, Any] | None = None  #: on rank 0, how the file was read
    kept_rows: Array | None = None  #: marks among its rows, if some were dropped
    classes: list[str] | None = None  #: what b's numbers stand for, if it was text
    width: int = 0  #: of the whole A
    vectors: dict[str, Any] = field(default_factory=dict)  #: the solver's further arrays, by its names for them
    band: Band | None = None  #: of the kept rows, if the ranks own rows. Only rank 0 then has `names`


class _Facts(NamedTuple):
    """What the rank that opens a matrix tells the others."""

    shape: tuple[int, ...]
    dtype: np.dtype
    vectors: dict[str, tuple[tuple[int, ...], np.dtype]]  #: their shapes and types
    classes: list[str] | None
    sparse: bool
    is_text: bool
    named: bool
    way: Way
    path: Path
    notes: list[str]
    selection: Selection


def load_regression(group: Group, inputs: Inputs, topology: str) -> Share:
    if are_emulated(group):
        whole = read_once(group, lambda alone: load_regression(alone, inputs, "colocated"))
        mine, A = own_columns(whole.A, group.rank, group.size, topology)
        is_central = topology == "central" and group.is_root
        return replace(whole, A=None if is_central else A, first=mine.start, names=whole.names and whole.names[mine])
    return read_spread(group, inputs, topology)


def read_spread(group: Group, inputs: Inputs, topology: str) -> Share:
    """`load_regression`, as real ranks do it."""
    reader = first_owner(group, topology)
    facts, spreader, vectors, record = _open(group, inputs, reader)
    (rows, width), dtype = facts.shape, kept_type(facts.dtype, facts.sparse)
    counts = spreader.column_counts(width, facts.is_text) if facts.sparse else None
    edges = edges_of(width, group.size, topology, None if counts is None else np.append(0, np.cumsum(counts)))
    mine = slice(*edges[group.rank : group.rank + 2].tolist())
    entries = rows * (mine.stop - mine.start) if counts is None else int(counts[mine].sum())
    require_room(group, facts.shape, entries, dtype, facts.sparse)

    if counts is None:
        A = dense_from(spreader.pieces(edges), (rows, mine.stop - mine.start), dtype)
    else:
        A = sparse_from(spreader.pieces(edges), rows, dtype, counts[mine])
    names = None
    if facts.named:
        whole = spreader.source.names if spreader.source and group.rank == reader else None
        (names,) = group.exchange(
            dict(enumerate(whole[start:stop] for start, stop in pairwise(edges))) if whole else {}
        )
    own = A if group.rank >= reader else None
    b = vectors.pop(Role.TARGET)
    return Share(own, b, mine.start, names, facts.notes, record, facts.selection.rows, facts.classes, width, vectors)


def _open(
    group: Group, inputs: Inputs, reader: int
) -> tuple[_Facts, Spreader, dict[str, Array], dict[str, Any] | None]:
    """The rank `reader` opens the files and reads the vectors. Others open A's only if they are to read from it."""
    chosen, facts, own, record, to_survey = None, None, {}, None, None
    with group.together():
        if group.rank == reader:
            chosen = Regression(inputs)
            to_survey = chosen.to_survey
    features = _survey(group, chosen, group.tell(to_survey, source=reader), reader)
    with group.together():
        if chosen:
            features, source, b = chosen.features, chosen.matrix(), chosen.rows.vectors[Role.TARGET]
            own, record = chosen.vectors(), chosen.record()
            facts = _Facts(
                shape=source.shape,
                dtype=source.dtype,
                vectors={role: (vector.shape, vector.dtype) for role, vector in own.items()},
                classes=b.classes,
                sparse=source.sparse,
                is_text=isinstance(features, Text) and not inputs.transpose,
                named=bool(source.names),
                way=Way.of(source, group.size - reader),
                path=chosen.container.path,
                notes=inputs.text.notes,
                selection=chosen.selection,
            )
    told: _Facts = group.tell(facts, source=reader)
    vectors = {
        role: group.broadcast("setup", own[role] if chosen else np.empty(*kind), reader)
        for role, kind in told.vectors.items()
    }
    record = next(filter(None, group.hear(record)), None)
    reads = group.rank == reader or (group.rank > reader and told.way != Way.ONE_READER)
    with group.together():
        own_source = told.selection.of(features or Regression(inputs).features) if reads else None
    return told, Spreader(group, reader, told.way, own_source, told.path), vectors, record


def _survey(group: Group, chosen: Regression | None, shared: Surveyed | None, reader: int) -> Source | None:
    """The features, on every rank, if their file is one that the ranks survey together."""
    if shared:
        shared.survey(group, reader)
    if isinstance(shared, Tabular):
        with group.together():
            kept = chosen.rows.kept if chosen else None
        if (kept := group.tell(kept, source=reader)) is not None:
            shared.keep_rows(group, kept)
    return shared


def own_columns(A: Any, rank: int, ranks: int, topology: str) -> tuple[slice, Any]:
    """Which columns of a Fortran-ordered or CSC matrix a rank owns, and a view of them. Not collective."""
    if not scipy.sparse.issparse(A):
        mine = share_of(A.shape[1], rank, ranks, topology)
        return mine, A[:, mine]
    mine = share_of(A.shape[1], rank, ranks, topology, A.indptr)
    starts = A.indptr[mine.start : mine.stop + 1]
    view, entries = scipy.sparse.csc_array((A.shape[0], len(starts) - 1), dtype=A.dtype), slice(starts[0], starts[-1])
    view.data, view.indices, view.indptr = A.data[entries], A.indices[entries], starts - starts[0]  # SciPy would copy
    return mine, view


def are_emulated(group: Group) -> bool:
    return isinstance(group.comm, EmulatedComm) and group.size > 1


def read_once(group: Group, read: Callable[[Group], T]) -> T:
    """What one emulated rank reads alone, on all of them and not copied."""
    whole = None
    with group.together():
        if group.is_root:
            whole = read(Group())
    return group.comm.transport.share(whole)


def require_room(group: Group, shape: tuple[int, ...], entries: int, dtype: np.dtype, sparse: bool) -> None:
    """Refuse if the ranks of a node cannot hold their `entries` of A."""
    on_node = node_total(group, entries * (dtype.itemsize + 4 * sparse))
    with group.together():
        memory.fits(f"this node's share of A ({shape[0]} × {shape[1]})", on_node, "spread the ranks over more nodes")


def node_total(group: Group, size: int) -> float:
    """The sum of `size` over the ranks on this rank's node."""
    nodes, sizes = group.table("setup", [node(), size]).T
    node_of = np.unique(nodes, return_inverse=True)[1]
    return float(group.deal("setup", np.bincount(node_of, sizes)[node_of].astype(float)))
