"""Which points a study consists of."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.network import Network
from spca_mpi.core import checks
from spca_mpi.regression.methods.registry import METHODS
from spca_mpi.runtime.affinity import usable_cores
from spca_mpi.studies.launcher import find_mpiexec, launcher_command
from spca_mpi.studies.scaling.commands import RANKS, Command
from spca_mpi.studies.scaling.point import Point
from spca_mpi.wireless.broadcast import solve as broadcast
from spca_mpi.wireless.efficiency import solve as efficiency

#: The paper's method comes first.
_METHODS = {
    "lasso": ("stela", *sorted(METHODS.keys() - {"stela"})),
    "mimo-bc": broadcast.METHODS,
    "energy-efficiency": efficiency.METHODS,
}
#: Real ranks that any machine is given, since their counts are true even where their times mean nothing.
_ALWAYS_REAL = 16
#: Set by schedulers whose allocation a plain mpiexec spreads over.
_ALLOCATIONS = ("SLURM_JOB_ID", "PBS_NODEFILE", "LSB_JOBID", "PE_HOSTFILE", "HYDRA_HOST_FILE")
#: Emulation takes the time of all ranks together. So on a generated problem it stops early in a weak study, which
#: compares one iteration, and on more than `WHOLE_SOLVES` ranks.
WHOLE_SOLVES, _WEAK_ITERATIONS, _FEW_ITERATIONS = 1024, 10, 3
_MANY_RANKS, _FEW_REPEATS = 64, 2
NETWORK = Point("network")


class Series(NamedTuple):
    """A generated problem's method and topology, or else a command."""

    mode: str
    method: str = ""
    topology: str = ""
    command: Command = ()


@dataclass
class Plan:
    """The fields are the options of ``spca-mpi scale``."""

    problem: str  #: or "command"
    commands: Sequence[Command]
    modes: tuple[str, ...] | None
    ranks: tuple[int, ...]
    methods: tuple[str, ...] | None
    topologies: tuple[str, ...]
    rows: int
    size: int | None
    max_iter: int
    repeats: int
    threads: int
    seed: int
    launcher: str | None
    emulate: int
    monitor: bool
    cells: bool = True  #: as a `Point` has it

    def __post_init__(self) -> None:
        self.series = [series for command in self.commands for series in self._series_of(command)]
        if not self.commands:
            known = _METHODS[self.problem]
            methods = [checks.choice("--methods", method, known) for method in self.methods or known[:1]]
            self.series = [Series(*parts) for parts in product(self.modes or ["strong"], methods, self.topologies)]
        self.base_size = self.size or (8000 if self.problem == "lasso" else 2000)
        self.launch = launcher_command(self.launcher) if self.launcher or find_mpiexec() else None
        self.real_ranks = sorted(ranks for ranks in self.ranks if self._can_launch(ranks))
        self.lacking_ranks = sorted(set(self.ranks) - set(self.real_ranks))
        powers = (2**power for power in range(self.emulate.bit_length()))
        self.emulated_ranks = sorted({*powers, self.emulate, *self.lacking_ranks}) if self.emulate else []

    def options(self) -> dict[str, Any]:
        """Those that say which points a command has."""
        return {name: getattr(self, name) for name in ("modes", "ranks", "repeats", "threads", "emulate")}

    def _series_of(self, command: Command) -> list[Series]:
        grows = any(RANKS in word for word in command)
        return [Series(mode, command=command) for mode in self.modes or ["weak" if grows else "strong"]]

    @property
    def is_local(self) -> bool:
        """Whether real points run on this machine alone."""
        return not self.launcher and not any(name in os.environ for name in _ALLOCATIONS)

    def title(self, series: Series) -> str:
        if series.command:
            return shlex.join(series.command)
        size = f"{self.rows} × {self.base_size}" if self.problem == "lasso" else f"{self.base_size} users"
        return f"{self.problem}, {size}" + (" on one rank" if "weak" in (self.modes or ()) else "")

    def point(self, series: Series, ranks: int, kind: str = "real") -> Point:
        """In a weak study a rank's share of the data stays the same; w has users² entries."""
        repeats = 0 if kind == "monitored" else self.repeats
        point = Point(self.problem, ranks=ranks, repeats=repeats, threads=self.threads, kind=kind)
        if series.command:
            return replace(point, command=series.command)
        owners = max(ranks - (series.topology == "central"), 1)
        growth = owners**0.5 if self.problem == "energy-efficiency" else owners
        return replace(
            point,
            method=series.method,
            topology=series.topology,
            rows=self.rows,
            size=round(self.base_size * growth) if series.mode == "weak" else self.base_size,
            seed=self.seed,
            max_iter=self.max_iter,
            cells=self.cells and self.problem == "energy-efficiency",
        )

    def twin(self, series: Series, ranks: int, here: Cluster) -> Point:
        """The emulated point that shows the prediction's error, given the cluster of the real one."""
        return _on_cluster(self.point(series, ranks, "twin"), here)

    def prediction(self, series: Series, ranks: int, cluster: Cluster) -> Point:
        """The emulated point behind a row of the predicted table."""
        point = _on_cluster(self.point(series, ranks, "emulated"), cluster)
        if ranks > _MANY_RANKS:
            point = replace(point, repeats=min(self.repeats, _FEW_REPEATS))
        if series.command:
            return point
        if ranks > WHOLE_SOLVES:
            return replace(point, max_iter=min(self.max_iter, _FEW_ITERATIONS))
        return replace(point, max_iter=min(self.max_iter, _WEAK_ITERATIONS)) if series.mode == "weak" else point

    def real_points(self) -> list[Point]:
        real = list(product(self.series, self.real_ranks))
        points = [self.point(series, ranks) for series, ranks in real]
        if self.launch and self.emulate:
            points.append(NETWORK)
        for series, ranks in real if self.monitor else ():
            if ranks > 1:
                watched = self.point(series, ranks, "monitored")
                points += [without_solve(watched), watched]
        return list(dict.fromkeys(points))

    def emulated_points(self, here: Cluster | None, cluster: Cluster) -> list[Point]:
        """For the real points' cluster, if that is known, and the `cluster` to predict for."""
        points = []
        if here and self.emulate:
            points += [self.twin(series, ranks, here) for series, ranks in product(self.series, self.real_ranks)]
        points += [self.prediction(one, ranks, cluster) for one, ranks in product(self.series, self.emulated_ranks)]
        return list(dict.fromkeys(points))

    def _can_launch(self, ranks: int) -> bool:
        return self.launch is not None and (not self.is_local or ranks <= max(len(usable_cores()), _ALWAYS_REAL))


def _on_cluster(point: Point, cluster: Cluster) -> Point:
    """A generated problem's exchanges are priced afterwards, so only the cluster's memory tells its points apart."""
    if point.command:
        return replace(point, cluster=cluster)
    memory = replace(cluster, within_node=Network(), between_nodes=Network())
    return replace(point, cluster=memory if cluster.memory_bandwidth else None)


def without_solve(point: Point) -> Point:
    return replace(point, method="", max_iter=0)
