"""The one exchange in which the ranks learn where their blocks lie, and how many threads each may use."""

from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import Layout
from spca_mpi.core.checks import Array
from spca_mpi.runtime.machine import core_mask, share_cores, share_quotas

_CLAIM = np.dtype(
    [
        *((name, np.int64) for name in ("owned", "requested", "node", "quota_group")),
        ("quota", np.float64),
        ("cores", np.uint8, core_mask(set()).shape),
    ]
)
_GRANT = np.dtype([(name, np.int64) for name in ("first", "total", "at_root", "threads", "crowded")])


class Placement(NamedTuple):
    layout: Layout
    threads: int
    crowded: bool  #: some node has more ranks than cores
    notes: list[str]  #: on rank 0


def place(group: Group, owned: int) -> Placement:
    """Each rank tells the root what it owns and where it runs, and the root works out the rest. Collective."""
    seat = group.transport.seat()
    if group.size == 1:
        share = int(min(len(seat.cores), max(seat.quota.cores + 0.5, 1)))
        requested = seat.requested_threads or share
        layout = Layout(slice(0, owned), owned, owned, np.array([owned]))
        return Placement(layout, min(requested, share), False, _capped(requested, share))

    own = (owned, seat.requested_threads or 0, seat.node, seat.quota.group, seat.quota.cores, core_mask(seat.cores))
    claims = group.table("setup", np.array([own], _CLAIM).view(np.uint8)).reshape(-1).view(_CLAIM)
    counts, grants, notes = claims["owned"].copy(), np.empty(len(claims), _GRANT), []
    if group.is_root:
        grants["first"] = np.cumsum(counts) - counts
        grants["total"] = counts.sum()
        grants["at_root"] = owned
        shares, grants["crowded"] = _shares(claims)
        wishes = np.where(claims["requested"] > 0, claims["requested"], shares)
        grants["threads"] = np.minimum(wishes, shares)
        worst = ((wishes - shares) * (counts > 0)).argmax()
        notes = _capped(wishes[worst], shares[worst]) if counts[worst] else []
    grant = group.deal("setup", grants.view(np.int64).reshape(-1, _GRANT.itemsize // 8))
    first, total, at_root, threads, crowded = grant.tolist()
    return Placement(Layout(slice(first, first + owned), total, at_root, counts), threads, bool(crowded), notes)


def _shares(claims: Array) -> tuple[Array, bool]:
    works = claims["owned"] > 0
    shares, crowded = share_cores(claims["node"], claims["cores"], works)
    if np.isinf(claims["quota"]).all():
        return shares, crowded
    allowed, throttled = share_quotas(np.stack((claims["node"], claims["quota_group"]), 1), claims["quota"], works)
    return np.minimum(shares, allowed).astype(np.int64), crowded or throttled


def _capped(requested: int, share: int) -> list[str]:
    if requested <= share:
        return []
    return [
        f"the environment (OMP_NUM_THREADS or the like) asks for {requested} threads a rank, "
        f"which is capped at {share}, a rank's share of the cores"
    ]
