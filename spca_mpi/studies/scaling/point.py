"""One point of a study. A real one runs under the launcher as ``python -m spca_mpi.studies.scaling.point JSON``."""

import json
import signal
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

import spca_mpi
from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import abort_on_error, collective
from spca_mpi.comm.launchers import detect_launch
from spca_mpi.comm.partition import share_of
from spca_mpi.comm.probe import first_node, memory_bandwidth, ping_pong
from spca_mpi.comm.startup import world
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.io.results import plain, summary
from spca_mpi.studies import generators

#: (receive, transmit) antennas of the generated broadcast channels, and their power.
ANTENNAS, _POWER = (4, 5), 10.0
_DENSITY = 0.1
T = TypeVar("T")


@dataclass(frozen=True)
class Point:
    """A generated problem with `size` columns or users, and how to solve it.

    The problem "command" is the user's `command` instead, and "network" times the links.

    `kind` is "real"; "monitored", one solve under Open MPI's own counters; "emulated", with the noise taken out by
    the repeats; or "twin", emulated and timed as a real point is, by the median of the repeats.
    """

    problem: str
    method: str = ""
    topology: str = ""
    ranks: int = 2
    rows: int = 0
    size: int = 0
    seed: int = 0
    max_iter: int = 0
    repeats: int = 0
    threads: int = 1
    kind: str = "real"
    command: tuple[str, ...] = ()
    cluster: Cluster | None = None  #: on which it is emulated, where that changes more than the exchanges' prices
    cells: bool = False  #: energy efficiency's users are in many cells, not in one

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The reverse of `asdict`, by way of JSON."""
        cluster = stored.get("cluster")
        command = tuple(stored.get("command", ()))
        return replace(cls(**stored), command=command, cluster=Cluster.from_dict(cluster) if cluster else None)

    @property
    def is_emulated(self) -> bool:
        return self.kind in ("emulated", "twin")


def median(runs: list[T], seconds: Callable[[T], float]) -> T:
    """The run with the middle time; of two, the faster."""
    return sorted(runs, key=seconds)[(len(runs) - 1) // 2]


def generate(point: Point, group: Group) -> dict[str, Any]:
    """This rank's share of the problem, as the solver's arguments. Collective."""
    mine = share_of(point.size, group.rank, group.size, point.topology)
    if point.problem == "lasso":
        problem = generators.PaperLasso(point.rows, point.size, _DENSITY, point.seed, group, point.topology)
        return {"A": problem.block(), "b": problem.b}
    if point.problem == "mimo-bc":
        return {"H": generators.paper_channels(mine, *ANTENNAS, point.seed)}
    network = generators.cellular_network if point.cells else generators.paper_network
    return network(point.size, mine, point.seed)


def solver(point: Point) -> Callable[..., Result]:
    """It takes what `generate` gives, and a communicator."""
    solvers: dict[str, Callable[..., Result]] = {
        "lasso": partial(spca_mpi.lasso, stop="kkt"),
        "mimo-bc": partial(spca_mpi.mimo_bc, power=_POWER),
        "energy-efficiency": spca_mpi.energy_efficiency,
    }
    return partial(solvers[point.problem], method=point.method, topology=point.topology, max_iter=point.max_iter)


def measure(point: Point, group: Group) -> dict[str, Any]:
    """Collective. Each rank generates its own block, and a timed point's first solve is a warm-up."""
    if point.problem == "network":
        with collective(group.comm) as job:
            job.place(1, "colocated", "colocated")
            return _probe(job.group)
    arguments = generate(point, group)
    if not point.method:  # all but the solve, for the monitoring to take off
        return {}
    group.transport.accounts_for_all = False
    solve = partial(solver(point), **arguments, comm=group.transport)
    first = solve()
    if point.kind == "monitored":
        return {"signaling": first.signaling}
    runs = [solve() for _ in range(point.repeats)]
    middle = median(runs, lambda run: run.seconds["solve"])
    return {**summary(middle), "all_seconds": [run.seconds["solve"] for run in runs]}


def _probe(pair: Group) -> dict[str, Any]:
    """The link between two ranks; and their memory, if they share a node. Collective."""
    (network, doubt), (neighbours, _, cache) = ping_pong(pair, 1), first_node(pair)
    found = {**asdict(network), "doubt": doubt}
    if len(neighbours) == 2:
        bandwidth, doubt = memory_bandwidth(pair, neighbours, cache)
        found |= {} if doubt else {"memory_bandwidth": bandwidth, "cache": cache}
    return found


def main() -> None:
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a scheduler's warning of its time limit
    launch, point = detect_launch(), Point.from_dict(json.loads(sys.argv[1]))
    try:
        group = Group(world())
        if group.size != point.ranks:
            raise InputError(f"the launcher started {group.size} connected ranks, not {point.ranks}")
        with abort_on_error(group):
            found = measure(point, group)
        if group.is_root:
            print(json.dumps(plain(found)))
    except InputError as error:
        if launch is None or launch.rank == 0:
            sys.exit(f"spca-mpi: error: {error}")


if __name__ == "__main__":
    main()
