"""The iteration of `minimize`, and the ways in which it ends."""

import math
from itertools import pairwise

import numpy as np
from numpy.linalg import norm

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import Method, Progress
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Line, SmoothLine
from spca_mpi.framework.approximations import Approximation
from spca_mpi.framework.distance import Gauge, fades_away, is_faint
from spca_mpi.framework.objective import Objective

#: An x beyond this has run away.
_FARTHEST = 1e100
#: A change in f below this share of it may be rounding.
_ROUNDING = 1e-11
#: No smaller share of x can be told from 0.
_EPSILON = float(np.finfo(float).eps)
#: After so many iterations with a small residual, x = 0 is tried.
_LINGER = 50

_NO_MINIMISER = "f keeps falling as x runs away, so it seems to have no minimiser: add a penalty or a bounded set"
_NO_DESCENT = (
    "the steps no longer lower the objective: test the gradient and the approximation with check_approximation; "
    "if they pass, a fixed step is out of scale, or tol is below what rounding allows"
)
_TOO_LONG = "the objective rose: use a line search or a shorter step, and test the gradient with check_approximation"
_WAIVED = "rounding in these units keeps the residual at {:.2g}, so tol was held only against the relative distance"


class Descent(Method):
    """Every rank holds the whole x. `stop` names the residual, which is in the problem's own units."""

    def __init__(self, wire: Wire, approximation: Approximation, gauge: Gauge, x: Array, stop: str) -> None:
        self.wire, self.approximation, self.gauge, self.stop = wire, approximation, gauge, stop
        self.problem: Objective = gauge.problem
        self.x = self.start = self.solution = x
        self.progress = Progress()
        self.lingered = 0  #: iterations in which only the relative distance was too large
        self.notes: list[str] = []

    def assess(self) -> Assessment:
        self.value, self.gradient = self._evaluate(self.x)
        self.best = None if self.stop == "stationarity" else self._respond()
        objective, error = self.value + self.problem.g(self.x), self._residual(self.x, self.gradient)
        self.progress.record(objective, error)
        if error <= self.gauge.tol:  # only now are the gauge's probes worth their cost
            self.lingered += 1
            error = max(error, self.gauge.distance(self.x, self.value, self.gradient))
        too_far = norm(self.x) > _FARTHEST * max(self.gauge.start_size, 1.0)
        if too_far or ((error <= self.gauge.tol or is_faint(self.gradient)) and self._has_faded()):
            return Assessment(objective, math.inf, verdict=Stop.DIVERGED)
        return Assessment(objective, error)

    def direction(self) -> Line:
        self.target = self._respond() if self.best is None else self.best
        self.delta = self.target - self.x
        self.chord = self.problem.g_change(self.x, self.target)
        slope = float(self.gradient @ self.delta) + self.chord

        def change(gamma: float) -> float:
            difference = self._difference(gamma)
            if max(abs(difference), -gamma * slope) < _ROUNDING * abs(self.value):  # integrate φ′ instead
                return gamma * (slope + self._derivative(gamma)) / 2
            return difference

        return SmoothLine(slope, change, self._derivative)

    def update(self, gamma: float) -> bool:
        (gamma,) = self.wire.decide("S2", 1, lambda: [gamma])
        stale = self.progress.since_best_objective
        if stale >= 4 and stale.bit_count() == 1 and self._contradicts_gradient():  # ever more rarely
            return False
        before = self.x
        if gamma > 0:
            self.x = self.target if gamma == 1 else self.x + gamma * self.delta
        if self.lingered >= _LINGER:  # a degenerate minimiser at 0 is never near, as a share of x
            self.lingered = 0
            if self.gauge.leads_to_zero(self.x):
                self.x = np.zeros_like(self.x)
                return True
        return self.progress.goes_on(before, self.x)

    def conclude(self, stop: Stop) -> Assessment | None:
        self.solution, self.notes = self.x, []
        if stop == Stop.DIVERGED:
            falling = self.value + self.problem.g(self.x) <= self.progress.best_objective
            self.notes = [_NO_MINIMISER if falling else _TOO_LONG]
        if stop not in (Stop.CONVERGED, Stop.STALLED):
            return None
        if stop == Stop.STALLED and self._has_faded():
            self.notes = [_NO_MINIMISER]
            return Assessment(self.value + self.problem.g(self.x), math.inf)
        self.solution = self._with_zeros()
        value, gradient = self._evaluate(self.solution)
        residual = self._residual(self.solution, gradient)
        distance = self.gauge.distance(self.solution, value, gradient, stalled=stop == Stop.STALLED)
        error = max(residual, distance)
        if stop == Stop.STALLED and max(distance, _EPSILON) <= self.gauge.tol < residual:
            error, self.notes = distance, [_WAIVED.format(residual)]
        elif stop == Stop.STALLED and not error <= self.gauge.tol:
            self.notes = [_NO_DESCENT]
        return Assessment(value + self.problem.g(self.solution), error)

    def state(self) -> dict[str, Array]:
        return {"x": self.x, "start_size": np.array(self.gauge.start_size)}

    def _with_zeros(self) -> Array:
        """A step below 1 never quite reaches the zeros of an ℓ₁ penalty, so the last point is given them."""
        problem, x = self.problem, self.x
        if self.stop != "stationarity" or not (problem.penalty and problem.separable):
            return x
        step = self.gauge.step(x, self.gradient, max(float(norm(x)), self.gauge.start_size) or 1.0)
        negligible = np.abs(x) <= self.gauge.tol * max(float(norm(x)), self.gauge.start_size)
        return np.where(negligible & (problem.prox(x - step * self.gradient, step) == 0), 0.0, x)

    def _residual(self, x: Array, gradient: Array) -> float:
        return self.problem.stationarity(x, gradient) if self.best is None else float(norm(self.best - x))

    def _has_faded(self) -> bool:
        return fades_away(self.problem, self.start, self.x, self.gradient)

    def _contradicts_gradient(self) -> bool:
        """Whether f rises steadily over a stretch of the line on which its gradient says that it falls."""
        for longest in 8.0 ** -np.arange(14):
            gammas = longest / np.array([8, 4, 2, 1])
            rises = [self._difference(gamma) for gamma in gammas]
            steady = all(1.8 * short < long < 4.5 * short for short, long in pairwise(rises))
            if steady and rises[0] > 1e-14 * abs(self.value) and all(self._derivative(gamma) < 0 for gamma in gammas):
                return True
        return False

    def _difference(self, gamma: float) -> float:
        """φ(γ)."""
        return float(np.squeeze(self.problem.f(self.x + gamma * self.delta))) - self.value + gamma * self.chord

    def _derivative(self, gamma: float) -> float:
        """φ′(γ)."""
        return float(np.asarray(self.problem.gradient(self.x + gamma * self.delta)) @ self.delta) + self.chord

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        return float(np.squeeze(self.problem.f(x))), np.array(self.problem.gradient(x), float)

    def _respond(self) -> Array:
        return self.approximation.best_response(self.problem, self.x, self.gradient)
