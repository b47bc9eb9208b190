"""The line from x to Bx as the coupling sees it: φ(γ) = F(z + γq) − F(z) + γ(g(Bx) − g(x)), with q = Σ L_p(Bx − x)_p.

Whoever knows z and q can search it without an exchange.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.steps import SmoothLine
from spca_mpi.framework.coupled.functions import Coupling

#: A change in F below this share of its terms may be rounding, in double and in single precision.
_ROUNDING, _SINGLE_ROUNDING = 1e-11, 1e-5
#: A step is exact once φ′ has fallen to this share of φ′(0). On a quadratic, the first secant step does that.
_LEVEL = 1e-6
#: F and its gradient may disagree by this share of the slope.
_MISMATCH = 1e-3


class Point(NamedTuple):
    """A sum, with F and ∇F there."""

    z: Array
    value: float
    gradient: Array


class BlindLine(NamedTuple):
    """Stands in for a line whose slope is lost in rounding. It falls up to `step`, and no search goes beyond that."""

    step: float
    slope: float = -1.0

    def change(self, gamma: float) -> float:
        return -gamma if gamma <= self.step else math.inf

    def minimiser(self) -> float:
        return self.step

    def secant(self, gamma: float) -> float:
        return 0.0


class CouplingLine:
    """`chord` is g(Bx) − g(x). F is evaluated once at each point."""

    def __init__(self, coupling: Coupling, start: Point, q: Array, chord: float) -> None:
        self.coupling, self.start, self.q, self.chord = coupling, start, q, chord
        self._points = {0.0: start}
        self.slope = self._rate(0.0) + chord

    def point(self, gamma: float) -> Point:
        if gamma not in self._points:
            z = self.start.z + gamma * self.q
            self._points[gamma] = Point(z, *self.coupling.at(z))
        return self._points[gamma]

    def smooth(self, noise: float) -> SmoothLine:
        """The line for a step rule. `noise` bounds the slope's rounding."""

        def derivative(gamma: float) -> float:
            slope = self._rate(gamma) + self.chord
            is_level = abs(slope) <= _LEVEL * abs(self.slope) + noise / 100
            return 0.0 if is_level or self.coupling.faults.first else slope

        def change(gamma: float) -> float:
            difference = self.point(gamma).value - self.start.value + gamma * self.chord
            if self.coupling.faults.first:  # ends the search
                return -math.inf
            if max(abs(difference), -gamma * self.slope) < self._rounding:  # integrate φ′ instead
                return gamma * (self.slope + derivative(gamma)) / 2
            return difference

        return SmoothLine(self.slope, change, derivative)

    def curvature(self) -> float:
        """The mean of φ″ over as much of the line as lies in the domain of F."""
        reach = self._reach()
        return (self._rate(reach) - self._rate(0.0)) / reach if reach else math.inf

    def check_gradient(self, terms: float) -> None:
        """Note a fault if F does not change as its gradient says. `terms` is the size of the objective's terms.

        The trapezoid rule clears most lines at no cost. On a short stretch, the mean slope of F must lie between the
        slopes at the ends: a wrong gradient misses that by the same amount on two stretches, and rounding does not.
        """
        if not (reach := self._reach()):
            return
        first, last = self._rate(0.0), self._rate(reach)
        if abs(self._mean_rate(reach) - (first + last) / 2) <= _MISMATCH * abs(first):
            return
        misses = []
        for gamma in (reach / 64, reach / 512):
            if gamma * max(abs(first), abs(self._mean_rate(reach))) <= self._rounding + _ROUNDING * terms:
                return
            mean, (low, high) = self._mean_rate(gamma), sorted((first, self._rate(gamma)))
            misses.append(mean - min(max(mean, low), high))
            if not _MISMATCH * abs(first) < abs(misses[-1]) < math.inf:
                return
        if 0.5 < misses[0] / misses[1] < 2:
            cause = f"along Bx − x it gives the slope {first:.4g}, and the values give {mean:.4g}"
            self.coupling.faults.note("coupling.gradient", f"is not the gradient of coupling.value: {cause}")

    @cached_property
    def _rounding(self) -> float:
        """Of a difference of two values. The curvature shows the size of terms that may cancel within F."""
        z, value, square = self.start.z, self.start.value, float(self.q @ self.q)
        cancelled = abs(self.curvature()) * float(z @ z) / square if square else 0.0
        is_single = float(np.float32(value)) == value
        return _ROUNDING * (self.coupling.largest + cancelled) + (_SINGLE_ROUNDING * abs(value) if is_single else 0.0)

    def _reach(self) -> float:
        """The longest of the steps 1, ½, ¼, … that stays in the domain, or 0."""
        steps = (0.5**halvings for halvings in range(60))
        return next((gamma for gamma in steps if self.point(gamma).value < math.inf), 0.0)

    def _rate(self, gamma: float) -> float:
        """The derivative of F along the line."""
        point = self.point(gamma)
        return float(point.gradient @ self.q) if point.value < math.inf else math.inf

    def _mean_rate(self, gamma: float) -> float:
        return (self.point(gamma).value - self.start.value) / gamma
