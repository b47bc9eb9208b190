"""A study's points, run one by one through the user's launcher. Each is saved as soon as it is done."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import replacing, writable_folder
from spca_mpi.io.streams import reading, require_version
from spca_mpi.regression.methods import METHODS
from spca_mpi.studies.launcher import launcher_command, run_json
from spca_mpi.studies.scaling.point import Point
from spca_mpi.wireless import broadcast, efficiency

FORMAT_VERSION = 1
_METHODS = {"lasso": tuple(METHODS), "mimo-bc": broadcast.METHODS, "energy-efficiency": efficiency.METHODS}


class Series(NamedTuple):
    mode: str
    method: str
    topology: str


def owners(ranks: int, topology: str) -> int:
    return max(ranks - (topology == "central"), 1)


@dataclass
class Study:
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

    def __post_init__(self) -> None:
        known = _METHODS[self.problem]
        methods = [checks.choice("--methods", method, known) for method in self.methods or known[:1]]
        self.series = [Series(*parts) for parts in product(self.modes, methods, self.topologies)]
        self.base_size = self.size or (8000 if self.problem == "lasso" else 2000)
        self.command, self.file, self.finished = (launcher_command(self.launcher), self.out / "points.json", False)
        self.done: dict[Point, dict[str, Any]] = {}
        writable_folder(self.out)
        if self.file.exists() and not self.overwrite:
            self._continue()

    def point(self, series: Series, ranks: int) -> Point:
        """In a weak study a rank's share of the data stays the same; w has users² entries."""
        growth = owners(ranks, series.topology) ** (0.5 if self.problem == "energy-efficiency" else 1)
        size = round(self.base_size * growth) if series.mode == "weak" else self.base_size
        return Point(
            self.problem, series.method, series.topology, ranks, self.rows, size, self.seed, self.max_iter,
            self.repeats, self.threads,
        )  # fmt: skip

    def calibration(self, method: str) -> tuple[Point, Point]:
        """One central and one local rank, which separates their work: at full size, and at almost none."""
        full = self.point(Series("strong", method, "central"), 2)
        return full, replace(full, size=min(full.size, 16))

    @property
    def network(self) -> Point:
        return Point("network")

    def run(self) -> Iterator[str]:
        """Run the points that are missing, and yield a line of progress before each."""
        points = [self.point(series, ranks) for series in self.series for ranks in sorted(self.ranks)]
        points += [self.network, *(point for series in self.series for point in self.calibration(series.method))]
        points = list(dict.fromkeys(points))
        for number, point in enumerate(points, 1):
            if point not in self.done:
                what = f"{point.method}, {point.topology}, size {point.size}" if point.method else "the network"
                yield f"[{number}/{len(points)}] {what}, {point.ranks} rank{'s' * (point.ranks > 1)}"
                arguments = ["-m", f"{__package__}.point", json.dumps(asdict(point))]
                self.done[point] = run_json(self.command, point.ranks, arguments, self.threads)
                self._save()
        self.finished = True

    def _save(self) -> None:
        points = [{"point": asdict(point), "result": result} for point, result in self.done.items()]
        with replacing(self.file) as partial:
            partial.write_text(
                json.dumps({"format_version": FORMAT_VERSION, "launcher": self.launcher, "points": points})
            )

    def _continue(self) -> None:
        with reading(self.file):
            stored = json.loads(self.file.read_bytes())
            require_version(stored["format_version"], FORMAT_VERSION)
            self.done = {Point(**entry["point"]): entry["result"] for entry in stored["points"]}
            if stored["launcher"] != self.launcher or {point.problem for point in self.done} - {
                self.problem,
                "network",
            }:
                raise InputError("it holds a study of another problem or launcher; pass --overwrite to replace it")
