"""Many independent solves: draws of a channel, each at every point of a sweep.

Each rank solves its own draws alone. The ranks meet only now and then, to show progress, write a checkpoint or stop,
and at the end rank 0 gathers the outcomes. A rank stops between two batches of solves.
"""

import itertools
import math
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import stdtrit

from spca_mpi.comm.job import Job
from spca_mpi.core import stopwatch
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Assessment, Callback, Limits, Monitor, Snapshot, Stop, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.runtime import memory
from spca_mpi.runtime.threads import thread_limit

#: The seconds until the ranks first meet, the factor by which they grow, and their limit.
_FIRST_SPELL, _GROWTH, _LONGEST_SPELL = 0.25, 1.25, 5.0
_CONFIDENCE = 0.95


class Status(IntEnum):
    """Of one solve. Checkpoints store these numbers, and results their lower-case names."""

    NOT_RUN = 0
    CONVERGED = 1
    MAX_ITER = 2
    STALLED = 3
    DIVERGED = 4
    BAD = 5


@dataclass
class Solves:
    """This rank's outcomes by name. Each array starts with the axes (draws, points)."""

    arrays: dict[str, Array]
    faults: dict[int, str] = field(default_factory=dict)  #: why draws are bad

    @classmethod
    def blank(cls, job: Job, points: int, **others: Any) -> "Solves":
        """`others` are one solve's ``x`` and further arrays, as they stand while it has not run. Collective."""
        one = others | {"status": Status.NOT_RUN.value, "solve_iterations": 0, "objectives": math.nan, "gaps": math.nan}
        with job.group.together():
            held = job.layout.total if job.group.is_root else job.layout.owned
            memory.fits("the solutions of all draws", held * points * others["x"].nbytes, "run fewer draws at a time")
        leading = (job.layout.owned, points)
        return cls({name: np.full((*leading, *np.shape(blank)), blank) for name, blank in one.items()})

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    def record(self, draw: int, point: int, solve: Callable[[], Result]) -> Result | None:
        """Keep what a public solver returns, or mark the draw if it refuses. One that ran out of time has not run."""
        try:
            result = solve()
        except InputError as error:
            self.refuse(draw, point, str(error))
            return None
        if result.stop_reason == "max_time":
            return None
        self["status"][draw, point] = Status[result.stop_reason.upper()]
        self["solve_iterations"][draw, point] = result.iterations
        self["objectives"][draw, point], self["gaps"][draw, point] = result.objective, result.gap
        self["x"][draw, point], self["rates"][draw, point] = result.x, result.rates
        return result

    def refuse(self, draw: int, point: int, reason: str) -> None:
        self["status"][draw, point] = Status.BAD
        self.faults.setdefault(draw, reason)


