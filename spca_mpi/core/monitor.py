"""The stopping logic, the history and the callback, once for every problem.

Rank 0 judges each iterate and tells the others in one control message, so the ranks cannot disagree
about when to stop, whatever their clocks and their rounding.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple, Protocol

import numpy as np

from spca_mpi.core import checks, stopwatch
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError

History = dict[str, list[float]]
#: The history's columns that count the job's traffic since its set-up.
TRAFFIC = ("bytes", "pairwise_bytes", "rounds")


class Stop(IntEnum):
    """Why a run ends. The lower-case name is the result's `stop_reason`."""

    NOT_YET = 0
    CONVERGED = 1
    MAX_ITER = 2
    MAX_TIME = 3
    INTERRUPTED = 4
    STALLED = 5
    DIVERGED = 6
    INFEASIBLE = 7
    FINISHED = 8  #: a user's own loop has ended
    INCOMPLETE = 9  #: an experiment has run every solve, and some were bad or did not converge


class Request(IntFlag):
    """What a callback may return, singly or joined by ``|``. ``True`` means `STOP`.

    Attributes
    ----------
    STOP
        End the run here, as ``interrupted``.
    SNAPSHOT
        Call again, with a `Snapshot` of this iterate.
    """

    STOP = 1
    SNAPSHOT = 2


@dataclass(slots=True)
class Assessment:
    """An iterate's objective, the `error` that is held against the tolerance, and other measures."""

    objective: float
    error: float
    measures: dict[str, float] = field(default_factory=dict)
    verdict: Stop = Stop.NOT_YET  #: a reason to stop that only the method can see


@dataclass(frozen=True)
class Snapshot:
    """All that a run needs to go on, on any number of ranks: pass it as `resume` on rank 0. It can be pickled.

    Attributes
    ----------
    iteration, history
        The updates of x so far, and their history.
    arrays
        The iterate and whatever else the method needs, by name.
    """

    iteration: int
    arrays: dict[str, Array]
    history: History


@dataclass(frozen=True, slots=True)
class Iteration:
    """What the callback sees, on rank 0. After it asks for one, it is called again with a `snapshot`.

    Attributes
    ----------
    iteration, seconds
        The updates of x so far, and the time since this solve began.
    objective, error
        The iterate's objective, and the measure that is held against the tolerance.
    cut_short
        Whether a limit ends the run here.
    snapshot
        None, but for that second call.
    """

    iteration: int
    objective: float
    error: float
    seconds: float
    cut_short: bool = False
    snapshot: Snapshot | None = None


Callback = Callable[[Iteration], int | None]


class Tally(NamedTuple):
    """What only one rank knows of the traffic since set-up, where a user's own code has a part in it."""

    bytes: int  #: that the user's code has sent
    pairwise_bytes: int
    calls: dict[str, int]  #: by step, a solver's too


class Peers(Protocol):
    """What the monitor needs of the other ranks."""

    is_root: bool

    def agree(self, code: int) -> int:
        """Rank 0's `code`, on every rank."""

    def traffic(self) -> dict[str, int]:
        """On rank 0, the columns `TRAFFIC`, as far as it knows them."""

    def own_traffic(self) -> Tally | None:
        """What this rank has sent beside that, if anything can be."""


@dataclass(frozen=True)
class Limits:
    """When to stop."""

    tol: float
    max_iter: int
    max_time: float = math.inf

    @classmethod
    def checked(cls, tol: Any, max_iter: Any, max_time: Any) -> "Limits":
        seconds = math.inf if max_time is None else checks.number("max_time", max_time, zero=True)
        return cls(checks.number("tol", tol, zero=True), checks.count("max_iter", max_iter), seconds)


