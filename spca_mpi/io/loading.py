"""Each rank's share of a problem, from files. A central rank opens no matrix. Every function is collective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.machine import node
from spca_mpi.comm.partition import share_of
from spca_mpi.core import memory
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.choosing import Container, Inputs, open_regression
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.sources import Transposed, dense_columns, sparse_columns
from spca_mpi.io.streams import reading
from spca_mpi.regression.blocks.base import stored_type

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


def _node_total(group: Group, size: int) -> float:
    """The sum of `size` over the ranks on this rank's node."""
    nodes, sizes = group.table("setup", [node(), size]).T
    node_of = np.unique(nodes, return_inverse=True)[1]
    return float(group.deal("setup", np.bincount(node_of, sizes)[node_of].astype(float)))


def load_channels(group: Group, spec: str, topology: str) -> tuple[Array, int]:
    """This rank's users of H, and the first one's index."""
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
