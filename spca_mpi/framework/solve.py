"""`minimize`: the paper's Algorithms 1 (smooth), 2 (with a convex g) and 3 (Jacobi) on a user's problem."""

import zlib
from typing import Any

import numpy as np

from spca_mpi.comm.job import collective, options_among
from spca_mpi.comm.wire import Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import Method, iterate
from spca_mpi.core.monitor import Assessment, Callback, Limits, Snapshot, Stop, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.core.steps import Line, SmoothLine, step_rule
from spca_mpi.framework.approximations import Approximation, as_approximation
from spca_mpi.framework.objective import Map, Objective, Value


def minimize(
    f: Value,
    gradient: Map,
    x0: Any,
    *,
    approximation: Any = None,
    constraint: Any = None,
    penalty: Any = None,
    step: str = "exact",
    step_size: float | None = None,
    rate: float | None = None,
    stop: str = "stationarity",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    max_time: float | None = None,
    comm: Any = None,
    topology: str = "colocated",
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
) -> Result:
    """Find a stationary point of f(x) + g(x) over a convex set. Collective when `comm` is given.

    Every rank holds the whole x and passes the same functions. Jacobi's blocks are shared out among them.

    Parameters
    ----------
    f, gradient : functions of a (K,) array
        The smooth part, which need not be convex.
    x0 : (K,) array
        The start. It is projected onto the set.
    approximation
        One from `spca_mpi.framework`, or a function from x to its best response. The default is proximal gradient.
    constraint, penalty
        The set and the convex g, from `spca_mpi.framework` or the user's own.
    step : {"exact", "armijo", "unit", "constant", "decreasing"}
        Both line searches use the paper's differentiable form, in which g is evaluated once.
    stop : {"stationarity", "best-response"}
        Hold ‖x − prox(x − ∇f)‖ against `tol`; or ‖Bx − x‖, for a set that only the best response knows.

    The other parameters are those of `lasso`.
    """
    options = options_among(locals(), data=("f", "gradient", "x0", "approximation", "constraint", "penalty"))
    with collective(comm, trace) as job:
        with job.group.together(options):
            limits, rule = Limits.checked(tol, max_iter, max_time), step_rule(step, step_size, rate)
            checks.choice("stop", stop, ("stationarity", "best-response"))
            problem, approximation = (Objective(f, gradient, constraint, penalty), as_approximation(approximation))
            x = problem.start(x0)
            owned = approximation.prepare(problem, x, job.group, topology)
        with job.group.together({"the checksum of x0": zlib.crc32(x.tobytes())}):
            name = type(approximation).__name__
        job.place(owned, topology, topology, threaded_blas=True)
        if resume := job.snapshot(resume, whole_x=True):
            x = resumed_array(resume, "x", x.shape)
        method = _Descent(job.wire, problem, approximation, x, stop)
        monitor = job.monitor(limits, callback, resume)
        iterate(method, rule, monitor)
        return job.report("minimize", name, monitor, method.solution, method.solution, ("S1", "S2"), {"stop": stop})


class _Descent(Method):
    def __init__(self, wire: Wire, problem: Objective, approximation: Approximation, x: Array, stop: str) -> None:
        self.wire, self.problem, self.approximation, self.stop = wire, problem, approximation, stop
        self.x = self.solution = x

    def assess(self) -> Assessment:
        self.value, self.gradient = self._evaluate(self.x)
        self.best = None if self.stop == "stationarity" else self._respond()
        error = (
            self.problem.stationarity(self.x, self.gradient)
            if self.best is None
            else np.linalg.norm(self.best - self.x)
        )
        return Assessment(self.value + self.problem.g(self.x), float(error))

    def direction(self) -> Line:
        self.target = self._respond() if self.best is None else self.best
        delta = self.target - self.x
        chord = self.problem.g_change(self.x, self.target)
        slope = float(self.gradient @ delta) + chord

        def derivative(gamma: float) -> float:
            return float(np.asarray(self.problem.gradient(self.x + gamma * delta)) @ delta) + chord

        def change(gamma: float) -> float:
            difference = float(np.squeeze(self.problem.f(self.x + gamma * delta))) - self.value + gamma * chord
            if max(abs(difference), -gamma * slope) < 1e-11 * abs(self.value):  # rounding: integrate φ′ instead
                return gamma * (slope + derivative(gamma)) / 2
            return difference

        return SmoothLine(slope, change, derivative)

    def update(self, gamma: float) -> bool:
        (gamma,) = self.wire.decide("S2", 1, lambda: [gamma])
        before = self.x
        if gamma > 0:
            self.x = self.target if gamma == 1 else self.x + gamma * (self.target - self.x)
        return not np.array_equal(self.x, before)

    def conclude(self, stop: Stop) -> Assessment | None:
        """A step below 1 never quite reaches the zeros of an ℓ₁ penalty, so a converged point is given them."""
        problem, self.solution = self.problem, self.x
        if stop != Stop.CONVERGED or self.stop != "stationarity" or not (problem.penalty and problem.separable):
            return None
        self.solution = np.where(problem.prox(self.x - self.gradient, 1.0) == 0, 0.0, self.x)
        value, gradient = self._evaluate(self.solution)
        return Assessment(value + problem.g(self.solution), problem.stationarity(self.solution, gradient))

    def state(self) -> dict[str, Array]:
        return {"x": self.x}

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        return float(np.squeeze(self.problem.f(x))), np.array(self.problem.gradient(x), float)

    def _respond(self) -> Array:
        return self.approximation.best_response(self.problem, self.x, self.gradient)
