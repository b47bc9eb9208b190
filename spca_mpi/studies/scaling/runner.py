"""A study's points, run one by one: real ones through the user's launcher, and the rest emulated.

Each is saved as soon as it is done, or has failed.
"""

import json
import math
import signal
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.network import Network
from spca_mpi.core.errors import InputError
from spca_mpi.io.results import plain
from spca_mpi.runtime.affinity import usable_cores
from spca_mpi.runtime.memory import available_memory, in_bytes
from spca_mpi.studies.launcher import run_json
from spca_mpi.studies.scaling import commands, emulated, monitoring, stored
from spca_mpi.studies.scaling.plan import NETWORK, Plan, without_solve
from spca_mpi.studies.scaling.point import Point

#: Without this, Open MPI refuses more ranks than cores.
_OVERSUBSCRIBE = {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
_SHARE_OF_MEMORY = 0.8


class _OutOfTime(BaseException):
    """No solver's handler of errors takes this."""


class Study:
    """A plan and its folder. `described`, `latency` and `bandwidth` are what the user says of the cluster."""

    def __init__(
        self,
        plan: Plan,
        out: Path,
        overwrite: bool,
        described: Cluster | None,
        latency: float | None,
        bandwidth: float | None,
    ) -> None:
        self.plan, self.out, self._described, self._links = plan, out, described, (latency, bandwidth)
        if plan.monitor:
            monitoring.require_open_mpi()
        self._notes = _lacking(plan)
        self.record = stored.Record(plan.launcher)
        if stored.is_study(out) and overwrite:
            stored.remove_tables(out)
        elif stored.is_study(out):
            self._continue()
        self.done, self.failed = self.record.done, self.record.failed
        self.record.options |= dict.fromkeys(plan.commands, plan.options())
        #: Those of the folder's other commands come first. They stay in the tables, and are not run.
        self.plans = [*self._earlier_plans(), plan]
        self.labels = commands.labels([command for one in self.plans for command in one.commands])
        self._too_large: set[Point] = set()

    @property
    def network(self) -> Network | None:
        """As measured under the launcher, unless that was too noisy."""
        found = self.done.get(NETWORK)
        return Network(found["latency"], found["bandwidth"]) if found and not found.get("doubt") else None

    @property
    def here(self) -> Cluster | None:
        """What the real points run on: pairs of ranks like the measured one, or a cluster that is described."""
        if self._described and not self.plan.is_local:
            return self._described
        if not (link := self.network):
            return None
        found = self.done[NETWORK]
        if "memory_bandwidth" not in found:
            return Cluster(between_nodes=link)
        return Cluster(2, found["memory_bandwidth"], found["cache"], link, link)

    @property
    def cluster(self) -> Cluster:
        """The one to predict for."""
        return (self._described or Cluster(between_nodes=self.network or Network())).with_network(*self._links)

    def wanted(self) -> list[Point]:
        """In the order of running. The emulated points may depend on the measured network."""
        is_ahead = self.plan.launch and NETWORK not in self.done and NETWORK not in self.failed
        points = self.plan.emulated_points(Cluster() if is_ahead else self.here, self.cluster)
        return self.plan.real_points() + [point for point in points if point not in self._too_large]

    def run(self, max_time: float = math.inf, patience: float = math.inf) -> Generator[str, None, None]:
        """Run the points that are missing, and then those that failed before. Yields lines of progress.

        A point fails if it takes longer than `patience`, or if it has had all of `max_time`.
        """
        deadline, tried = time.monotonic() + max_time, set[Point]()
        self.record.stop_reason = "interrupted"
        self._leave_out_the_largest()
        try:
            while waiting := [point for point in self.wanted() if point not in self.done and point not in tried]:
                point, wanted = min(waiting, key=self.failed.__contains__), self.wanted()
                left = deadline - time.monotonic() if tried else max_time
                yield f"[{wanted.index(point) + 1}/{len(wanted)}] {self.describe(point)}"
                try:
                    self._attempt(point, min(left, patience))
                except _OutOfTime:
                    if tried and left < patience:
                        self.record.stop_reason = "finished" if point in self.failed else "max_time"
                        return
                    flag = "--patience" if patience <= left else "--max-time"
                    self.failed[point] = f"it did not end within {flag}, {min(left, patience):g} s"
                tried.add(point)
                stored.write_record(self.out, self.record)
                if point in self.failed:
                    yield f"  failed: {self.failed[point]}"
            self.record.stop_reason = "finished"
        finally:
            emulated.release_problem()
            stored.write_record(self.out, self.record)

    def remarks(self) -> list[str]:
        """What the user should hear of, once it has run."""
        remarks = list(self._notes)
        if self.plan.emulate and (doubt := self.done.get(NETWORK, {}).get("doubt")):
            cure = (
                "" if self._described or all(self._links) else "; give yours by --cluster, or --latency and --bandwidth"
            )
            remarks.append(f"the measured network is too noisy to use, since {doubt}{cure}")
        if self.plan.emulate > 2 and not self._described:
            remarks.append(
                "the predictions give each rank a memory of its own; --cluster lets a node's ranks share one"
            )
        if self.record.stop_reason != "finished":
            ending = "interrupted" if self.record.stop_reason == "interrupted" else "stopped at --max-time"
            remarks.append(f"{ending}; the finished points are in {self.out}, and the same command goes on from them")
        return remarks

    def describe(self, point: Point) -> str:
        if point == NETWORK:
            return "the network, 2 ranks"
        kind = {"real": "", "monitored": "monitored "}.get(point.kind, "emulated ")
        ranks = f"{point.ranks:,} {kind}{'ranks' if point.ranks > 1 else 'rank'}"
        if point.kind == "twin":
            ranks += ", for the prediction's error"
        if point.command:
            return f"{self.labels[point.command]}, {ranks}"
        return f"{point.method or 'no solve'}, {point.topology}, size {point.size}, {ranks}"

    def _attempt(self, point: Point, seconds: float) -> None:
        inputs = {"inputs": _inputs(point)} if point.command else {}
        try:
            with _time_limit(seconds):
                found = self._emulate(point) if point.is_emulated else self._launch(point)
        except InputError as error:
            self.failed[point] = str(error)
        except MemoryError:
            self.failed[point] = "it does not fit this machine's memory"
        else:
            self.done[point] = found | inputs
            self.failed.pop(point, None)

    def _emulate(self, point: Point) -> dict[str, Any]:
        return plain(commands.run_emulated(point) if point.command else emulated.emulate_point(point))

    def _launch(self, point: Point) -> dict[str, Any]:
        assert self.plan.launch is not None
        crowding = _OVERSUBSCRIBE if self.plan.is_local and point.ranks > len(usable_cores()) else {}
        if point.command:
            return commands.run_real(point, self.plan.launch, crowding)
        arguments = ["-m", f"{__package__}.point", json.dumps(asdict(point))]
        launch = partial(run_json, self.plan.launch, point.ranks, arguments, self.plan.threads)
        if point.kind == "real":
            return launch(settings=crowding)
        if point.method and without_solve(point) not in self.done:
            raise InputError("the job that only generates its data has failed")
        found = monitoring.monitored(lambda settings: launch(settings=crowding | settings), point.ranks, self.out)
        if point.method:
            found["matrix"] = monitoring.difference(found["matrix"], self.done[without_solve(point)]["matrix"])
        return found

    def _leave_out_the_largest(self) -> None:
        """Generated problems are emulated in this process, which must not run out of memory."""
        room = _SHARE_OF_MEMORY * available_memory()
        missing = (point for point in self.wanted() if point.is_emulated and point not in self.done)
        self._too_large = {point for point in missing if not point.command and emulated.memory_needed(point) > room}
        if self._too_large:
            first = min(self._too_large, key=emulated.memory_needed)
            self._notes.append(
                f"{len(self._too_large)} points are not emulated: {first.ranks:,} ranks of size {first.size:,} need "
                f"{in_bytes(emulated.memory_needed(first))} of memory. A smaller --size reaches further"
            )

    def _continue(self) -> None:
        plan, earlier = self.plan, stored.read_record(self.out)
        points = [point for point in earlier.done if point != NETWORK]
        if not points and earlier.launcher != plan.launcher:  # nothing has worked yet, perhaps because of it
            return
        if earlier.launcher != plan.launcher or any(point.problem != plan.problem for point in points):
            raise InputError(
                f"{self.out / stored.NAME}: it holds a study of another problem or launcher; "
                "pass --overwrite to replace it"
            )
        self.record = earlier
        if plan.problem == "energy-efficiency" and points and not any(point.cells for point in points):
            plan.cells = False
            self._notes.append(
                "this study goes on with its own instance, of one cell; --overwrite starts on many cells"
            )
        if earlier.done.get(NETWORK, {}).get("doubt") and earlier.stop_reason == "finished":
            del earlier.done[NETWORK]  # the machine may be quieter now
        self._forget_outdated()

    def _forget_outdated(self) -> None:
        """A file that is not here has not changed: the study may have been copied without its data."""
        done, changed = self.record.done, set[str]()
        for point in [point for point in done if point.command]:
            then = done[point]["inputs"]
            if paths := {path for path, now in _inputs(point).items() if then.get(path, now) != now}:
                changed |= paths
                del done[point]
        if changed:
            stored.remove_tables(self.out)
            self._notes.append(f"the points that read {', '.join(sorted(changed))} are dropped, since it has changed")

    def _earlier_plans(self) -> list[Plan]:
        others = {point.command for point in self.done} - set(self.plan.commands)
        earlier = ((command, options) for command, options in self.record.options.items() if command in others)
        return [replace(self.plan, commands=[command], **options) for command, options in earlier]


def _inputs(point: Point) -> dict[str, str]:
    return commands.fingerprints(commands.on_ranks(point.command, point.ranks))


def _lacking(plan: Plan) -> list[str]:
    if not plan.launch and not plan.emulate:
        raise InputError("no mpiexec was found, and --emulate 0 leaves nothing to run; pass --launcher")
    if not plan.launch:
        return ["no mpiexec was found, so every point is emulated"]
    if plan.lacking_ranks and not plan.emulate:
        return [f"{plan.lacking_ranks[0]:,} ranks and more are left out: they are too many here, without --launcher"]
    return []


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    def ring(number: int, frame: Any) -> None:
        raise _OutOfTime

    if seconds <= 0:
        raise _OutOfTime
    if seconds == math.inf:
        yield
        return
    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
