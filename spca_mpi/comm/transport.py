"""What moves buffers between ranks: the interface, and its implementation on an mpi4py communicator."""

import math
import os
import socket
import sys
import time
import traceback
from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple

from spca_mpi.comm.network import Network
from spca_mpi.core import stopwatch
from spca_mpi.core.checks import Array
from spca_mpi.runtime.affinity import usable_cores
from spca_mpi.runtime.cgroups import Quota, cpu_quota
from spca_mpi.runtime.machine import node
from spca_mpi.runtime.threads import requested_threads

#: MPI libraries count elements in a C int. Longer broadcasts and sums go in pieces.
MAX_COUNT = 2**31 - 1
_SPIN_SECONDS = 2e-4
_NAP_SECONDS = 5e-5

Operation = Literal["sum", "max"]
#: When a rank entered an exchange, and when it left, on its transport's clock.
Stay = tuple[float, float]


class Seat(NamedTuple):
    """Where a rank runs."""

    node: int  #: equal for ranks that share cores
    cores: set[int]
    requested_threads: int | None
    quota: Quota


class Transport(ABC):
    """The exchanges are collective, work in place on contiguous arrays, and count along axis 0."""

    rank: int
    size: int
    #: With more ranks than cores, a waiting rank must sleep, or it takes a working rank's core. That is assumed
    #: until the ranks have compared their seats.
    crowded = True
    #: Whether ranks other than 0 receive a result's ``per_rank``. The command line has no use for it there.
    accounts_for_all = True
    #: What the clock is a prediction for, if the ranks are emulated.
    network: Network | None = None

    @abstractmethod
    def now(self) -> float:
        """This rank's clock."""

    @abstractmethod
    def start(self) -> float:
        """Wait for all ranks, and read the clock. Collective."""

    @abstractmethod
    def finish(self) -> Stay:
        """The moments at which this rank ends a solve, and at which it goes on. Collective."""

    @abstractmethod
    def pauses(self, since: float) -> list[tuple[float, float]]:
        """The periods of preparing code that this rank's clock has run through, in seconds from the reading `since`."""

    def prediction(self, start: float, end: float, computing: Array) -> dict[str, Any]:
        """A result's details on emulated ranks between two readings of the clock, given their `computing` time."""
        return {}

    @abstractmethod
    def seat(self) -> Seat: ...

    @abstractmethod
    def host(self) -> str: ...

    @abstractmethod
    def abort(self, status: int = 1) -> None:
        """End all ranks, after an unexpected error on this one."""

    @abstractmethod
    def broadcast(self, buffer: Array, source: int) -> Stay: ...

    @abstractmethod
    def reduce(self, buffer: Array, operation: Operation) -> Stay: ...

    @abstractmethod
    def allreduce(self, buffer: Array, operation: Operation) -> Stay: ...

    @abstractmethod
    def gather(self, part: Array, whole: Array, counts: Array) -> Stay:
        """`whole` and `counts` matter on rank 0 only."""

    @abstractmethod
    def scatter(self, whole: Array, counts: Array, part: Array) -> Stay:
        """`whole` and `counts` matter on rank 0 only."""

    @abstractmethod
    def allgather(self, part: Array, whole: Array, counts: Array) -> Stay: ...

    @abstractmethod
    def alltoall(self, sent: Array, sent_counts: Array, received: Array, received_counts: Array) -> Stay: ...


class MpiTransport(Transport):
    """``MpiTransport(None)`` is one process without MPI, which never exchanges."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank = 0 if comm is None else comm.Get_rank()
        self.size = 1 if comm is None else comm.Get_size()
        if self.size > 1:
            from mpi4py import MPI

            self._in_place = MPI.IN_PLACE
            self._operations = {"sum": MPI.SUM, "max": MPI.MAX}

    def now(self) -> float:
        return time.perf_counter()

    def start(self) -> float:
        if self.size > 1:
            self._call("Barrier", [()])
        return self.now()

    def finish(self) -> Stay:
        now = self.now()
        return now, now

    def pauses(self, since: float) -> list[tuple[float, float]]:
        return stopwatch.preparations_since(since)

    def seat(self) -> Seat:
        return Seat(node(), usable_cores(), requested_threads(), cpu_quota())

    def host(self) -> str:
        return socket.gethostname()

    def abort(self, status: int = 1) -> None:
        print(f"spca-mpi: rank {self.rank} failed, so the job ends", file=sys.stderr)
        if sys.exception():
            traceback.print_exc()
        sys.stderr.flush()
        time.sleep(0.1)  # let the launcher pass the message on
        self.comm.Abort(status)
        os._exit(status)

    def broadcast(self, buffer: Array, source: int) -> Stay:
        return self._call("Bcast", [(piece, source) for piece in _pieces(buffer)])

    def reduce(self, buffer: Array, operation: Operation) -> Stay:
        ends = [(self._in_place, piece) if self.rank == 0 else (piece, None) for piece in _pieces(buffer)]
        return self._call("Reduce", [(*pair, self._operations[operation]) for pair in ends])

    def allreduce(self, buffer: Array, operation: Operation) -> Stay:
        combine = self._operations[operation]
        return self._call("Allreduce", [(self._in_place, piece, combine) for piece in _pieces(buffer)])

    def gather(self, part: Array, whole: Array, counts: Array) -> Stay:
        return self._call("Gatherv", [(part, _in_blocks(whole, counts) if self.rank == 0 else None)])

    def scatter(self, whole: Array, counts: Array, part: Array) -> Stay:
        return self._call("Scatterv", [(_in_blocks(whole, counts) if self.rank == 0 else None, part)])

    def allgather(self, part: Array, whole: Array, counts: Array) -> Stay:
        return self._call("Allgatherv", [(part, _in_blocks(whole, counts))])

    def alltoall(self, sent: Array, sent_counts: Array, received: Array, received_counts: Array) -> Stay:
        return self._call("Alltoallv", [(_in_blocks(sent, sent_counts), _in_blocks(received, received_counts))])

    def _call(self, name: str, calls: list[tuple[Any, ...]]) -> Stay:
        entered = time.perf_counter()
        for arguments in calls:
            if self.crowded:
                _wait_politely(getattr(self.comm, "I" + name.lower())(*arguments))
            else:
                getattr(self.comm, name)(*arguments)
        return entered, time.perf_counter()


def _wait_politely(request: Any) -> None:
    started = time.perf_counter()
    while not request.Test():
        if time.perf_counter() - started < _SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(_NAP_SECONDS)


def _pieces(buffer: Array) -> list[Array]:
    if buffer.size <= MAX_COUNT:
        return [buffer]
    flat = buffer.ravel(order="K")
    return [flat[start : start + MAX_COUNT] for start in range(0, flat.size, MAX_COUNT)]


def _in_blocks(whole: Array, counts: Array) -> list[Any]:
    """mpi4py's description of a buffer with a block for each rank."""
    if whole.size > MAX_COUNT:  # solvers refuse such problems at set-up
        raise OverflowError(f"a message of {whole.size} elements is past MPI's limit of {MAX_COUNT}")
    return [whole, (counts * math.prod(whole.shape[1:])).tolist()]