@dataclass
class Experiment:
    """`solve` fills in the `solves` of some draws, at most a `batch`, at one point. Earlier points come first.

    `inputs` are the arrays and numbers that define a draw's problem at a point.
    """

    job: Job
    solves: Solves
    inputs: Callable[[int, int], list[Any]]
    solve: Callable[[Array, int], None]
    batch: int

    def run(self, limits: Limits, callback: Callback | None, resume: Snapshot | None) -> Monitor:
        """Collective. The monitor's iterations are solves."""
        job, group = self.job, self.job.group
        self._note_if_all_alike()
        resume = self._resumed(resume, limits.tol)
        monitor = job.monitor(replace(limits, max_iter=sys.maxsize), callback, resume)
        batches = self._batches()
        for meeting in itertools.count():
            if monitor.review(self._assess(monitor), self._state):
                break
            spell = min(_FIRST_SPELL * _GROWTH ** min(meeting, 100), _LONGEST_SPELL)
            until = min(stopwatch.working() + spell, monitor.deadline)
            with thread_limit(job.team.size):  # a solve that runs alone would take the whole node
                for draws, point in batches:
                    self.solve(draws, point)
                    if stopwatch.working() >= until:
                        break
        monitor.iteration = group.agree(monitor.iteration)
        return monitor

    def report(
        self,
        problem: str,
        method: str,
        monitor: Monitor,
        details: dict[str, Any],
        points: list[dict[str, float]],
        arrays: dict[str, Array] | None = None,
    ) -> Result:
        """`points` label those of the sweep. `details` and `arrays` are the problem's own. Collective."""
        job, fault = self.job, self._first_fault()
        arrays = {name: job.gather("result", own) for name, own in self.solves.arrays.items()} | (arrays or {})
        x, status, objectives = arrays.pop("x"), arrays["status"], arrays["objectives"]
        if fault and job.group.agree(bool((status == Status.BAD).all())):
            raise InputError(f"no draw can be solved; {fault}")
        if not job.group.is_root:
            return job.report(problem, method, monitor, x, self.solves["x"])
        rows = [label | _summary(status[:, point], objectives[:, point]) for point, label in enumerate(points)]
        notes = [*_notes(status, fault), *details.get("notes", ())]
        details = details | {"draws": len(status), "experiment": rows, "notes": notes}
        arrays["status"] = np.array([code.name.lower() for code in Status])[status]
        monitor.latest = Assessment(rows[-1]["mean"], float(np.fmax.reduce(arrays["gaps"], axis=None)))
        return job.report(problem, method, monitor, x, self.solves["x"], (), details, arrays)

    def _batches(self) -> Iterator[tuple[Array, int]]:
        status = self.solves["status"]
        for first in range(0, len(status), self.batch):
            for point in range(status.shape[1]):
                draws = first + np.flatnonzero(status[first : first + self.batch, point] == Status.NOT_RUN)
                if len(draws):
                    yield draws, point

    def _assess(self, monitor: Monitor) -> Assessment:
        """The mean at the last point so far. The error is the share of solves that have not converged."""
        status, objectives = self.solves["status"], self.solves["objectives"]
        last = objectives[status[:, -1] == Status.CONVERGED, -1]
        tally = np.append(np.bincount(status.ravel(), minlength=len(Status)), [last.sum(), len(last)])
        *counts, total, averaged = self.job.group.reduce("control", tally).tolist()
        monitor.iteration = int(sum(counts) - counts[Status.NOT_RUN])
        is_perfect = counts[Status.CONVERGED] == sum(counts)
        verdict = Stop.NOT_YET if counts[Status.NOT_RUN] else Stop.INCOMPLETE
        return Assessment(total / max(averaged, 1), 0.0 if is_perfect else math.inf, verdict=verdict)

    def _state(self) -> dict[str, Array]:
        own = self.solves.arrays | {"checksums": self._checksums}
        return {name: self.job.gather("checkpoint", array).copy() for name, array in own.items()}

    @cached_property
    def _checksums(self) -> Array:
        shape = self.solves["status"].shape
        return np.array([checksum_of(self.inputs(*solve)) for solve in np.ndindex(shape)], np.int64).reshape(shape)

    def _resumed(self, resume: Snapshot | None, tol: float) -> Snapshot | None:
        """Take over the solves that had the same inputs, and meet this tolerance. All others are run afresh."""
        arrays = self.solves.arrays
        if resume := self.job.snapshot(resume, spread=(*arrays, "checksums")):
            stored = {name: resumed_array(resume, name, array.shape) for name, array in arrays.items()}
            done = (stored["status"] == Status.CONVERGED) & (stored["gaps"] <= tol)
            done &= resume.arrays["checksums"] == self._checksums
            for name, array in arrays.items():
                array[done] = stored[name][done]
        return resume

    def _note_if_all_alike(self) -> None:
        """That is what a forgotten slice gives."""
        layout = self.job.layout
        firsts, counts = self.job.group.spans(checksum_of(self.inputs(0, 0)) if layout.owned else None, layout.owned)
        if not firsts.varies and 1 < counts.high < layout.total:
            self.job.notes.append("all ranks seem to have passed the same draws, so the intervals are too narrow")

    def _first_fault(self) -> str | None:
        group, faults = self.job.group, self.solves.faults
        (finders,) = group.spans(group.rank if faults else None, step="result")
        if not finders.given:
            return None
        own = f"draw {self.job.layout.mine.start + min(faults)}: {faults[min(faults)]}" if faults else None
        return group.tell(own, "result", source=int(finders.low))


def checksum_of(arrays: list[Any]) -> int:
    return reduce(lambda crc, array: zlib.crc32(np.ascontiguousarray(array).data, crc), arrays, 0)


def _summary(status: Array, objectives: Array) -> dict[str, Any]:
    """Over the draws at one point. The interval is Student's, for the mean of those that converged."""
    counts, values = np.bincount(status, minlength=len(Status)).tolist(), objectives[status == Status.CONVERGED]
    mean, half = float(values.mean()) if len(values) else math.nan, math.nan
    if len(values) > 1:
        half = float(stdtrit(len(values) - 1, (1 + _CONFIDENCE) / 2) * values.std(ddof=1) / math.sqrt(len(values)))
    return {
        "mean": mean,
        "low": mean - half,
        "high": mean + half,
        "converged": counts[Status.CONVERGED],
        "unconverged": counts[Status.MAX_ITER] + counts[Status.STALLED] + counts[Status.DIVERGED],
        "bad": counts[Status.BAD],
        "not_run": counts[Status.NOT_RUN],
    }


def _notes(status: Array, fault: str | None) -> list[str]:
    counts = np.bincount(status.ravel(), minlength=len(Status))
    causes = {
        Status.BAD: f"had bad input (the first is {fault})",
        Status.MAX_ITER: "reached the limit on iterations",
        Status.STALLED: "stalled",
        Status.DIVERGED: "diverged",
        Status.NOT_RUN: "did not run",
    }
    return [
        f"the means leave out {counts[code]:,} of {status.size:,} solves, which {cause}"
        for code, cause in causes.items()
        if counts[code]
    ]


def draw_table(result: Result) -> dict[str, Any]:
    """A row for each solve, from rank 0's result."""
    draws, points = result.draws, result.experiment
    table: dict[str, Any] = {"draw": np.arange(draws).repeat(len(points))}
    for name in ("power", "power_db") if "power" in points[0] else ():
        table[name] = np.tile([point[name] for point in points], draws)
    table |= {"status": result.status.ravel().tolist(), "objective": result.objectives.ravel()}
    if result.problem == "mimo-bc":
        table["bits"] = table["objective"] / math.log(2)
    return table | {"gap": result.gaps.ravel(), "iterations": result.solve_iterations.ravel()}
