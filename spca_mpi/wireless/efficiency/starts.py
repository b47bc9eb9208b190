"""Several starts, one after another, as one run with one history and one set of limits.

The first is the paper's. `candidates` then ranks the others, and the run ends with a return to the best point. Each
move to another start, and that return, counts as an iteration. Every rank keeps the same books, from values that came
out of collectives.
"""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Assessment, Monitor, Snapshot, Stop, resumed_array
from spca_mpi.core.steps import StepRule
from spca_mpi.wireless.efficiency import candidates
from spca_mpi.wireless.efficiency.power_control import PowerControl

#: "auto" runs at most so many starts, and none whose efficiency is below this share of the best so far.
_MOST, _PROMISING = 5, 0.9
#: It gives up on those that are behind, once they have taken this many times the first one's effort.
_PATIENCE = 2
#: Two ends are one optimum if their objectives, and their powers, differ by less than these shares.
_SAME_OBJECTIVE, _SAME_POWERS = 1e-4, 0.05
#: A later end must be better by this share to be the best. Less is rounding, or not worth a slow convergence.
_TIE = 1e-6


def checked_starts(starts: Any) -> int | None:
    """The number of starts, or None for "auto"."""
    if isinstance(starts, str) and starts in ("paper", "auto"):
        return 1 if starts == "paper" else None
    if isinstance(starts, bool) or not isinstance(starts, Integral) or int(starts) < 1:
        raise InputError(f"starts must be paper, auto or a whole number, 1 or more; got {starts!r}")
    return int(starts)


