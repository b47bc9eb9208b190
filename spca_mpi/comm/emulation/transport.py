"""The solvers' exchanges between emulated ranks."""

from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from spca_mpi.comm.emulation.profile import parts_of
from spca_mpi.comm.emulation.scheduler import Meeting, Members, Scheduler
from spca_mpi.comm.transport import Operation, Seat, Stay, Transport
from spca_mpi.core.checks import Array
from spca_mpi.runtime.cgroups import Quota

_ENDED = attrgetter("ended")


class EmulatedTransport(Transport):
    """A rank with `threads` cores of its own."""

    crowded = False
    is_emulated = True

    def __init__(self, scheduler: Scheduler, members: Members, rank: int, threads: int) -> None:
        self.scheduler, self.members = scheduler, members
        self.rank, self.size, self.threads = rank, len(members.ranks), threads

    def now(self) -> float:
        return self.scheduler.now()

    def start(self) -> float:
        return self.finish()[1]

    def finish(self) -> Stay:
        return self.scheduler.meet(self.members, self.rank, Meeting("pause", 0, len, None))

    def pauses(self, since: float) -> list[tuple[float, float]]:
        return []  # the clock stands still in them

    def prediction(self, start: float, end: float, computing: Array) -> dict[str, Any]:
        stretches = self.scheduler.stretches if self.size == self.scheduler.size else []
        own = stretches[bisect_right(stretches, start, key=_ENDED) : bisect_right(stretches, end, key=_ENDED)]
        cluster = self.scheduler.cluster
        return {**cluster.details(), "predicted_parts": parts_of(end - start, own, computing, cluster)}

    def seat(self) -> Seat:
        return Seat(self.members.ranks[self.rank], set(range(self.threads)), None, Quota())

    def host(self) -> str:
        return "emulated"

    def abort(self, status: int = 1) -> None:
        """The error reaches the scheduler, which ends the other ranks."""

    def share(self, value: Any) -> Any:
        """Rank 0's object itself, on every rank and for free. No real rank could do this."""
        box = np.empty((), object)
        self.scheduler.meet(self.members, self.rank, Meeting("pause", 0, _boxed_first, value), box)
        return box[()]

    def broadcast(self, buffer: Array, source: int) -> Stay:
        meeting = Meeting("broadcast", buffer.nbytes, lambda buffers: buffers[source].copy(), buffer)
        return self.scheduler.meet(self.members, self.rank, meeting, None if self.rank == source else buffer)

    def reduce(self, buffer: Array, operation: Operation) -> Stay:
        meeting = Meeting("reduce", buffer.nbytes, _COMBINE[operation], buffer)
        return self.scheduler.meet(self.members, self.rank, meeting, None if self.rank else buffer)

    def allreduce(self, buffer: Array, operation: Operation) -> Stay:
        meeting = Meeting("allreduce", buffer.nbytes, _COMBINE[operation], buffer)
        return self.scheduler.meet(self.members, self.rank, meeting, buffer)

    def gather(self, part: Array, whole: Array, counts: Array) -> Stay:
        meeting = Meeting("gather", whole.nbytes - part.nbytes, partial(np.concatenate, out=whole), part)
        return self.scheduler.meet(self.members, self.rank, meeting)

    def scatter(self, whole: Array, counts: Array, part: Array) -> Stay:
        def deal(parts: list[Array]) -> None:
            for theirs, end in zip(parts, np.cumsum(counts).tolist(), strict=True):
                theirs[...] = whole[end - len(theirs) : end]

        return self.scheduler.meet(self.members, self.rank, Meeting("scatter", whole.nbytes - part.nbytes, deal, part))

    def allgather(self, part: Array, whole: Array, counts: Array) -> Stay:
        meeting = Meeting("allgather", whole.nbytes, np.concatenate, part)
        return self.scheduler.meet(self.members, self.rank, meeting, whole)

    def alltoall(self, sent: Array, sent_counts: Array, received: Array, received_counts: Array) -> Stay:
        def deal(offers: list[tuple[Array, Array, Array]]) -> None:
            parts = [np.split(whole, np.cumsum(counts)[:-1]) for whole, counts, _ in offers]
            for (_, _, theirs), column in zip(offers, zip(*parts, strict=True), strict=True):
                np.concatenate(column, out=theirs)

        return self.scheduler.meet(
            self.members, self.rank, Meeting("alltoall", sent.nbytes, deal, (sent, sent_counts, received))
        )


def _boxed_first(values: list[Any]) -> Array:
    box = np.empty((), object)
    box[()] = values[0]
    return box


def combine(operation: Callable[..., Any], buffers: list[Array]) -> Array:
    """In the order of MPI's usual algorithms, which round alike: surplus ranks first, then a binary tree."""
    leaves = 1 << (len(buffers).bit_length() - 1)
    return _subtree(operation, buffers, len(buffers) - leaves, 0, leaves)


def _subtree(operation: Callable[..., Any], buffers: list[Array], surplus: int, first: int, count: int) -> Array:
    """Not a closure: one that calls itself is a cycle, and would keep the buffers until garbage is collected."""
    if count > 1:
        half = count // 2
        left = _subtree(operation, buffers, surplus, first, half)
        return operation(left, _subtree(operation, buffers, surplus, first + half, half))
    return operation(buffers[2 * first], buffers[2 * first + 1]) if first < surplus else buffers[first + surplus]


_COMBINE = {"sum": partial(combine, np.add), "max": partial(combine, np.maximum)}
