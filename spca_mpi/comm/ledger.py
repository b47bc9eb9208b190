"""The signaling ledger: what each rank handed to MPI, by step.

A message is one non-empty payload from one sender to one receiver. Each exchange is booked as the least
that must move, whatever route the MPI library picks:

=======================================  ========  =========  ==============
exchange among R ranks                   messages  bytes      pairwise bytes
=======================================  ========  =========  ==============
broadcast or sum at rank 0, of n bytes   R − 1     (R − 1)n   the same
gather or scatter of n bytes off rank 0  R − 1     n          the same
mutual sum of n bytes                    2(R − 1)  2(R − 1)n  R(R − 1)n
mutual join of n bytes in all            2(R − 1)  (R − 1)n   the same
=======================================  ========  =========  ==============

The pairwise count is the paper's, in which every two processors exchange their terms. To share a mutual
exchange out among the ranks, it is booked as passing up and down the line of ranks 0, 1, … R − 1.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple


class Traffic(NamedTuple):
    """One exchange: this rank's part, then the whole job's as far as this rank knows it, which rank 0 does."""

    messages: int
    sent: int
    received: int
    pairwise_sent: int
    job_bytes: int
    job_pairwise_bytes: int


def rooted(messages: int, size: int, sends: bool) -> Traffic:
    """An exchange with rank 0, in which this rank sends, or else receives, `size` bytes in `messages` payloads."""
    if sends:
        return Traffic(messages, size, 0, size, size, size)
    return Traffic(0, 0, size, 0, size, size)


def mutual_sum(rank: int, ranks: int, size: int) -> Traffic:
    """Every rank gets the sum of all ranks' `size` bytes."""
    neighbours = (rank > 0) + (rank < ranks - 1)
    return Traffic(
        messages=neighbours if size else 0,
        sent=neighbours * size,
        received=neighbours * size,
        pairwise_sent=(ranks - 1) * size,
        job_bytes=2 * (ranks - 1) * size,
        job_pairwise_bytes=ranks * (ranks - 1) * size,
    )


def mutual_join(rank: int, ranks: int, before: int, own: int, total: int) -> Traffic:
    """Every rank gets all `total` bytes, of which this rank has `own`, and the ranks below it `before`."""
    upward = before + own if rank < ranks - 1 else 0
    downward = total - before if rank > 0 else 0
    return Traffic(
        messages=(upward > 0) + (downward > 0),
        sent=upward + downward,
        received=total - own,
        pairwise_sent=(ranks - 1) * own,
        job_bytes=(ranks - 1) * total,
        job_pairwise_bytes=(ranks - 1) * total,
    )


@dataclass(slots=True)
class Entry:
    """One rank's part in one step."""

    calls: int = 0
    messages: int = 0  #: sent
    bytes: int = 0  #: sent
    pairwise_bytes: int = 0  #: sent
    bytes_received: int = 0
    seconds: float = 0.0  #: spent inside MPI


class Ledger:
    """One rank's entries."""

    def __init__(self) -> None:
        self.steps: dict[str, Entry] = defaultdict(Entry)
        #: On rank 0, which sees every exchange: all ranks' bytes since set-up, in both counts.
        self.job_bytes = self.job_pairwise_bytes = 0

    def record(self, step: str, traffic: Traffic, seconds: float) -> None:
        entry = self.steps[step]
        entry.calls += 1
        entry.messages += traffic.messages
        entry.bytes += traffic.sent
        entry.pairwise_bytes += traffic.pairwise_sent
        entry.bytes_received += traffic.received
        entry.seconds += seconds
        if step != "setup":
            self.job_bytes += traffic.job_bytes
            self.job_pairwise_bytes += traffic.job_pairwise_bytes

    def seconds(self) -> float:
        return sum(entry.seconds for entry in self.steps.values())
