"""Adding up, at the end, what a user's own code has sent. Its ranks need not all have made the same calls."""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.accounts import Accounts
from spca_mpi.comm.group import Group
from spca_mpi.comm.ledger import Entry
from spca_mpi.core.monitor import Monitor

_SPREAD = "some ranks called record less or more often than rank 0, so the history spreads their bytes evenly"


class _Own(NamedTuple):
    """What a rank tells rank 0."""

    steps: list[str]
    uncounted: set[str]
    messages: Counter[tuple[str, int]]  #: bytes sent, by step and receiver
    joined: Counter[tuple[str, Hashable]]  #: bytes sent to each other rank of a join, by step and communicator


class OwnTraffic:
    """Making one is collective, and adds all ranks' own bytes to the monitor's history."""

    def __init__(self, group: Group, monitor: Monitor) -> None:
        ledger, unbooked = group.ledger, Group(group.transport)
        self._heard = unbooked.hear(_Own(list(ledger.steps), ledger.uncounted, *_deliveries(group)))
        steps = list(dict.fromkeys(step for own in self._heard for step in own.steps))
        steps, rows = unbooked.tell((steps, len(monitor.own_traffic)))
        #: This rank's, for every step that any rank has.
        self.entries = {step: ledger.steps.get(step, Entry()) for step in steps}

        sent = np.array(monitor.own_traffic, np.int64).reshape(-1, 2)
        is_spread = len(sent) != rows and rows > 0 and ledger.own_bytes > 0
        if len(sent) != rows:
            sent = np.outer(np.arange(1, rows + 1), group.own_traffic() or 0) // max(rows, 1)
        totals = unbooked.reduce("result", np.append(sent, is_spread))
        self._is_spread = bool(totals[-1])
        if group.is_root and rows:
            for name, column in zip(("bytes", "pairwise_bytes"), totals[:-1].reshape(-1, 2).T.tolist(), strict=True):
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
