"""Step S2: the stepsize rules, and the lines that they search.

Along the direction Bx − x, the paper's differentiable line function is

    φ(γ) = f(x + γ(Bx − x)) − f(x) + γ(g(Bx) − g(x)),    0 ≤ γ ≤ 1,

which bounds the change in f + g from above, because g is convex.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.core.stopwatch import late_import

RULES = ("exact", "armijo", "unit", "constant", "decreasing")


class Line(Protocol):
    """The function φ."""

    @property
    def slope(self) -> float:
        """φ′(0)."""

    def change(self, gamma: float) -> float:
        """φ(γ)."""

    def minimiser(self) -> float:
        """The γ in [0, 1] that minimises φ."""

    def secant(self, gamma: float) -> float:
        """The mean of φ″ between 0 and γ."""


@dataclass(slots=True)
class QuadraticLine:
    """φ(γ) = slope·γ + curvature·γ²/2, whose minimiser has a closed form."""

    slope: float
    curvature: float

    def change(self, gamma: float) -> float:
        return gamma * (self.slope + 0.5 * gamma * self.curvature)

    def secant(self, gamma: float) -> float:
        return self.curvature

    def minimiser(self) -> float:
        if not self.slope < 0:
            return 0.0
        return 1.0 if self.curvature <= -self.slope else -self.slope / self.curvature


@dataclass(slots=True)
class SmoothLine:
    """Any differentiable φ, minimised by finding a root of its derivative."""

    slope: float
    change: Callable[[float], float]
    derivative: Callable[[float], float]

    def secant(self, gamma: float) -> float:
        return (self.derivative(gamma) - self.slope) / gamma

    def minimiser(self) -> float:
        if not self.slope < 0:
            return 0.0
        low, high = 0.0, 1.0
        while high > 1e-300:
            at_high = self.derivative(high)
            if at_high <= 0:
                gamma = high
            elif at_high < float("inf"):
                slope = lambda step: self.derivative(step) if step else self.slope  # noqa: E731
                brentq = late_import("scipy.optimize").brentq
                gamma = brentq(slope, low, high, xtol=1e-300, rtol=1e-12, maxiter=200, disp=False)
            else:  # outside the domain of f
                high /= 2
                continue
            if self.change(gamma) <= 0:
                return gamma
            high = gamma / 2  # φ is not convex, and this root is a worse point than γ = 0
        return 0.0


class StepRule:
    """Maps a line to a stepsize. `size` is all that a rule remembers between iterations."""

    size = 1.0

    def __call__(self, line: Line) -> float:
        return self.size


class Exact(StepRule):
    """The exact line search."""

    def __call__(self, line: Line) -> float:
        return line.minimiser()


class Armijo(StepRule):
    """The successive line search: the largest γ = βᵐ with φ(γ) ≤ α·γ·φ′(0)."""

    def __init__(self, alpha: float = 0.1, beta: float = 0.5) -> None:
        self.alpha, self.beta = alpha, beta

    def __call__(self, line: Line) -> float:
        gamma = 1.0
        while line.slope < 0 and gamma > 1e-30:
            if line.change(gamma) <= self.alpha * gamma * line.slope:
                return gamma
            gamma *= self.beta
        return 0.0


class Decreasing(StepRule):
    """γ ← γ(1 − rate·γ); a constant stepsize has rate 0."""

    def __init__(self, size: float, rate: float) -> None:
        self.size, self.rate = size, rate

    def __call__(self, line: Line) -> float:
        gamma = self.size
        self.size *= 1 - self.rate * gamma
        return gamma


def step_rule(step: Any, size: Any = None, rate: Any = None) -> StepRule:
    """The rule that the arguments `step`, `step_size` and `rate` of a solver describe."""
    step = checks.choice("step", "armijo" if step == "successive" else step, RULES)
    if size is not None and step not in ("constant", "decreasing"):
        raise InputError(f"a step size goes with the constant or decreasing step, not with {step}")
    if rate is not None and step != "decreasing":
        raise InputError(f"a rate goes with the decreasing step, not with {step}")
    if step == "constant":
        return Decreasing(checks.number("the step size", 0.1 if size is None else size, most=1), 0.0)
    if step == "decreasing":
        return Decreasing(
            checks.number("the step size", 0.25 if size is None else size, most=1),
            checks.number("rate", 0.01 if rate is None else rate, most=0.999),
        )
    return {"exact": Exact, "armijo": Armijo, "unit": StepRule}[step]()