class Starts:
    """The run. `solver` is at the current iterate, and after `run` at the best point. Every method is collective."""

    def __init__(self, solver: PowerControl, rule: StepRule, monitor: Monitor, count: int | None) -> None:
        self.solver, self.rule, self.monitor, self.count = solver, rule, monitor, count
        self._first_size, users = rule.size, len(solver.p)
        #: Where each finished start has ended, its objective, and whether it has converged.
        self.ends: list[Array] = []
        self.objectives: list[float] = []
        self.converged: list[bool] = []
        self.number = 0  #: the current start's; one that has ended already, after the return to the best
        self._give_up_at = 0  #: the iteration at which "auto" loses patience
        self._queue, self._promise = np.empty((0, users)), np.empty(0)
        if monitor.resume and "ends" in monitor.resume.arrays:
            self._restore(monitor.resume)

    def run(self) -> None:
        monitor, rule, hopeful = self.monitor, self.rule, True
        rule.size = monitor.resumed_step_size(rule.size)
        with np.errstate(all="ignore"):
            while True:
                seen, returned = self._assess(), self.number < len(self.ends)
                ended = not returned and (not hopeful or self._is_over(seen))
                if monitor.review(replace(seen, error=math.inf) if ended else seen, self._state):
                    return self._conclude(seen)
                if ended:
                    self._note_end(seen)
                    self._move_on()
                    hopeful = True
                    monitor.advance(math.nan, hopeful)
                else:
                    gamma = rule(self.solver.direction())
                    hopeful = self.solver.update(gamma)
                    monitor.advance(gamma, hopeful or not returned)

    def optima(self) -> list[int]:
        """The starts that have converged to different points, the best first. Not collective."""
        distinct: list[int] = []
        for start in sorted(range(len(self.ends)), key=lambda start: (start != self.number, -self.objectives[start])):
            if self.converged[start] and not self._is_among(self.ends[start], self.objectives[start], distinct):
                distinct.append(start)
        return distinct

    def _assess(self) -> Assessment:
        seen = self.solver.assess()
        seen.measures["start"] = self.number
        return seen

    def _is_over(self, seen: Assessment) -> bool:
        if seen.error <= self.monitor.limits.tol or not math.isfinite(seen.objective):
            return True
        return self._is_late() and not self._leads(seen.objective)

    def _is_late(self) -> bool:
        return self.count is None and bool(self.ends) and self.monitor.iteration >= self._give_up_at

    def _leads(self, objective: float) -> bool:
        return objective > self.objectives[self._best()] * (1 + _TIE)

    def _best(self) -> int:
        best = 0
        for start, objective in enumerate(self.objectives):
            if objective > self.objectives[best] * (1 + _TIE):
                best = start
        return best

    def _is_among(self, p: Array, objective: float, starts: Any) -> bool:
        return any(
            abs(objective - self.objectives[start]) <= _SAME_OBJECTIVE * objective
            and np.abs(p - self.ends[start]).sum() <= _SAME_POWERS * p.sum()
            for start in starts
        )

    def _note_end(self, seen: Assessment) -> None:
        now = slice(self.number, self.number + 1)
        self.ends[now] = [self.solver.p]
        self.objectives[now] = [seen.objective if math.isfinite(seen.objective) else 0.0]
        self.converged[now] = [seen.error <= self.monitor.limits.tol]

    def _move_on(self) -> None:
        if self.number == 0:
            self._queue, self._promise = candidates.ranked(self.solver, self.monitor.iteration)
            self._give_up_at = self.monitor.iteration + _PATIENCE * candidates.effort(self.monitor.iteration)
        p = self._next_start()
        self._go_to(*((self._best(), self.ends[self._best()]) if p is None else (len(self.ends), p)))

    def _go_to(self, number: int, p: Array) -> None:
        solver, self.number, self.rule.size = self.solver, number, self._first_size
        self.solver = type(solver)(solver.wire, solver.network, p, solver.deadline)

    def _next_start(self) -> Array | None:
        if len(self.ends) >= (self.count or _MOST):
            return None
        while len(self._queue):
            p, promise = self._queue[0], self._promise[0]
            self._queue, self._promise = self._queue[1:], self._promise[1:]
            if self._is_among(p, promise, range(len(self.ends))):
                continue
            if self.count or self._leads(promise):
                return p
            return p if promise >= _PROMISING * max(self.objectives) and not self._is_late() else None
        return self._scattered(len(self.ends)) if self.count else None

    def _scattered(self, seed: int) -> Array:
        """A start for when the ranked ones are used up: a random share of the users at random powers."""
        net, random = self.solver.network, np.random.default_rng(seed)
        users = len(net.p_min)
        shares = random.random(users) ** 3 * (random.permutation(users) < users ** random.random() + 1)
        return np.minimum(net.p_min + shares * (net.p_max - net.p_min), net.p_max)

    def _conclude(self, seen: Assessment) -> None:
        """Leave `solver` at the best point, and its measures in the monitor."""
        self._note_end(seen)
        if self.monitor.stop != Stop.CONVERGED and (best := self._best()) != self.number:
            self._go_to(best, self.ends[best])
            seen = self._assess()
        self.monitor.latest = seen
        if self.monitor.peers.is_root:
            for name, value in {"objective": seen.objective, "error": seen.error, **seen.measures}.items():
                self.monitor.history[name][-1] = value

    def _state(self) -> dict[str, Array]:
        return {
            **self.solver.state(),
            "step_size": np.array(self.rule.size),
            "counters": np.array([self.number, self._give_up_at, self.count or 0]),
            "ends": np.reshape(self.ends, (len(self.ends), len(self.solver.p))),
            "objectives": np.array(self.objectives, float),
            "converged": np.array(self.converged, np.int64),
            "queue": self._queue,
            "promise": self._promise,
        }

    def _restore(self, resume: Snapshot) -> None:
        users, ended, queued = len(self.solver.p), len(resume.arrays["ends"]), len(resume.arrays.get("queue", ()))
        self.number, self._give_up_at, count = resumed_array(resume, "counters", (3,)).tolist()
        if count != (self.count or 0):
            raise InputError(f"the snapshot is of a run with starts={count or 'auto'}; resume it with the same starts")
        self.ends = list(resumed_array(resume, "ends", (ended, users)))
        self.objectives = resumed_array(resume, "objectives", (ended,)).tolist()
        self.converged = resumed_array(resume, "converged", (ended,)).astype(bool).tolist()
        self._queue = resumed_array(resume, "queue", (queued, users))
        self._promise = resumed_array(resume, "promise", (queued,))