class Monitor:
    """Follows one run of the loop.

    `max_time` counts from `started`, a reading of `stopwatch.working`. `elapsed` gives the history's seconds.
    """

    def __init__(
        self,
        peers: Peers,
        limits: Limits,
        started: float,
        elapsed: Callable[[], float],
        callback: Callback | None = None,
        resume: Snapshot | None = None,
    ) -> None:
        self.peers, self.limits = peers, limits
        self.started, self.elapsed = started, elapsed
        self.callback, self.resume = callback, resume
        self.iteration = resume.iteration if resume else 0
        self.history: History = {}
        self.own_traffic: list[Tally] = []  #: this rank's at each iterate, to be added to the history's
        self.stop = Stop.NOT_YET
        self.latest = Assessment(math.nan, math.nan)
        self._gamma = math.nan
        self._hopeful = True
        self._goal = limits.tol
        self._limit = Stop.NOT_YET
        self._earlier = dict.fromkeys(("seconds", *TRAFFIC), 0.0)
        if resume and resume.history:  # its last row is the iterate that is assessed again now
            history = _with_all_counts(resume.history)
            self.history = {name: list(column[:-1]) for name, column in history.items()}
            self._earlier = {name: history[name][-1] for name in self._earlier}
            self._gamma = history["step"][-1]

    @property
    def deadline(self) -> float:
        """The reading of `stopwatch.working` at which inner iterations should give up."""
        return self.started + self.limits.max_time

    def resumed_step_size(self, default: float) -> float:
        return float(self.resume.arrays.get("step_size", default)) if self.resume else default

    def review(self, assessment: Assessment, state: Callable[[], dict[str, Array]]) -> Stop:
        """Record an iterate and decide whether to stop. Collective."""
        self.latest, code = assessment, 0
        self._note_own_traffic()
        if self.peers.is_root:
            seconds = stopwatch.working() - self.started
            self._record(self.elapsed())
            self._limit, request = self._limit_reached(seconds), 0
            if self.callback:
                seen = Iteration(self.iteration, assessment.objective, assessment.error, seconds, self._limit > 0)
                request = int(self.callback(seen) or 0)
                if request & Request.STOP and not self._limit:
                    self._limit = Stop.INTERRUPTED
            goal = self.limits.tol if self._limit else self._goal
            done = assessment.error <= goal and self._limit != Stop.DIVERGED
            code = 2 * (Stop.CONVERGED if done else self._limit) + (request >= Request.SNAPSHOT)
        stop, wants_snapshot = divmod(self.peers.agree(code), 2)
        if wants_snapshot:
            arrays = state()
            if self.peers.is_root and self.callback:
                history = {name: list(column) for name, column in self.history.items()}
                self.callback(replace(seen, snapshot=Snapshot(self.iteration, arrays, history)))
        self.stop = Stop(stop)
        return self.stop

    def settle(self, final: Assessment | None) -> bool:
        """Whether the run is over, given the certificate of the point that it would return. Collective."""
        if final is None:
            return True
        if self.stop == Stop.CONVERGED:
            self.stop = Stop(self.peers.agree(Stop.CONVERGED if final.error <= self.limits.tol else self._limit))
        elif self.stop == Stop.STALLED and self.peers.agree(final.error <= self.limits.tol):
            self.stop = Stop.CONVERGED
        if not self.stop:  # rounding spoilt it: try again when the iterates are closer
            self._goal = 0.7 * max(self.latest.error, self._goal / 2)
            self._hopeful = self._goal > 1e-4 * self.limits.tol
            return False
        self.latest = final
        if self.peers.is_root:
            for name, value in self._measures().items():
                self.history[name][-1] = value
        return True

    def advance(self, gamma: float, hopeful: bool) -> None:
        """Count an update of x."""
        self.iteration += 1
        self._gamma = gamma
        self._hopeful &= hopeful

    def append(self, assessment: Assessment) -> None:
        """Record an iteration of a loop that stops by itself. Not collective."""
        self.iteration += 1
        self.latest = assessment
        self._note_own_traffic()
        if self.peers.is_root:
            self._record(self.elapsed())

    def pass_over(self, columns: dict[str, list[float]]) -> None:
        """Count further updates that one step has made, given their measures. Not for a run with a callback."""
        count = len(columns["objective"])
        known = {"iteration": range(self.iteration + 1, self.iteration + 1 + count), "step": [1.0] * count, **columns}
        known["seconds"] = [self._earlier["seconds"] + self.elapsed()] * count
        for name, column in self.history.items() if self.peers.is_root else ():
            column.extend(known.get(name) or column[-1:] * count)
        self.own_traffic += self.own_traffic[-1:] * count
        self.iteration += count

    def correct_seconds(self, correct: Callable[[Array], Array]) -> None:
        """Replace the seconds that this run has put into the history by a function of them."""
        first = len(self.resume.history["seconds"]) - 1 if self.resume and self.resume.history else 0
        column, earlier = self.history["seconds"], self._earlier["seconds"]
        column[first:] = (earlier + correct(np.array(column[first:]) - earlier)).tolist()

    def _note_own_traffic(self) -> None:
        if own := self.peers.own_traffic():
            self.own_traffic.append(own)

    def _limit_reached(self, seconds: float) -> Stop:
        if not math.isfinite(self.latest.objective):
            return Stop.DIVERGED
        if self.latest.verdict:
            return self.latest.verdict
        if self.iteration >= self.limits.max_iter:
            return Stop.MAX_ITER
        if seconds >= self.limits.max_time:
            return Stop.MAX_TIME
        return Stop.NOT_YET if self._hopeful else Stop.STALLED

    def _measures(self) -> dict[str, float]:
        return {"objective": self.latest.objective, "error": self.latest.error, **self.latest.measures}

    def _record(self, seconds: float) -> None:
        row = {
            "iteration": self.iteration,
            "seconds": self._earlier["seconds"] + seconds,
            **self._measures(),
            "step": self._gamma,
            **{name: int(self._earlier[name]) + size for name, size in self.peers.traffic().items()},
        }
        rows = len(self.history.get("iteration", ()))
        for name in [name for name in row if name not in self.history]:
            self.history[name] = [math.nan] * rows
        for name, column in self.history.items():
            column.append(row.get(name, math.nan))


def is_past(deadline: float, peers: Peers) -> bool:
    """Whether rank 0's clock has passed a `Monitor.deadline`. Collective, but free without a time limit."""
    return deadline < math.inf and bool(peers.agree(stopwatch.working() >= deadline))


def _with_all_counts(history: History) -> History:
    """A count that an older history lacks is NaN in the stored rows, and starts again from zero.

    One without ``pairwise_bytes`` has that count under ``bytes``, so it is the least count that it lacks.
    """
    pairwise = history.get("pairwise_bytes", history["bytes"])
    unknown = [*(math.nan if size else 0 for size in pairwise[:-1]), 0]
    if "pairwise_bytes" not in history:
        history = {**history, "bytes": unknown, "pairwise_bytes": pairwise}
    return {**history, "rounds": history.get("rounds", unknown)}


def resumed_array(resume: Snapshot, name: str, shape: tuple[int, ...]) -> Array:
    """An array of a snapshot, which must have the shape that this problem needs."""
    array = resume.arrays.get(name)
    if array is None or array.shape != shape:
        raise InputError(f"the snapshot belongs to another problem: it lacks {name} of shape {shape}")
    return array
