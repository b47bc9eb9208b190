"""`emulate`: a function on any number of ranks in this process."""

import gc
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.cluster_file import read_cluster
from spca_mpi.comm.emulation.communicator import EmulatedComm
from spca_mpi.comm.emulation.generators import OwnGenerators
from spca_mpi.comm.emulation.noise import Fastest
from spca_mpi.comm.emulation.scheduler import RankState, Scheduler
from spca_mpi.comm.emulation.sharing import Memory
from spca_mpi.comm.emulation.transport import EmulatedTransport
from spca_mpi.comm.network import Network
from spca_mpi.comm.patching import requests_of_any_kind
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
    cluster: str | os.PathLike[str] | None = None,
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
        The ranks take turns in it, and share all that it refers to. So give each a view of one matrix. Each has its
        own state of NumPy's and Python's global random generators. `comm` has mpi4py's interface.
    latency, bandwidth
        Of the network to predict for, in seconds and in bytes a second.
    cluster
        A TOML file with the nodes, their memory and their links, in place of that network.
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
    if not callable(function):
        raise InputError(f"function must be callable with a communicator; got {type(function).__name__}")
    network = Network(checks.number("latency", latency, zero=True), checks.number("bandwidth", bandwidth))
    if cluster is not None and not isinstance(cluster, str | os.PathLike):
        raise InputError(f"cluster must be the path of a TOML file; got {type(cluster).__name__}")
    if cluster is not None and network != Network():
        raise InputError("pass either a cluster, whose file gives its links, or a latency and a bandwidth")
    machine = Cluster(between_nodes=network) if cluster is None else read_cluster(cluster)
    return Emulation(ranks, machine, threads, repeats).run(function)


class Emulation:
    """The arguments of `emulate`, checked."""

    scheduler: Scheduler  #: of the run that is going on

    def __init__(self, ranks: int, cluster: Cluster, threads: int = 1, repeats: int = 1) -> None:
        self.ranks, self.threads = checks.count("ranks", ranks, 1), checks.count("threads", threads, 1)
        if ranks > MOST_RANKS:
            raise InputError(f"at most {MOST_RANKS:,} ranks can be emulated; got {ranks:,}")
        self.cluster, self.repeats = cluster, checks.count("repeats", repeats, 1)

    def run(self, function: Callable[[Any], T]) -> list[T]:
        """What the ranks return in the last of the repeats."""
        return deque(self.repeated(function), maxlen=1).pop()

    def repeated(
        self, function: Callable[[Any], T], own_states: Callable[[], Sequence[RankState]] = tuple, idle_bytes: int = 0
    ) -> Iterator[list[T]]:
        """What they return in each.

        `own_states` makes, for each repeat, what else the ranks are not to share. `idle_bytes` of this process's
        memory are known not to be their data.
        """
        fastest = Fastest(self.ranks) if self.repeats > 1 else None
        memory = Memory(self.cluster, self.ranks, idle_bytes)

        def on_rank(rank: int) -> T:
            return function(EmulatedComm(EmulatedTransport(scheduler, scheduler.world, rank, self.threads)))

        for repeat in range(self.repeats):
            if fastest and repeat:
                fastest.rewind()
                gc.collect()  # or the last run's data might still be held
            states = [OwnGenerators(), *own_states()]
            self.scheduler = scheduler = Scheduler(self.ranks, self.cluster, memory, fastest, states)
            with requests_of_any_kind():
                answers = scheduler.run(on_rank, backwards=repeat % 2 == 1)
            yield answers
