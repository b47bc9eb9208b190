"""Problems whose every iteration is a whole LASSO solve: paths and basis pursuit."""

import time
from dataclasses import replace

from spca_mpi.comm.job import Job
from spca_mpi.core import stopwatch
from spca_mpi.core.loop import Method, iterate
from spca_mpi.core.monitor import Assessment, Callback, Iteration, Limits, Monitor, Request, Snapshot, Stop
from spca_mpi.core.steps import Line, QuadraticLine, StepRule
from spca_mpi.regression.methods.base import LassoMethod

_POLL_SECONDS = 0.25


class Nested(Method):
    """Runs on the common loop, with `update` solving the next LASSO. So progress and checkpoints come as usual."""

    monitor: Monitor

    def __init__(self, job: Job) -> None:
        self.job = job
        self.cut_short = Stop.NOT_YET  #: why the last inner solve was abandoned, if it was
        self.inner_iterations = 0
        self._polled = time.perf_counter()

    def run(self, limits: Limits, callback: Callback | None, resume: Snapshot | None) -> Monitor:
        self.monitor = self.job.monitor(limits, callback, resume)
        iterate(self, StepRule(), self.monitor)
        return self.monitor

    def direction(self) -> Line:
        return QuadraticLine(0.0, 0.0)

    def solve(self, solver: LassoMethod, tol: float, max_iter: int) -> tuple[Stop, Assessment]:
        """One inner solve. While it lasts, the user's callback is polled, so that it can still stop the run."""
        outer, solver.tol, self._polled = self.monitor, tol, time.perf_counter()
        inner = self.job.monitor(Limits(tol, max_iter, outer.limits.max_time), outer.callback and self._poll, None)
        iterate(solver, solver.rule, inner)
        self.inner_iterations += inner.iteration
        if inner.stop in (Stop.MAX_TIME, Stop.INTERRUPTED):
            self.cut_short = inner.stop
        return inner.stop, inner.latest

    def must_stop(self) -> bool:
        """For long work in one process, outside `solve`: whether the time is up, or the callback says so."""
        outer = self.monitor
        seconds = stopwatch.working() - outer.started
        if seconds >= outer.limits.max_time:
            self.cut_short = Stop.MAX_TIME
        elif self._poll(Iteration(outer.iteration, outer.latest.objective, outer.latest.error, seconds)):
            self.cut_short = Stop.INTERRUPTED
        return bool(self.cut_short)

    def _poll(self, seen: Iteration) -> int:
        outer = self.monitor
        if outer.callback is None or time.perf_counter() - self._polled < _POLL_SECONDS:
            return 0
        self._polled = time.perf_counter()
        shown = replace(seen, iteration=outer.iteration, error=outer.latest.error, cut_short=False)
        return int(outer.callback(shown) or 0) & Request.STOP
