"""`emulate`, and the communicator that it hands to the user's function."""

import operator
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import reduce
from typing import Any, Self, TypeVar

from spca_mpi.comm.emulation.noise import Fastest
from spca_mpi.comm.emulation.scheduler import Meeting, Scheduler
from spca_mpi.comm.emulation.transport import EmulatedTransport
from spca_mpi.comm.network import Network
from spca_mpi.core import checks
from spca_mpi.core.errors import InputError

T = TypeVar("T")
MOST_RANKS = 2**16


def emulate(
    ranks: int,
    function: Callable[[Any], T],
    *,
    latency: float = Network.latency,
    bandwidth: float = Network.bandwidth,
    threads: int = 1,
    repeats: int = 1,
) -> list[T]:
    """Call ``function(comm)`` on each of `ranks` ranks, in this process and without MPI.

    A solver that is given `comm` has the iterations, rounds and bytes of a real job. Its result is ``emulated``,
    and ``seconds["predicted"]`` is its time on real cores: each rank's measured computing, and the network's price
    for each exchange.

    Parameters
    ----------
    function
        The ranks take turns in it, and share all that it refers to. So give each a view of one matrix.
    latency, bandwidth
        Of the network to predict for, in seconds and in bytes a second.
    threads
        Of each rank. They really run, so this machine needs as many cores.
    repeats
        Run it all so many times, and count each stretch of computing at its fastest. That takes more of this
        machine's noise out of the prediction.

    Returns
    -------
    list
        What the function returned on each rank, the last time.
    """
    ranks, threads = checks.count("ranks", ranks, 1), checks.count("threads", threads, 1)
    if ranks > MOST_RANKS:
        raise InputError(f"at most {MOST_RANKS:,} ranks can be emulated; got {ranks:,}")
    if not callable(function):
        raise InputError(f"function must be callable with a communicator; got {type(function).__name__}")
    network = Network(checks.number("latency", latency, zero=True), checks.number("bandwidth", bandwidth))
    fastest = Fastest() if checks.count("repeats", repeats, 1) > 1 else None

    def run(repeat: int) -> list[T]:
        scheduler = Scheduler(ranks, network, fastest)
        comms = [EmulatedComm(EmulatedTransport(scheduler, rank, threads)) for rank in range(ranks)]
        return scheduler.run(lambda rank: function(comms[rank]), backwards=repeat % 2 == 1)

    for repeat in range(repeats - 1):
        run(repeat)
    return run(repeats - 1)


class EmulatedComm:
    """What a script needs of an mpi4py communicator: its rank and size, and the collectives on Python objects.

    Each rank gets its own copy of an object. They are priced as short messages.
    """

    def __init__(self, transport: EmulatedTransport) -> None:
        self.transport, self.rank, self.size = transport, transport.rank, transport.size

    def Get_rank(self) -> int:
        return self.rank

    def Get_size(self) -> int:
        return self.size

    def Dup(self) -> Self:
        return self

    def Free(self) -> None:
        pass

    def barrier(self) -> None:
        self._meet("allreduce", None, len)

    Barrier = barrier

    def bcast(self, obj: Any, root: int = 0) -> Any:
        return self._meet("broadcast", obj, operator.itemgetter(root))

    def gather(self, sendobj: Any, root: int = 0) -> list[Any] | None:
        everything = self._meet("gather", sendobj, list)
        return everything if self.rank == root else None

    def scatter(self, sendobj: Sequence[Any] | None, root: int = 0) -> Any:
        return self._meet("scatter", sendobj, operator.itemgetter(root))[self.rank]

    def allgather(self, sendobj: Any) -> list[Any]:
        return list(self._meet("allgather", sendobj, list))

    def reduce(self, sendobj: Any, op: Callable[[Any, Any], Any] = operator.add, root: int = 0) -> Any:
        total = self._meet("reduce", sendobj, lambda terms: reduce(op, terms))
        return total if self.rank == root else None

    def allreduce(self, sendobj: Any, op: Callable[[Any, Any], Any] = operator.add) -> Any:
        return self._meet("allreduce", sendobj, lambda terms: reduce(op, terms))

    def _meet(self, pattern: str, offer: Any, carry_out: Callable[[list[Any]], Any]) -> Any:
        taken: list[Any] = []
        self.transport.scheduler.meet(self.rank, Meeting(pattern, 0, carry_out, deepcopy(offer)), taken.append)
        return deepcopy(taken[0])
