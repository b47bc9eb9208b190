"""The one exchange in which the ranks learn where their blocks lie, and how many threads each may use."""

from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import Layout
from spca_mpi.runtime.machine import core_mask, share_cores

_CLAIM = np.dtype([("owned", np.int64), ("node", np.int64), ("cores", np.uint8, core_mask(set()).shape)])
_GRANT = np.dtype([(name, np.int64) for name in ("first", "total", "at_root", "threads", "crowded")])


class Placement(NamedTuple):
    layout: Layout
    threads: int
    crowded: bool  #: some node has more ranks than cores


def place(group: Group, owned: int) -> Placement:
    """Each rank tells the root what it owns and where it runs, and the root works out the rest. Collective."""
    seat = group.transport.seat()
    if group.size == 1:
        layout = Layout(slice(0, owned), owned, owned, np.array([owned]))
        return Placement(layout, seat.requested_threads or len(seat.cores), crowded=False)

    claim = np.array([(owned, seat.node, core_mask(seat.cores))], _CLAIM)
    claims = group.table("setup", claim.view(np.uint8)).reshape(-1).view(_CLAIM)
    counts, grants = claims["owned"].copy(), np.empty(len(claims), _GRANT)
    if group.is_root:
        grants["first"] = np.cumsum(counts) - counts
        grants["total"] = counts.sum()
        grants["at_root"] = owned
        grants["threads"], grants["crowded"] = share_cores(claims["node"], claims["cores"], counts > 0)
    grant = group.deal("setup", grants.view(np.int64).reshape(-1, _GRANT.itemsize // 8))
    first, total, at_root, threads, crowded = grant.tolist()
    layout = Layout(slice(first, first + owned), total, at_root, counts)
    return Placement(layout, seat.requested_threads or threads, bool(crowded))
