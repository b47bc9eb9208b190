"""Ranks as coroutines that take turns, and the clocks that say how long they would take side by side.

A rank runs alone until it has to wait, and its clock moves on by the time that it computed. A collective is carried out
when its last rank has arrived, and ends for all at that moment plus its price on the cluster.
"""

import gc
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Protocol

from greenlet import getcurrent, greenlet

from spca_mpi.comm.cluster import Cluster, Spread
from spca_mpi.comm.emulation.deadlocks import Wait, whereabouts
from spca_mpi.comm.emulation.lap import Lap
from spca_mpi.comm.emulation.noise import Fastest
from spca_mpi.comm.emulation.profile import Stretch
from spca_mpi.comm.emulation.sharing import Links, Memory
from spca_mpi.core.errors import InputError
from spca_mpi.core.streaming import streamed
from spca_mpi.runtime.memory import without_garbage_collection

#: New objects after which the garbage collector runs. It runs between stretches, where no rank pays for it.
_GARBAGE = 500_000
#: Ranks are deadlocked if for so many seconds they only poll, each time with less than that much computing.
_POLLING_SECONDS, _IDLE_POLL = 5.0, 1e-3
_SIZE, _OFFER = attrgetter("size"), attrgetter("offer")


class RankState(Protocol):
    """Something global in this process of which each real rank would have its own."""

    def hand_over(self, last: int | None, rank: int | None) -> None:
        """The rank `last` has had its turn, and `rank` is next. None stands for whoever started the emulation."""


@dataclass(slots=True)
class Meeting:
    """A collective as one rank asks for it. The first rank's `carry_out` counts, and the largest `size`."""

    pattern: str  #: as `Network.seconds` knows it
    size: int  #: bytes
    carry_out: Callable[[list[Any]], Any]  #: from all ranks' offers to what they all get back
    offer: Any
    terms: tuple[tuple[str, Any], ...] = ()  #: what the ranks must agree on, such as the root


class Event:
    """What ranks may wait for."""

    __slots__ = ("done", "time", "waiters")

    def __init__(self) -> None:
        self.done, self.time, self.waiters = False, 0.0, list[int]()


class Members:
    """The ranks of a communicator, and its collectives that are under way."""

    def __init__(self, ranks: Sequence[int]) -> None:
        self.ranks = ranks  #: as the scheduler numbers them
        self.calls = [0] * len(ranks)  #: how many collectives each has joined
        self.open: dict[int, Collective] = {}
        self.spread: Spread | None = None  #: from their first collective on
        self.shared: dict[Hashable, Any] = {}  #: whatever else they have in common


class Collective(Event):
    __slots__ = ("absent", "call", "entered", "meetings", "members", "outcome", "terms")

    def __init__(self, members: Members, call: str, terms: Hashable) -> None:
        super().__init__()
        self.members, self.call, self.terms, self.absent = members, call, terms, len(members.ranks)
        self.meetings: list[Any] = [None] * self.absent
        self.entered = [0.0] * self.absent
        self.outcome: Any = None


