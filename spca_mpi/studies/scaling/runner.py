"""A study's points, run one by one: real ones through the user's launcher, the rest emulated in this process.

Each is saved as soon as it is done.
"""

import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import writable_folder
from spca_mpi.io.results import plain
from spca_mpi.regression.methods.registry import METHODS
from spca_mpi.runtime.affinity import usable_cores
from spca_mpi.runtime.memory import available_memory, in_bytes
from spca_mpi.studies.launcher import find_mpiexec, launcher_command, run_json
from spca_mpi.studies.scaling import emulated, monitoring, stored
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
#: Without this, Open MPI refuses more ranks than cores.
_OVERSUBSCRIBE = {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
#: Set by schedulers whose allocation a plain mpiexec spreads over.
_ALLOCATIONS = ("SLURM_JOB_ID", "PBS_NODEFILE", "LSB_JOBID", "PE_HOSTFILE", "HYDRA_HOST_FILE")
#: Emulation takes the time of all ranks together. So it stops early in a weak study, which compares one iteration,
#: and on more than `WHOLE_SOLVES` ranks.
WHOLE_SOLVES, _WEAK_ITERATIONS, _FEW_ITERATIONS = 1024, 10, 3
_MANY_RANKS, _FEW_REPEATS = 64, 2
_SHARE_OF_MEMORY = 0.8
_EMULATED = ("emulated", "twin")
NETWORK = Point("network")


class Series(NamedTuple):
    mode: str
    method: str
    topology: str


def owners(ranks: int, topology: str) -> int:
    return max(ranks - (topology == "central"), 1)


@dataclass
class Study:
    """The fields are the options of ``spca-mpi scale``."""

    out: Path
    overwrite: bool
    problem: str
    modes: tuple[str, ...]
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

    def __post_init__(self) -> None:
        known = _METHODS[self.problem]
        methods = [checks.choice("--methods", method, known) for method in self.methods or known[:1]]
        self.series = [Series(*parts) for parts in product(self.modes, methods, self.topologies)]
        self.base_size = self.size or (8000 if self.problem == "lasso" else 2000)
        self.command = launcher_command(self.launcher) if self.launcher or find_mpiexec() else None
        self.real_ranks = sorted(ranks for ranks in self.ranks if self._can_launch(ranks))
        powers = (2**power for power in range(self.emulate.bit_length()))
        self.emulated_ranks = sorted({*powers, self.emulate, *(set(self.ranks) - set(self.real_ranks))})
        if self.monitor:
            monitoring.require_open_mpi()
        self.finished = False
        self.notes = [] if self.command else ["no mpiexec was found, so every point is emulated"]
        self.done: stored.Points = {}
        writable_folder(self.out)
        if stored.is_study(self.out) and not self.overwrite:
            self._continue()

    @property
    def title(self) -> str:
        size = f"{self.rows} × {self.base_size}" if self.problem == "lasso" else f"{self.base_size} users"
        return f"{self.problem}, {size}" + " on one rank" * ("weak" in self.modes)

    def point(self, series: Series, ranks: int, kind: str = "real") -> Point:
        """In a weak study a rank's share of the data stays the same; w has users² entries."""
        growth = owners(ranks, series.topology) ** (0.5 if self.problem == "energy-efficiency" else 1)
        return Point(
            problem=self.problem,
            method=series.method,
            topology=series.topology,
            ranks=ranks,
            rows=self.rows,
            size=round(self.base_size * growth) if series.mode == "weak" else self.base_size,
            seed=self.seed,
            max_iter=self.max_iter,
            repeats=0 if kind == "monitored" else self.repeats,
            threads=self.threads,
            kind=kind,
        )

    def prediction(self, series: Series, ranks: int) -> Point:
        """The emulated point behind a row of the predicted table."""
        point = self.point(series, ranks, "emulated")
        if ranks > _MANY_RANKS:
            point = replace(point, repeats=min(self.repeats, _FEW_REPEATS))
        if ranks > WHOLE_SOLVES:
            return replace(point, max_iter=min(self.max_iter, _FEW_ITERATIONS))
        return replace(point, max_iter=min(self.max_iter, _WEAK_ITERATIONS)) if series.mode == "weak" else point

    def run(self) -> Iterator[str]:
        """Run the points that are missing, and yield a line of progress before each."""
        points = self._affordable(self._wanted())
        for number, point in enumerate(points, 1):
            if point not in self.done:
                yield f"[{number}/{len(points)}] {_describe(point)}"
                self.done[point] = self._run(point)
                stored.write_points(self.out, self.launcher, self.done)
        emulated.release_problem()
        self.finished = True

    @property
    def _is_local(self) -> bool:
        """Whether real points run on this machine alone."""
        return not self.launcher and not any(name in os.environ for name in _ALLOCATIONS)

    def _can_launch(self, ranks: int) -> bool:
        return self.command is not None and (not self._is_local or ranks <= max(len(usable_cores()), _ALWAYS_REAL))

    def _wanted(self) -> list[Point]:
        real = list(product(self.series, self.real_ranks))
        points = [self.point(series, ranks) for series, ranks in real] + [NETWORK] * bool(self.command)
        for series, ranks in real if self.monitor else ():
            if ranks > 1:
                watched = self.point(series, ranks, "monitored")
                points += [_without_solve(watched), watched]
        points += [self.point(series, ranks, "twin") for series, ranks in real]  # for the prediction's error
        points += [self.prediction(series, ranks) for series, ranks in product(self.series, self.emulated_ranks)]
        return list(dict.fromkeys(points))

    def _affordable(self, points: list[Point]) -> list[Point]:
        room = _SHARE_OF_MEMORY * available_memory()
        missing = (point for point in points if point.kind in _EMULATED and point not in self.done)
        too_large = [point for point in missing if emulated.memory_needed(point) > room]
        if too_large:
            first = min(too_large, key=emulated.memory_needed)
            self.notes.append(
                f"{len(too_large)} points are not emulated: {first.ranks:,} ranks of size {first.size:,} need "
                f"{in_bytes(emulated.memory_needed(first))} of memory. A smaller --size reaches further"
            )
        return [point for point in points if point not in too_large]

    def _run(self, point: Point) -> dict[str, Any]:
        if point.kind in _EMULATED:
            return plain(emulated.emulate_point(point))
        assert self.command is not None
        arguments = ["-m", f"{__package__}.point", json.dumps(asdict(point))]
        launch = partial(run_json, self.command, point.ranks, arguments, self.threads)
        crowding = _OVERSUBSCRIBE if self._is_local and point.ranks > len(usable_cores()) else {}
        if point.kind == "real":
            return launch(settings=crowding)
        found = monitoring.monitored(lambda settings: launch(settings=crowding | settings), point.ranks, self.out)
        if point.method:
            found["matrix"] = monitoring.difference(found["matrix"], self.done[_without_solve(point)]["matrix"])
        return found

    def _continue(self) -> None:
        launcher, self.done = stored.read_points(self.out)
        if launcher != self.launcher or any(point.problem not in (self.problem, "network") for point in self.done):
            raise InputError(
                f"{self.out / stored.NAME}: it holds a study of another problem or launcher; "
                "pass --overwrite to replace it"
            )


def _without_solve(point: Point) -> Point:
    return replace(point, method="", max_iter=0)


def _describe(point: Point) -> str:
    if point == NETWORK:
        return "the network, 2 ranks"
    kind = {"real": "", "monitored": "monitored "}.get(point.kind, "emulated ")
    ranks = f"{point.ranks:,} {kind}rank{'s' * (point.ranks > 1)}"
    return f"{point.method or 'no solve'}, {point.topology}, size {point.size}, {ranks}"
