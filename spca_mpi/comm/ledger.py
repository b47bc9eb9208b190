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
scan of n bytes                          R − 1     (R − 1)n   R(R − 1)n/2
all to all, or a sum that is dealt out   each block that goes to another rank
=======================================  ========  =========  ==============

The pairwise count is the paper's, in which every two processors exchange their terms. To share a mutual
exchange out among the ranks, it is booked as passing up and down the line of ranks 0, 1, … R − 1.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from spca_mpi.comm.timeline import Timeline


class Traffic(NamedTuple):
    """One exchange: this rank's part, then the whole job's as far as this rank knows it, which rank 0 does."""

    messages: int
    sent: int
    received: int
    pairwise_sent: int
    job_bytes: int
    job_pairwise_bytes: int


NOTHING = Traffic(0, 0, 0, 0, 0, 0)
#: The same few exchanges recur in every iteration, and looking one up is quicker than making it.
_remembered = lru_cache(maxsize=2**12)


class Delivery(NamedTuple):
    """Whom a message is for, where its receiver does not learn its size for free. Its sender then books for both."""

    among: Any  #: the ranks of its communicator
    rank: int | None  #: None in a join, in which each of them sends the same to all the others


@_remembered
def to_root(is_root: bool, messages: int, size: int) -> Traffic:
    """This rank's `size` bytes, in `messages` payloads, of an exchange in which the others send to a root."""
    return Traffic(0, 0, size, 0, size, size) if is_root else Traffic(messages, size, 0, size, size, size)


@_remembered
def from_root(is_root: bool, messages: int, size: int) -> Traffic:
    """The same, in the other direction."""
    return to_root(not is_root, messages, size)


def same_for_all(direction: Callable[..., Traffic], is_root: bool, ranks: int, size: int) -> Traffic:
    """`size` bytes pass between a root and each of the others. `direction` is `to_root` or `from_root`."""
    peers = ranks - 1 if is_root else 1
    return direction(is_root, peers if size else 0, peers * size)


def passed_on(rank: int, ranks: int, size: int) -> Traffic:
    """Every rank gets the sum of the `size` bytes of the ranks below it."""
    later = ranks - 1 - rank
    sent = size if later else 0
    return Traffic(int(sent > 0), sent, size if rank else 0, later * size, 0, 0)


def among_all(messages: int, sent: int, received: int) -> Traffic:
    """This rank's bytes in an exchange of blocks between every two ranks."""
    return Traffic(messages, sent, received, sent, 0, 0)


@_remembered
def mutual_sum(rank: int, ranks: int, size: int) -> Traffic:
    """Every rank gets the sum of all ranks' `size` bytes."""
    neighbours = (rank > 0) + (rank < ranks - 1)
    own, to_each = neighbours * size, (ranks - 1) * size
    return Traffic(neighbours if size else 0, own, own, to_each, 2 * to_each, ranks * to_each)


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
    """One rank's entries, and its timeline if it is traced.

    Rank 0 takes part in all of a solver's exchanges, and so knows the whole job's bytes. What a user's own code sends
    is known to each rank alone, and is added up in the end.
    """

    def __init__(self) -> None:
        self.steps: dict[str, Entry] = defaultdict(Entry)
        self.timeline: Timeline | None = None
        #: On rank 0: all ranks' bytes in the solver's exchanges since set-up, in both counts.
        self.job_bytes = self.job_pairwise_bytes = 0
        self.rounds = 0  #: this rank's calls since set-up, the user's own too
        self.is_metered = False  #: whether it may hold a user's traffic
        #: This rank's bytes in that since set-up, in both counts.
        self.own_bytes = self.own_pairwise_bytes = 0
        self.deliveries = defaultdict[tuple[str, Delivery], int](int)  #: bytes, by their step and receiver
        self.uncounted: set[str] = set()  #: calls whose traffic is not known

    def record(
        self,
        step: str,
        traffic: Traffic | None,
        stay: tuple[float, float],
        is_own: bool = False,
        delivery: Delivery | None = None,
    ) -> None:
        """A call that this rank entered and left at the moments `stay`. Without `traffic` it has only waited.

        It is a solver's exchange, unless it `is_own`.
        """
        entry = self.steps[step]
        entry.seconds += stay[1] - stay[0]
        if self.timeline:
            self.timeline.add(step, stay, traffic.sent if traffic else 0)
        if traffic is None:
            return
        messages, sent, received, pairwise_sent, job_bytes, job_pairwise_bytes = traffic
        entry.calls += 1
        entry.messages += messages
        entry.bytes += sent
        entry.pairwise_bytes += pairwise_sent
        entry.bytes_received += received
        if delivery:
            self.deliveries[step, delivery] += sent
        if step == "setup":
            return
        self.rounds += 1
        if is_own:
            self.own_bytes += sent
            self.own_pairwise_bytes += pairwise_sent
        else:
            self.job_bytes += job_bytes
            self.job_pairwise_bytes += job_pairwise_bytes

    def calls(self) -> dict[str, int]:
        """The `rounds`, by step."""
        return {step: entry.calls for step, entry in self.steps.items() if step != "setup"}

    def seconds(self) -> float:
        return sum(entry.seconds for entry in self.steps.values())
