"""A user's problem, min f(x) + g(x) over a set, and the penalties g."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import norm

from spca_mpi.core import checks, stopwatch
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Peers, is_past
from spca_mpi.framework.sets import Ball, Box, L1Ball, Simplex, moduli, with_moduli

Value = Callable[[Array], float]
Map = Callable[[Array], Array]

#: An inner iteration ends when its residual has fallen to this share of the first, or after so many steps.
_REDUCTION, _MOST_STEPS = 1e-6, 500


@dataclass(frozen=True)
class Penalty:
    """A convex g, by its value and by ``prox(z, step)`` = argmin step·g(x) + ‖x − z‖²/2."""

    value: Value
    prox: Callable[[Array, Any], Array]


class L1:
    """g(x) = Σ weight_k |x_k|, with one weight or one for each entry."""

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = checks.nonnegative("the weight", checks.finite("the weight", weight))

    def value(self, x: Array) -> float:
        return float((self.weight * self._magnitudes(x)).sum())

    def _magnitudes(self, x: Array) -> Array:
        return np.abs(x)

    def prox(self, z: Array, step: Any) -> Array:
        return z - np.clip(z, -step * self.weight, step * self.weight)


class PairedL1(L1):
    """`L1` for a complex x that is held as pairs (Re, Im). Both entries of a pair have its weight and its step."""

    def _magnitudes(self, x: Array) -> Array:
        return np.repeat(moduli(x) / 2, 2)

    def prox(self, z: Array, step: Any) -> Array:
        return with_moduli(z, np.maximum(moduli(z) - (step * self.weight)[::2], 0))


@dataclass(frozen=True)
class Objective:
    """f with its gradient, and the optional set and penalty."""

    f: Value
    gradient: Map
    constraint: Any = None
    penalty: Any = None
    deadline: float = math.inf  #: for inner iterations, on the clock `stopwatch.working`
    peers: Peers | None = None  #: the ranks that run those in step; None if this one is on its own

    @property
    def separable(self) -> bool:
        """Whether the set and the penalty treat each entry on its own."""
        return isinstance(self.constraint, Box | None) and isinstance(self.penalty, L1 | None)

    @property
    def _needs_splitting(self) -> bool:
        """Whether the set and the penalty together have no prox in closed form."""
        constraint = self.constraint
        if constraint is None or self.penalty is None:
            return False
        centred = isinstance(constraint, Ball) and not constraint.center.any()
        return not (isinstance(self.penalty, L1) and (centred or isinstance(constraint, Box | L1Ball | Simplex)))

    def check(self, shape: tuple[int, ...]) -> None:
        """Refuse parts that are of the wrong kind, or do not suit an x of this shape."""
        if not (callable(self.f) and callable(self.gradient)):
            raise InputError("f and gradient must be functions of x")
        for owner in (self.constraint, self.penalty):
            for name, value in vars(owner).items() if isinstance(owner, Box | Ball | L1) else ():
                if np.ndim(value) and np.shape(value) != shape:
                    raise InputError(f"{type(owner).__name__}'s {name} has shape {value.shape}; x0 has {shape}")
        if self.constraint is not None and not hasattr(self.constraint, "project"):
            raise InputError("constraint must be a set, with a method project(x)")
        if self.penalty is not None and not (hasattr(self.penalty, "value") and hasattr(self.penalty, "prox")):
            raise InputError("penalty must have the methods value(x) and prox(z, step)")

    def start(self, x0: Array) -> Array:
        """x0 moved into the set, after checking that the user's functions work there."""
        x = self.project(x0)
        if checks.finite("f(x0)", self.f(x)).size != 1:
            raise InputError("f must return one number")
        if (shape := checks.finite("gradient(x0)", self.gradient(x)).shape) != x.shape:
            raise InputError(f"gradient returns shape {shape}, and x0 has shape {x.shape}")
        return x

    def project(self, x: Array) -> Array:
        return x if self.constraint is None else self.constraint.project(x)

    def is_late(self) -> bool:
        """Collective among the `peers`, whose f may be collective too."""
        return is_past(self.deadline, self.peers) if self.peers else stopwatch.working() >= self.deadline

    def g(self, x: Array) -> float:
        return 0.0 if self.penalty is None else float(self.penalty.value(x))

    def g_change(self, x: Array, y: Array) -> float:
        """g(y) − g(x); for ℓ₁ entry by entry, since the difference of two norms cancels near the optimum."""
        if isinstance(self.penalty, L1):
            return float((self.penalty.weight * (self.penalty._magnitudes(y) - self.penalty._magnitudes(x))).sum())
        return self.g(y) - self.g(x)

    def prox(self, z: Array, step: Any) -> Array:
        """argmin step·g(x) + ‖x − z‖²/2 over the set. A separable problem takes a step for each entry."""
        constraint, penalty = self.constraint, self.penalty
        if penalty is None or constraint is None:
            return constraint.project(z) if constraint is not None else z if penalty is None else penalty.prox(z, step)
        if not self._needs_splitting:
            if isinstance(constraint, Simplex):  # where x ≥ 0, the penalty is linear
                return constraint.project(z - step * penalty.weight)
            return constraint.project(penalty.prox(z, step))
        x, in_penalty, in_set = z, np.zeros_like(z), np.zeros_like(z)
        for _ in range(10_000):  # Dykstra's splitting, for any other pair
            y = penalty.prox(x + in_penalty, step)
            in_penalty = x + in_penalty - y
            x, before = constraint.project(y + in_set), x
            in_set = y + in_set - x
            if max(np.abs(x - y).max(), np.abs(x - before).max()) <= 1e-15 * np.abs(z).max():
                break
        return x

    def stationarity(self, x: Array, gradient: Array) -> float:
        """‖x − prox(x − ∇f)‖₂, which is zero just at stationary points. For LASSO it is the paper's e(x)."""
        rounding = norm(np.where(x - gradient == x, gradient, 0))  # lost beside a huge x
        step = 1.0
        if self._needs_splitting and x.any():  # it crawls from far away, and a shorter step gives an upper bound
            step = min(step, 10 * self.step_of_length(x, gradient, float(norm(x))))
        return float(max(norm(x - self.prox(x - step * gradient, step)) / step, rounding))

    def step_of_length(self, x: Array, gradient: Array, length: float) -> float:
        """The stepsize at which f and g, each on its own, would move x by about this length."""
        pull = float(norm(gradient))
        if self.penalty is not None and x.any():
            pull += abs(self.g_change(x / 2, x)) / float(norm(x / 2))
        return length / pull if pull else 1.0

    def first_step(self, x: Array, gradient: Array) -> float:
        """The inverse of the curvature near x, in any units: a trial step grows until the gradient feels it."""
        size, moved = float(norm(x)), 0.0
        across = self.step_of_length(x, gradient, size or 1e-30)
        step = 1e-4 * across
        for _ in range(40):
            move = self.prox(x - step * gradient, step) - x
            length = float(norm(move))
            if length:
                curvature = float(norm(self.gradient(x + move) - gradient)) / length
                if not math.isfinite(curvature):  # outside the domain of f
                    return step / 100
                if curvature * step >= 1e-3:
                    return 1 / curvature
            if step >= across and length <= 2 * moved:  # the set or g holds x back
                break
            step, moved = 100 * step, length
        return step

    def with_smooth_part(self, f: Value, gradient: Map) -> "Objective":
        """Another f on the same set, with the same penalty."""
        return replace(self, f=f, gradient=gradient)

    def restricted(self, entries: Array, size: int, f: Value, gradient: Map) -> "Objective":
        """A problem in some entries of a separable one, for this rank alone."""

        def part(value: Any) -> Array:
            return np.broadcast_to(value, size)[entries]

        box = self.constraint and Box(part(self.constraint.lower), part(self.constraint.upper))
        kind = PairedL1 if isinstance(self.penalty, PairedL1) else L1
        return Objective(f, gradient, box, self.penalty and kind(part(self.penalty.weight)), self.deadline)


def solve_subproblem(problem: Objective, x: Array) -> Array:
    """An approximate problem without a closed form, by spectral proximal gradient steps that each descend."""
    if problem.is_late():
        return x
    value, gradient = problem.f(x), problem.gradient(x)
    step, first = problem.first_step(x, gradient), 0.0
    for _ in range(_MOST_STEPS):
        y = problem.prox(x - step * gradient, step)
        move = y - x
        length = float(norm(move))
        if length <= max(_REDUCTION * first * step, 4e-16 * norm(x)) or problem.is_late():
            break
        new_value, new_gradient = problem.f(y), problem.gradient(y)
        curvature = float((new_gradient - gradient) @ move) / length**2
        bound = value + gradient @ move + 0.9 * length**2 / step + 1e-14 * abs(value)
        if not (new_value <= bound and curvature * step <= 1.8):
            step = min(step / 2, 1 / curvature) if 0 < curvature < np.inf else step / 2
            continue
        x, value, gradient, first = y, new_value, new_gradient, first or length / step
        step = min(1 / curvature, 1e3 * step) if curvature > 0 else 4 * step
    return x
