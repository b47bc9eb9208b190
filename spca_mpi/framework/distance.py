"""How far x is from a stationary point, as a share of its own size: a measure free of the units of f and x.

It is the length of a proximal gradient step at the curvature that a probe finds within ``tol``·‖x‖ of x. Without a set
or a penalty, it is below ``tol`` just if the slope of f turns upward within the probe. That of exp(−x) never does.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from spca_mpi.core.checks import Array
from spca_mpi.framework.objective import Map, Objective

#: A probe's length, as a share of the size of x, stays between these.
_SHORTEST, _LONGEST = 1e-9, 1e-2
#: A gradient that promises less than this share of f is rounding. It is about the square of the machine's precision.
_NOISE = 1e-28
#: Below this, the square of a gradient underflows.
_FAINT = 1e-150


@dataclass(frozen=True)
class Gauge:
    """Measures the points of one run. `respond` is the best response, if only that knows the set."""

    problem: Objective
    tol: float
    start_size: float
    respond: Map | None = None

    def distance(self, x: Array, value: float, gradient: Array, stalled: bool = False) -> float:
        """The measure at x, where f has this value and gradient. A minimiser at 0 takes its size from the start."""
        size = float(norm(x))
        share = self._share(x, gradient, size)
        if share > self.tol and 0 < size < self.start_size / 10:
            share_of_start = self._share(x, gradient, self.start_size)
            if share_of_start <= self.tol and (stalled or self._falls_towards_zero(x)):
                share = share_of_start
        if share > self.tol:
            return 0.0 if self._is_noise(x, value, gradient) else share
        return max(share, self._outward_fall(x) / size) if size else share

    def step(self, x: Array, gradient: Array, size: float) -> float:
        """The inverse of the curvature at x, but no step longer than `size`."""
        longest = self.problem.step_of_length(x, gradient, size)
        move = self.problem.prox(x - longest * gradient, longest) - x
        if not move.any():
            return longest
        probe = move * min(self._reach(size) / norm(move), 1.0)
        curvature = _curvature(self.problem.gradient, x, gradient, probe)
        return 1 / curvature if curvature * longest > 1 else longest

    def leads_to_zero(self, x: Array) -> bool:
        """Whether the objective falls from x to the origin, and that is stationary."""
        problem, zero = self.problem, np.zeros_like(x)
        if self.respond or problem.project(zero).any():
            return False
        if not all(self._outward_slope(share * x) > 0 for share in (0.9, 0.5, 0.1, 1e-3)):
            return False
        value = float(np.squeeze(problem.f(zero)))
        lower = value <= np.squeeze(problem.f(x)) + problem.g_change(zero, x)
        return bool(lower) and self.distance(zero, value, np.asarray(problem.gradient(zero))) <= self.tol

    def _reach(self, size: float) -> float:
        return min(max(self.tol, _SHORTEST), _LONGEST) * size

    def _share(self, x: Array, gradient: Array, size: float) -> float:
        if self.respond:
            return self._share_by_response(self.respond, x, gradient, size)
        step = self.step(x, gradient, size or 1.0)
        length = float(norm(self.problem.prox(x - step * gradient, step) - x))
        return length / size if size else float(length > 0)

    def _share_by_response(self, respond: Map, x: Array, gradient: Array, size: float) -> float:
        """The same with x − Bx in the place of the gradient, so that the length of the user's step cancels."""
        residual = x - respond(x)
        if not size:
            return float(residual.any())
        uphill = residual if residual.any() else gradient  # Bx = x may be a step lost in rounding
        if not norm(uphill):
            return 0.0
        probe = -uphill * (self._reach(size) / norm(uphill))
        rate = _curvature(lambda y: y - respond(y), x, residual, probe)
        return min(float(norm(residual)) / rate / size, 1.0) if rate > 0 else 1.0

    def _falls_towards_zero(self, x: Array) -> bool:
        """Whether the objective still falls at the far end of the line from x to the origin."""
        near = self.problem.project(1e-12 * x)
        return bool(norm(near) <= self.tol * norm(x)) and self._outward_slope(near) >= 0

    def _outward_slope(self, x: Array) -> float:
        """The slope of the objective at x, along x."""
        return float(np.asarray(self.problem.gradient(x)) @ x) + 2 * self.problem.g_change(x / 2, x)

    def _is_noise(self, x: Array, value: float, gradient: Array) -> bool:
        """Whether the gradient is only the rounding of its terms. A start at a minimiser 0 has no other scale."""
        step = _NOISE * abs(value) / (gradient @ gradient)
        if not self.tol * norm(x) < step * norm(gradient) < np.inf:
            return False
        y = self.problem.prox(x - step * gradient, step)
        return bool(np.asarray(self.problem.gradient(y)) @ (y - x) + self.problem.g_change(x, y) > 0)

    def _outward_fall(self, x: Array) -> float:
        """The length of a part of x that can be doubled with the objective falling all the way, or 0.

        This finds a valley that leads to infinity, whose steep sides hide it from the gradient: separable classes.
        """
        problem = self.problem
        if self.respond or not problem.separable:
            return 0.0
        weight = problem.penalty.weight if problem.penalty else 0.0
        part = np.where(problem.project(2 * x) == 2 * x, x, 0)
        for _ in range(10):
            if not part.any():
                break
            for growth in (1e-3, 1e-2, 0.1, 0.5, 1.0):
                slopes = np.asarray(problem.gradient(x + growth * part)) * part + weight * np.abs(part)
                underflows = growth > 1e-3 and not slopes.any()
                if not (slopes.sum() < 0 or underflows):
                    break
            else:
                return float(norm(part))
            part = np.where(slopes < 0, part, 0)
        return 0.0


def _curvature(field: Map, x: Array, at_x: Array, probe: Array) -> float:
    """The rate at which `field` grows along `probe`, which is shortened until it stays in the domain."""
    for _ in range(30):
        rate = float((np.asarray(field(x + probe)) - at_x) @ probe / (probe @ probe))
        if np.isfinite(rate):
            return rate
        probe = probe / 4
    return np.inf


def fades_away(problem: Objective, start: Array, x: Array, gradient: Array) -> bool:
    """Whether entries of the gradient, free to lead on to infinity, were lost to underflow or rounding since `start`.

    At the edge of a flat region of true minimisers, as of a squared hinge, the gradient falls to zero without a stair.
    """
    far = x + 1e6 * (x - start)
    lost = (np.abs(gradient) < _FAINT) & (x != start) & (problem.project(far) == far)
    if not lost.any() or problem.g_change(x, np.where(lost, far, x)) > 0:
        return False

    def heights(share: float) -> Array:
        return np.abs(problem.gradient(np.where(lost, start + share * (x - start), x)))

    lost &= heights(1.001) < _FAINT
    if not lost.any() or (first := heights(0)[lost].max()) < _FAINT or not heights(1.001)[lost].max() < _FAINT:
        return False
    low, high = 0.0, 1.0
    for _ in range(400):
        middle = (low + high) / 2
        if high - low <= 1e-15 * high:
            break
        low, high = (low, middle) if heights(middle)[lost].max() < _FAINT else (middle, high)
    last, earlier = heights(low)[lost].max(), heights((1 - 1e-6) * low)[lost].max()
    return bool(last < 1e10 * _FAINT or last == earlier < 1e-6 * first)


def is_faint(gradient: Array) -> bool:
    """Whether nothing is left of a gradient."""
    return bool(np.abs(gradient).max() < _FAINT)
