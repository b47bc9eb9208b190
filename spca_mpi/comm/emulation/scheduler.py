"""Ranks as coroutines that take turns, and the clock that says how long they would take side by side.

Each rank runs alone until it reaches a collective. When all have, the collective is carried out, and the clock
moves on by the slowest rank's stretch of computing plus the collective's price on the network.
"""

import gc
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from greenlet import getcurrent, greenlet

from spca_mpi.comm.emulation.lap import Lap
from spca_mpi.comm.emulation.noise import Fastest
from spca_mpi.comm.network import Network
from spca_mpi.core.errors import InputError
from spca_mpi.runtime.memory import without_garbage_collection

#: New objects after which the garbage collector runs. It runs between stretches, where no rank pays for it.
_GARBAGE = 500_000


class Meeting(NamedTuple):
    """A collective as one rank asks for it. Rank 0's `size` and `carry_out` count."""

    pattern: str  #: as `Network.seconds` knows it
    size: int  #: bytes
    carry_out: Callable[[list[Any]], Any]  #: from all ranks' offers to what they all get back
    offer: Any


class Stretch(NamedTuple):
    """The computing that led up to a collective, in seconds, and that collective."""

    root: float
    slowest_other: float
    mean: float
    pattern: str
    size: int


class Scheduler:
    """One run of a function on `size` ranks. `fastest` is given if there are several, and is brought up to date."""

    def __init__(self, size: int, network: Network, fastest: Fastest | None) -> None:
        self.size, self.network, self._fastest = size, network, fastest
        self.clock = 0.0  #: when the last collective ended
        self.stretches: list[Stretch] = []
        self._home = getcurrent()
        self._spent = [0.0] * size
        self._entered = [0.0] * size
        self._meetings: list[Any] = [None] * size
        self._outcome: Any = None
        self._lap = Lap()

    def run(self, function: Callable[[int], Any], backwards: bool) -> list[Any]:
        """Call ``function(rank)`` on every rank. The first exception on any of them ends all, and is raised.

        Whoever runs first after a collective finds the processor's caches cold. So it is never rank 0, which has more
        to do, and repeated runs take turns to go `backwards`.
        """
        results: list[Any] = [None] * self.size

        def live(rank: int) -> None:
            self._lap.restart()
            results[rank] = function(rank)

        order = [*range(1, self.size)[:: -1 if backwards else 1], 0]
        ranks = [greenlet(partial(live, rank)) for rank in order]
        with without_garbage_collection():
            try:
                while True:
                    for rank in ranks:
                        rank.switch()
                    if all(rank.dead for rank in ranks):
                        return results
                    self._hold_meeting()
            finally:
                for rank in ranks:
                    while rank:  # started, and not yet ended
                        rank.throw()

    def now(self, rank: int) -> float:
        """The clock of the rank that is running."""
        spent = self._lap.seconds()
        if self._fastest:
            spent = min(spent, self._fastest.known(len(self.stretches), rank))
        return self.clock + spent

    def meet(self, rank: int, meeting: Meeting, take: Callable[[Any], Any] | None = None) -> tuple[float, float]:
        """Wait for the other ranks, and hand the outcome to `take`. Returns when this rank entered and left."""
        self._spent[rank] = self._lap.seconds()
        self._meetings[rank] = meeting
        self._home.switch()
        if take:
            take(self._outcome)
        stay = (self._entered[rank], self.clock)
        self._lap.restart()
        return stay

    def _hold_meeting(self) -> None:
        meetings, self._meetings = self._meetings, [None] * self.size
        _require_the_same(meetings)
        first = meetings[0]
        self._outcome = first.carry_out([meeting.offer for meeting in meetings])

        spent = np.array(self._spent)
        if self._fastest:
            spent = self._fastest.least(len(self.stretches), (first.pattern, first.size), spent)
        self._entered = (self.clock + spent).tolist()
        root, slowest_other = float(spent[0]), float(spent[1:].max(initial=0))
        self.stretches.append(Stretch(root, slowest_other, float(spent.mean()), first.pattern, first.size))
        self.clock += max(root, slowest_other) + self.network.seconds(first.pattern, first.size, self.size)
        if gc.get_count()[0] > _GARBAGE:
            gc.collect()


def _require_the_same(meetings: list[Meeting | None]) -> None:
    """Where MPI would hang or mix messages up, say so."""
    patterns = [meeting and meeting.pattern for meeting in meetings]
    if patterns.count(patterns[0]) < len(patterns):
        rank = next(rank for rank, pattern in enumerate(patterns) if pattern != patterns[0])
        first, other = (
            f"is in a collective ({doing})" if doing else "has returned" for doing in (patterns[0], patterns[rank])
        )
        raise InputError(f"every rank must make the same collective calls, but rank 0 {first} and rank {rank} {other}")
