"""The end of a solve: its clock is stopped, and every rank's account and timeline go to rank 0.

None of this is booked in the ledger, or counts as solving.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.accounts import Accounts
from spca_mpi.comm.group import Group
from spca_mpi.comm.own_traffic import OwnTraffic
from spca_mpi.comm.pauses import Pauses
from spca_mpi.comm.timeline import Trace
from spca_mpi.comm.transport import Transport
from spca_mpi.core import stopwatch
from spca_mpi.core.monitor import Monitor
from spca_mpi.runtime.machine import peak_memory


class Clock:
    """Starts when all ranks have come to a solve. Making one is collective."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.origin = transport.start()  #: on the transport's clock, which for emulated ranks is a prediction
        self.started = stopwatch.working()
        self.wall_origin = time.perf_counter()

    def elapsed(self) -> float:
        return self._transport.now() - self.origin


class Books(NamedTuple):
    """What rank 0 knows in the end."""

    accounts: Accounts
    seconds: dict[str, float]
    trace: Trace | None
    details: dict[str, Any]  #: of a user's own traffic, and of a prediction


def close_books(group: Group, clock: Clock, monitor: Monitor, threads: int, owned: int) -> Books:
    """Also takes the time in which any rank was compiling off the monitor's history. Collective."""
    transport, unbooked = group.transport, Group(group.transport)
    finish = transport.finish()
    ended, left = (moment - clock.origin for moment in finish)
    working, wall = stopwatch.working() - clock.started, time.perf_counter() - clock.wall_origin
    own_pauses = transport.pauses(clock.origin)
    computing = ended - group.ledger.seconds() - sum(end - start for start, end in own_pauses)
    own = OwnTraffic(group, monitor) if group.ledger.is_metered else None
    accounts = Accounts.gather(
        unbooked,
        own.entries if own else group.ledger.steps,
        host=transport.host().encode(),
        threads=threads,
        owned=owned,
        compute_seconds=computing,
        wait_seconds=left - computing,
        peak_memory_bytes=peak_memory(),
    )

    periods, solving = unbooked.collect("result", np.array(own_pauses).reshape(-1, 2)), left
    pauses = Pauses(periods) if len(periods) else None
    if pauses:
        monitor.correct_seconds(pauses.taken_off)
        solving = _shorten_waits(accounts, pauses)
    seconds = {"compile": max(left - solving, 0.0), "solve": solving}
    if transport.network:
        seconds = {"compile": max(wall - working, 0.0), "solve": working, "predicted": left}
    trace = _gather_trace(group, unbooked, clock.origin, ended, pauses)
    details = own.settle(accounts) if own else {}
    if group.is_root:
        details |= transport.prediction(clock.origin, finish[1], accounts.rows["compute_seconds"])
    return Books(accounts, seconds, trace, details)


def _shorten_waits(accounts: Accounts, pauses: Pauses) -> float:
    """Take the pauses off each rank's waiting, and return the time of the solve."""
    computed, waited = accounts.rows["compute_seconds"], accounts.rows["wait_seconds"]
    whole = np.maximum(pauses.taken_off(computed + waited), computed)  # one may compute while another compiles
    waited[:] = whole - computed
    return float(max(whole[0], computed.max()))


def _gather_trace(group: Group, unbooked: Group, origin: float, ended: float, pauses: Pauses | None) -> Trace | None:
    if (timeline := group.ledger.timeline) is None:
        return None
    lanes = unbooked.hear(timeline.lane(origin, ended))
    if pauses:
        lanes = [lane._replace(moments=pauses.taken_off(lane.moments)) for lane in lanes]
    return Trace(lanes, predicted=group.transport.network is not None) if group.is_root else None