class Scheduler:
    """One run of a function on `size` ranks. `fastest` is given if there are several, and is brought up to date."""

    def __init__(
        self, size: int, cluster: Cluster, memory: Memory, fastest: Fastest | None, states: Sequence[RankState] = ()
    ) -> None:
        self.size, self.cluster, self.links = size, cluster, Links(cluster)
        self._memory, self._fastest, self._states = memory, fastest, states
        self.world = Members(range(size))
        self.clocks = [0.0] * size  #: of each rank, when it last stopped computing
        self.running = 0
        self.stretches: list[Stretch] = []
        self._ranks: list[Any] = []
        self._home, self._lap = getcurrent(), Lap()
        self._ready, self._due, self._carried = deque[int](), list[Collective](), list[Collective]()
        self._waits: list[Wait | str | None] = [None] * size
        self._is_asleep = [False] * size
        self._in_step = 0.0  # when the last collective of all ranks ended
        self._stalled = 0.0  # all ranks' waiting for memory since then
        self._holder: int | None = None  # of the `states`
        self._mismatch = False
        self._polling_since: float | None = None
        self._resumed_on_core = 0.0

    def run(self, function: Callable[[int], Any], backwards: bool) -> list[Any]:
        """Call ``function(rank)`` on every rank. The first exception on any of them ends all, and is raised.

        Whoever runs first after a collective finds the processor's caches cold. So it is never rank 0, which has more
        to do; the others take turns at it; and every other run of several goes `backwards`.
        """
        results: list[Any] = [None] * self.size

        def live() -> None:
            rank = self.running
            self.start_clock()
            results[rank] = function(rank)

        self._ranks = [greenlet(live) for _ in range(self.size)]
        self._ready.extend([*range(1, self.size)[:: -1 if backwards else 1], 0])
        with without_garbage_collection():
            try:
                while self._ready:
                    self._take_turns()
                if not all(rank.dead for rank in self._ranks):
                    raise self._stuck("the ranks are deadlocked")
                return results
            finally:
                for number, rank in enumerate(self._ranks):
                    while rank:  # started, and not yet ended
                        self._hand_over(number)
                        rank.throw()
                self._hand_over(None)
                self._ranks = []

    def now(self) -> float:
        """The clock of the rank that is running."""
        spent, rank = self._lap.seconds(), self.running
        if self._fastest:
            spent = min(spent, self._fastest.known(rank))
        return self.clocks[rank] + spent + self._memory.stall(rank, spent)

    def stop_clock(self, call: str, after_own_code: bool = True) -> None:
        """The running rank has come to this call. What the emulation does for it is not its computing."""
        if not self._ranks:
            raise InputError(f"{call} is called after the emulated ranks have ended")
        spent, rank = self._lap.seconds(), self.running
        if self._fastest:
            spent = self._fastest.least(rank, call, spent)
        streamed.is_partial |= after_own_code
        stall = self._memory.stall(rank, spent)
        self._stalled += stall
        self.clocks[rank] += spent + stall

    def start_clock(self) -> None:
        streamed.size, streamed.is_partial = 0.0, False
        self._lap.restart()

    def meet(self, members: Members, place: int, meeting: Meeting, into: Any = None) -> tuple[float, float]:
        """Go through a collective, and copy its outcome `into` an array. Returns when this rank entered and left."""
        rank, call = self.running, meeting.pattern
        self.stop_clock(call, after_own_code=False)
        entered, collective = self.clocks[rank], self.join(members, place, call, meeting)
        collective.waiters.append(rank)  # this is `wait`, for the solvers' many exchanges
        self._waits[rank], self._is_asleep[rank] = call, True
        self._home.switch()
        self.clocks[rank] = collective.time
        if into is not None:
            into[...] = collective.outcome
        self.start_clock()
        return entered, collective.time

    def join(self, members: Members, place: int, call: str, meeting: Meeting) -> Collective:
        """Enter the members' next collective, without waiting for it."""
        number = members.calls[place]
        members.calls[place] = number + 1
        if (collective := members.open.get(number)) is None:
            collective = members.open[number] = Collective(members, call, meeting.terms)
        elif call != collective.call or meeting.terms != collective.terms:
            self._mismatch = True
            return collective
        collective.meetings[place], collective.entered[place] = meeting, self.clocks[self.running]
        collective.absent -= 1
        if not collective.absent:
            self._due.append(members.open.pop(number))
        return collective

    def wait(self, events: Sequence[Event], wait: Wait) -> None:
        """Let the others run, until one of the events has happened."""
        rank = self.running
        while True:
            for event in events:
                if event.done:
                    return
            for event in events:
                event.waiters.append(rank)
            self._waits[rank], self._is_asleep[rank] = wait, True
            self._home.switch()

    def give_way(self, wait: Wait) -> None:
        """The running rank has polled in vain, so the others get a turn."""
        if time.thread_time() - self._resumed_on_core > _IDLE_POLL or self._polling_since is None:
            self._polling_since = time.perf_counter()
        self._waits[self.running] = wait
        self._ready.append(self.running)
        self._home.switch()
        self._resumed_on_core = time.thread_time()

    def complete(self, event: Event, moment: float) -> None:
        event.done, event.time, self._polling_since = True, moment, None
        for rank in event.waiters:
            if self._is_asleep[rank]:
                self._is_asleep[rank] = False
                self._ready.append(rank)

    def _take_turns(self) -> None:
        """Each rank that is ready runs once. Then the collectives that all their ranks have joined are carried out."""
        self._memory.look_again()
        for _ in range(len(self._ready)):
            rank = self._ready.popleft()
            self._hand_over(rank)
            self._ranks[rank].switch()
        if self._mismatch:
            raise self._stuck("every rank must make the same collective calls, but they differ")
        # They are kept for a turn, so that freeing their outcomes is no rank's time.
        self._carried, self._due = self._due, []
        for collective in self._carried:
            self._carry_out(collective)
        if self._polling_since is not None and time.perf_counter() - self._polling_since > _POLLING_SECONDS:
            raise self._stuck(f"the ranks are deadlocked, and have only polled for {_POLLING_SECONDS:g} seconds")
        if gc.get_count()[0] > _GARBAGE:
            gc.collect()

    def _hand_over(self, rank: int | None) -> None:
        last, self._holder, self.running = self._holder, rank, rank or 0
        for state in self._states:
            state.hand_over(last, rank)

    def _carry_out(self, collective: Collective) -> None:
        meetings, collective.meetings = collective.meetings, []
        try:
            collective.outcome = meetings[0].carry_out(list(map(_OFFER, meetings)))
        except InputError as error:
            raise self._stuck(f"in {collective.call}, {error}") from None
        pattern, size, entered = meetings[0].pattern, max(map(_SIZE, meetings)), collective.entered
        members, waiters = collective.members, collective.waiters
        members.spread = members.spread or self.cluster.spread(members.ranks)
        waiters[:-1] = waiters[1:-1] + waiters[:-1][:1]  # the next one goes first
        self.complete(collective, max(entered) + self.cluster.seconds(pattern, size, members.spread))
        if len(entered) == self.size:
            root, others = entered[0] - self._in_step, max(entered[1:], default=self._in_step) - self._in_step
            mean, stalled = sum(entered) / self.size - self._in_step, self._stalled / self.size
            self.stretches.append(Stretch(root, others, mean, stalled, pattern, size, collective.time))
            self._in_step, self._stalled = collective.time, 0.0

    def _stuck(self, problem: str) -> InputError:
        frames = [rank.gr_frame for rank in self._ranks]
        return InputError(f"{problem}:\n{whereabouts(self._waits, frames)}")
