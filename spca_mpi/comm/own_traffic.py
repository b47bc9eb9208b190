"""Adding up, at the end, what a user's own code has sent. Its ranks need not all have made the same calls.

A step's rounds are the calls of its leader, the rank that makes the most of them. So the history's rounds are a sum
over the ranks, as its bytes are, and travel with them.
"""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.accounts import Accounts
from spca_mpi.comm.group import Group
from spca_mpi.comm.ledger import Entry
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import TRAFFIC, Monitor, Tally

_SPREAD = "some ranks called record less or more often than rank 0, so the history spreads their traffic evenly"


class _Own(NamedTuple):
    """What a rank tells rank 0."""

    calls: dict[str, int]  #: by step
    uncounted: set[str]
    messages: Counter[tuple[str, int]]  #: bytes sent, by step and receiver
    joined: Counter[tuple[str, Hashable]]  #: bytes sent to each other rank of a join, by step and communicator


class OwnTraffic:
    """Making one is collective, and adds all ranks' own traffic to the monitor's history."""

    def __init__(self, group: Group, monitor: Monitor) -> None:
        ledger, unbooked = group.ledger, Group(group.transport)
        calls = {step: entry.calls for step, entry in ledger.steps.items()}
        self._heard = unbooked.hear(_Own(calls, ledger.uncounted, *_deliveries(group)))
        leaders, rows = unbooked.tell((_leaders(self._heard), len(monitor.own_traffic)))
        #: This rank's, for every step that any rank has.
        self.entries = {step: ledger.steps.get(step, Entry()) for step in leaders}

        led = [step for step, leader in leaders.items() if leader == group.rank]
        parts, is_spread = _parts(monitor.own_traffic, led), False
        if len(parts) != rows and (last := group.own_traffic()):
            parts = np.outer(np.arange(1, rows + 1), _parts([last], led)) // max(rows, 1)
            is_spread = parts.any()
        if group.is_root:  # its own calls are in the history already
            parts[:, -1] -= np.array([sum(tally.calls.values()) for tally in monitor.own_traffic], np.int64)
        totals = unbooked.reduce("result", np.append(parts, is_spread))
        self._is_spread = bool(totals[-1])
        if group.is_root and rows:
            for name, column in zip(TRAFFIC, totals[:-1].reshape(rows, -1).T.tolist(), strict=True):
                history = monitor.history[name]
                history[-rows:] = [solver + own for solver, own in zip(history[-rows:], column, strict=True)]

    def settle(self, accounts: Accounts) -> dict[str, Any]:
        """On rank 0, book the messages with their receivers. Returns what the result has to say."""
        received = accounts.rows["signaling"]["bytes_received"]
        places = {step: place for place, step in enumerate(accounts.steps)}
        joins = sum((own.joined for own in self._heard), Counter[tuple[str, Hashable]]())
        for rank, own in enumerate(self._heard):
            for (step, receiver), size in own.messages.items():
                received[receiver, places[step]] += size
            for (step, among), size in own.joined.items():
                received[rank, places[step]] += joins[step, among] - size
        uncounted = sorted(set().union(*(own.uncounted for own in self._heard)))
        notes = [f"the ledger cannot count the traffic of {', '.join(uncounted)}"] if uncounted else []
        return {"uncounted": uncounted, "notes": [*notes, _SPREAD] if self._is_spread else notes}


def _leaders(heard: list[_Own]) -> dict[str, int]:
    """For every step that any rank has, the lowest rank with the most calls."""
    leaders: dict[str, int] = {}
    for rank, own in enumerate(heard):
        for step, calls in own.calls.items():
            if step not in leaders or calls > heard[leaders[step]].calls[step]:
                leaders[step] = rank
    return leaders


def _parts(tallies: list[Tally], led: list[str]) -> Array:
    """A rank's part in the columns `TRAFFIC`, a row for each tally, given the steps that it leads."""
    rows = [(tally.bytes, tally.pairwise_bytes, sum(tally.calls.get(step, 0) for step in led)) for tally in tallies]
    return np.array(rows, np.int64).reshape(-1, len(TRAFFIC))


def _deliveries(group: Group) -> tuple[Counter[tuple[str, int]], Counter[tuple[str, Hashable]]]:
    """The `messages` and what was `joined`. A communicator is told by its size and a few of its ranks."""
    messages, joined = Counter[tuple[str, int]](), Counter[tuple[str, Hashable]]()
    for (step, (among, rank)), size in group.ledger.deliveries.items():
        if rank is not None and (receiver := among.rank_in(rank, group.comm)) is not None:
            messages[step, receiver] += size
        elif rank is None and among.size > 1:
            some = [among.rank_in(place, group.comm) for place in (0, 1, among.size // 2, among.size - 1)]
            joined[step, (among.size, *some)] += size // (among.size - 1)
    return messages, joined
