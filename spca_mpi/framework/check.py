"""`check_approximation`: test the paper's assumptions at a point before trusting a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.framework.approximations import as_approximation
from spca_mpi.framework.distance import Gauge
from spca_mpi.framework.objective import Map, Objective, Value
from spca_mpi.framework.variables import flat_problem


@dataclass(frozen=True)
class Check:
    """The findings at one point. True as a whole if nothing failed; printing it gives the reasons."""

    gradient_is_right: bool  #: `gradient` is the gradient of f
    matches_gradient: bool | None  #: assumption (A3); None if f̃ is not known
    feasible: bool  #: Bx lies in the set
    descends: bool  #: Proposition 1: Bx − x is a descent direction, or x is stationary and minimises f̃
    slope: float  #: ∇f(x)ᵀ(Bx − x) + g(Bx) − g(x)

    def failures(self) -> list[str]:
        findings = {
            "gradient differs from the finite differences of f": self.gradient_is_right,
            "the approximate function's gradient at x is not that of f (A3)": self.matches_gradient,
            "the best response lies outside the set": self.feasible,
            f"Bx − x is no descent direction (slope {self.slope:.3g}): is f̃ pseudo-convex (A1)?": self.descends,
        }
        return [text for text, holds in findings.items() if holds is False]

    def __bool__(self) -> bool:
        return not self.failures()

    def __str__(self) -> str:
        return "; ".join(self.failures()) or "the approximation passes at this point"


def check_approximation(
    f: Value, gradient: Map, x: Any, approximation: Any, *, constraint: Any = None, penalty: Any = None
) -> Check:
    """Whether an approximation matches the gradient of f at x, and gives descent. Not collective.

    The arguments are those of `minimize`. A pass at some points is evidence, not proof.

    Returns
    -------
    Check
        True if nothing failed; printing it gives the reasons. Its findings are ``gradient_is_right``,
        ``matches_gradient``, ``feasible`` and ``descends``, and ``slope`` is that along Bx − x.
    """
    variables, problem, x = flat_problem(f, gradient, x, constraint, penalty)
    approximation = as_approximation(approximation, variables)
    approximation.prepare(problem, x, Group(), "colocated")
    g = np.array(problem.gradient(x), float)

    def model(y: Array) -> Any:
        return approximation.value(problem, y, x, g)

    best, known = approximation.best_response(problem, x, g), model(x) is not None
    slope = float(g @ (best - x)) + problem.g_change(x, best)
    tiny = 1e-8 * max(np.linalg.norm(x), np.linalg.norm(best))
    stays = np.linalg.norm(best - x) <= tiny
    if known and not stays:  # x may be another minimiser of f̃
        stays = abs(model(best) - model(x) + problem.g_change(x, best)) <= 1e-12 * abs(model(x))
    with np.errstate(all="ignore"):
        stationary = Gauge(problem, 1e-6, 0.0).distance(x, float(np.squeeze(problem.f(x))), g) <= 1e-6
        size = np.abs(x).max() or _natural_length(problem, x, g)
    return Check(
        gradient_is_right=_has_gradient(problem.f, x, g, size),
        matches_gradient=_has_gradient(model, x, g, size) if known else None,
        feasible=bool(np.linalg.norm(problem.project(best) - best) <= tiny),
        descends=bool(slope < 0 or (stays and stationary)),
        slope=slope,
    )


def _natural_length(problem: Objective, x: Array, gradient: Array) -> float:
    """A length over which the gradient changes by about itself, for an x that has no size."""
    free = Objective(problem.f, problem.gradient)
    return free.first_step(x, gradient) * float(np.abs(gradient).max()) or 1.0


def _has_gradient(function: Callable[[Array], Any], x: Array, gradient: Array, size: float) -> bool:
    """Compare with central differences along a few seeded directions, allowing for their own error.

    Each entry moves in proportion to itself, and an entry that is zero in proportion to `size`.
    """
    for direction in np.random.default_rng(0).standard_normal((5, len(x))):
        move = 1e-5 * direction * np.where(x != 0, np.abs(x), size)
        far_low, low, high, far_high = (float(np.squeeze(function(x + k * move))) for k in (-2, -1, 1, 2))
        near, far = (high - low) / 2, (far_high - far_low) / 4
        allowed = 1e-5 * np.abs(gradient * move).sum() + abs(far - near) + 1e-14 * abs(high)
        if not abs(near - gradient @ move) <= allowed:
            return False
    return True
