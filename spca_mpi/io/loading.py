"""Each rank's share of a problem, from files. A central rank opens no matrix. Every function is collective.

Emulated ranks read a file once between them, and each gets a view of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from spca_mpi.comm.emulation.communicator import EmulatedComm
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array, stored_type
from spca_mpi.core.errors import InputError
from spca_mpi.io.choosing import Container, Inputs, open_regression
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.sources import Transposed, dense_columns, sparse_columns
from spca_mpi.io.streams import reading
from spca_mpi.runtime import memory
from spca_mpi.runtime.machine import node

T = TypeVar("T")
NETWORK = ("phi", "noise", "circuit_power", "p_min", "p_max")


@dataclass(frozen=True)
class Share:
    """This rank's columns (None on a central rank), which start at column `first`."""

    A: Any
    b: Array
    first: int
    names: list[str] | None  #: of this rank's columns
    notes: list[str]


def load_regression(group: Group, inputs: Inputs, topology: str) -> Share:
    if _are_emulated(group):
        whole = _read_once(group, lambda alone: load_regression(alone, inputs, "colocated"))
        mine, A = own_columns(whole.A, group.rank, group.size, topology)
        is_central = topology == "central" and group.is_root
        return Share(None if is_central else A, whole.b, mine.start, whole.names and whole.names[mine], whole.notes)
    reader = int(topology == "central" and group.size > 1)  # the first rank that owns columns
    needed, facts, b = 0, None, None
    with group.together():
        if group.rank >= reader:
            container, source, b = open_regression(inputs)
            (rows, width), dtype = source.shape, stored_type(source.dtype)
            with reading(container.path):
                counts = source.column_counts() if source.sparse else None
            weights = None if counts is None else np.append(0, np.cumsum(counts))
            mine = share_of(width, group.rank, group.size, topology, weights)
            entries = rows * (mine.stop - mine.start) if counts is None else int(counts[mine].sum())
            needed = entries * (dtype.itemsize + 4 * source.sparse)
            facts = (width, b.dtype.str, len(b), inputs.text.notes) if b is not None else None
    width, b_type, rows, notes = group.tell(facts, source=reader)
    on_node = _node_total(group, needed)
    with group.together():
        memory.fits(f"this node's share of A ({rows} × {width})", on_node, "spread the ranks over more nodes")

    A, first, names = None, 0, None
    with group.together():
        if group.rank >= reader:
            with reading(container.path):
                A = (
                    dense_columns(source, mine, dtype)
                    if counts is None
                    else sparse_columns(source, mine, dtype, counts[mine])
                )
            first, names = mine.start, source.names and source.names[mine]
    if reader:
        sent = b if b is not None and group.rank == reader else np.empty(0, b_type)
        received = group.collect("setup", sent)
        b = received if group.is_root else b
    assert b is not None
    return Share(A, b, first, names, notes)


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


def _are_emulated(group: Group) -> bool:
    return isinstance(group.comm, EmulatedComm) and group.size > 1


def _read_once(group: Group, read: Callable[[Group], T]) -> T:
    whole = None
    with group.together():
        if group.is_root:
            whole = read(Group())
    return group.comm.bcast(whole)


def _node_total(group: Group, size: int) -> float:
    """The sum of `size` over the ranks on this rank's node."""
    nodes, sizes = group.table("setup", [node(), size]).T
    node_of = np.unique(nodes, return_inverse=True)[1]
    return float(group.deal("setup", np.bincount(node_of, sizes)[node_of].astype(float)))


def load_channels(group: Group, spec: str, topology: str) -> tuple[Array, int]:
    """This rank's users of H, and the first one's index."""
    if _are_emulated(group):
        H, _ = _read_once(group, lambda alone: load_channels(alone, spec, "colocated"))
        mine = share_of(len(H), group.rank, group.size, topology)
        return H[mine], mine.start
    with group.together():
        container = Container(spec, TextOptions())
        with reading(container.path):
            source = container.choose("H", [name for name, H in container.arrays.items() if len(H.shape) == 3], ("h",))
            if len(source.shape) != 3:
                raise InputError(
                    f"H must have shape (users, receive antennas, transmit antennas); it has {source.shape}"
                )
            mine = share_of(source.shape[0], group.rank, group.size, topology)
            H = source.leading(mine)
    return H, mine.start


def load_network(group: Group, spec: str, topology: str) -> tuple[dict[str, Any], int]:
    """The arguments of `energy_efficiency` with this rank's rows of w, and the first one's index."""
    if _are_emulated(group):
        arrays, _ = _read_once(group, lambda alone: load_network(alone, spec, "colocated"))
        mine = share_of(len(arrays["w"]), group.rank, group.size, topology)
        return {**arrays, "w": arrays["w"][mine]}, mine.start
    with group.together():
        container = Container(spec, TextOptions())
        prefix = f"{container.wanted}/" if container.wanted else ""
        with reading(container.path):
            w, arrays = (
                container.named(prefix + "w"),
                {name: container.named(prefix + name).read() for name in NETWORK},
            )
            if len(w.shape) != 2 or w.shape[0] != w.shape[1]:
                raise InputError(f"w must be square, with a row for each user; it has shape {w.shape}")
            for name, array in arrays.items():
                if array.size not in (1, 1 if name == "circuit_power" else w.shape[0]):
                    raise InputError(f"{name} has {array.size} entries, and there are {w.shape[0]} users")
            mine = share_of(w.shape[0], group.rank, group.size, topology)
            memory.fits("this rank's rows of w", 16 * w.shape[0] * (mine.stop - mine.start))
            arrays["w"] = dense_columns(Transposed(w), mine, w.dtype).T
    return arrays, mine.start
