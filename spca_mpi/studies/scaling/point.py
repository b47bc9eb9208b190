"""One point of a study, run under the launcher as ``python -m spca_mpi.studies.scaling.point JSON``."""

import json
import sys
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import spca_mpi
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import abort_on_error, collective
from spca_mpi.comm.partition import share_of
from spca_mpi.comm.probe import measure_network
from spca_mpi.comm.startup import detect_launch, world
from spca_mpi.core.errors import InputError
from spca_mpi.io.results import plain, summary
from spca_mpi.studies import generators

#: (receive, transmit) antennas of the generated broadcast channels.
ANTENNAS = (4, 5)


@dataclass(frozen=True)
class Point:
    """A generated problem with `size` columns or users, and how to solve it. "network" times the links instead."""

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


def measure(point: Point, group: Group) -> dict[str, Any]:
    """Collective. Each rank generates its own block; the first solve is a warm-up."""
    if point.problem == "network":
        with collective(group.comm) as job:
            job.place(1, "colocated", "colocated")
            return asdict(measure_network(job.group))
    mine = share_of(point.size, group.rank, group.size, point.topology)
    if point.problem == "lasso":
        problem = generators.PaperLasso(point.rows, point.size, 0.1, point.seed, group, point.topology)
        solve = partial(spca_mpi.lasso, problem.block(), problem.b, stop="kkt")
    elif point.problem == "mimo-bc":
        solve = partial(spca_mpi.mimo_bc, generators.paper_channels(mine, *ANTENNAS, point.seed), 10.0)
    else:
        solve = partial(spca_mpi.energy_efficiency, **generators.paper_network(point.size, mine, point.seed))
    options: dict[str, Any] = {"method": point.method, "topology": point.topology, "max_iter": point.max_iter}
    runs = [solve(**options, comm=group.comm) for _ in range(1 + point.repeats)][1:]
    runs.sort(key=lambda run: run.seconds["solve"])
    return {**summary(runs[(len(runs) - 1) // 2]), "all_seconds": [run.seconds["solve"] for run in runs]}


def main() -> None:
    launch, point = detect_launch(), Point(**json.loads(sys.argv[1]))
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
