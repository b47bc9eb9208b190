"""Approximate functions f̃(y; x) and their best responses Bx = argmin f̃(y; x) + g(y) over the set."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import edges_of, share_of
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.framework.objective import Map, Objective, Value, solve_subproblem
from spca_mpi.framework.variables import Variables


class Approximation(ABC):
    """In all methods, x is the current point and `gradient` is ∇f(x)."""

    #: Whether the best response is the user's code, which may know a set that the problem does not.
    is_users_own = False

    def adopt(self, variables: Variables) -> None:
        """Restate the user's arguments for the real vector that the iteration holds. Called once, on a private copy."""
        self.variables = variables

    def prepare(self, problem: Objective, x: Array, group: Group, topology: str) -> int:
        """Check that this suits the problem. Returns the number of entries that this rank answers for."""
        return 0 if topology == "central" and group.is_root and group.size > 1 else len(x)

    @abstractmethod
    def best_response(self, problem: Objective, x: Array, gradient: Array) -> Array:
        """Bx."""

    @abstractmethod
    def value(self, problem: Objective, y: Array, x: Array, gradient: Array) -> float | None:
        """f̃(y; x), up to a constant; None if it is not known."""


class ConditionalGradient(Approximation):
    """f̃ = ∇f(x)ᵀ(y − x). The set must be bounded."""

    def prepare(self, problem: Objective, x: Array, group: Group, topology: str) -> int:
        vertex = getattr(problem.constraint, "vertex", None)
        if not vertex or not all(np.isfinite(vertex(np.full(len(x), sign))).all() for sign in (-1.0, 1.0)):
            raise InputError("conditional gradient needs a bounded set with a method vertex(gradient)")
        if problem.penalty is not None and not problem.separable:
            raise InputError("conditional gradient takes a penalty only as L1 on a Box")
        return super().prepare(problem, x, group, topology)

    def best_response(self, problem: Objective, x: Array, gradient: Array) -> Array:
        vertex = problem.constraint.vertex(gradient)
        if problem.penalty is None:
            return vertex
        return np.where(np.abs(gradient) > problem.penalty.weight, vertex, problem.constraint.project(0 * x))

    def value(self, problem: Objective, y: Array, x: Array, gradient: Array) -> float:
        return float(gradient @ (y - x))


class GradientProjection(Approximation):
    """f̃ = ∇f(x)ᵀ(y − x) + (y − x)ᵀH(y − x)/(2·step).

    `scaling` is H: a positive vector (a diagonal), a positive definite matrix, or a function of x that
    returns either. Without a `step` or a scaling, the step follows the curvature that was last seen.
    """

    def __init__(self, step: float | None = None, scaling: Any = None) -> None:
        self.adapts = step is None and scaling is None
        self.step, self.scaling = 1.0 if step is None else checks.number("step", step), scaling

    def prepare(self, problem: Objective, x: Array, group: Group, topology: str) -> int:
        self._last: tuple[Array, Array] | None = None
        H = checks.finite("scaling", self._metric(x))
        if H.shape not in (x.shape, 2 * x.shape) or (np.linalg.eigvalsh(H) if H.ndim == 2 else H).min() <= 0:
            size = self.variables.size
            raise InputError(f"scaling must be a positive vector or a positive definite matrix of size {size}")
        return super().prepare(problem, x, group, topology)

    def best_response(self, problem: Objective, x: Array, gradient: Array) -> Array:
        if self.adapts:
            self._adapt(problem, x, gradient)
        if self.scaling is None:
            return problem.prox(x - self.step * gradient, self.step)
        H = self._metric(x) / self.step
        if H.ndim == 1 and problem.separable:
            return problem.prox(x - gradient / H, 1 / H)
        if problem.constraint is None and problem.penalty is None:
            return x - np.linalg.solve(H, gradient)

        def slope(y: Array) -> Array:
            return gradient + (H * (y - x) if H.ndim == 1 else H @ (y - x))

        model = problem.with_smooth_part(lambda y: float((gradient + slope(y)) @ (y - x)) / 2, slope)
        return solve_subproblem(model, x)

    def value(self, problem: Objective, y: Array, x: Array, gradient: Array) -> float:
        H, move = self._metric(x), y - x
        return float((gradient + (H * move if H.ndim == 1 else H @ move) / (2 * self.step)) @ move)

    def _adapt(self, problem: Objective, x: Array, gradient: Array) -> None:
        if self._last is None:
            self.step = problem.first_step(x, gradient)
        else:
            move, turn = x - self._last[0], gradient - self._last[1]
            if move @ turn > 0:
                self.step = float(move @ move / (move @ turn))
            elif self.step < 1e12 * problem.step_of_length(x, gradient, float(np.linalg.norm(x))):
                self.step *= 2
        self._last = (x, gradient)

    def _metric(self, x: Array) -> Array:
        H = self.scaling(self.variables.shaped(x)) if callable(self.scaling) else self.scaling
        return np.ones(len(x)) if H is None else self.variables.metric(H)


class ProximalGradient(GradientProjection):
    """`GradientProjection` without scaling. With step ≤ 1/L it bounds f from above, and the unit step converges."""

    def __init__(self, step: float | None = None) -> None:
        super().__init__(step)


class Jacobi(Approximation):
    """f̃ = Σ_k f(y_k, x_−k) + τ_k‖y_k − x_k‖²/2. The blocks are shared out among the ranks.

    Parameters
    ----------
    blocks : int or list of index arrays, optional
        That many equal blocks, or the blocks themselves. The default is one entry a block.
    tau : float or one for each block
        0 suffices where f is pseudo-convex in each block.
    solve : function (indices, x) → array, optional
        A block's best response in closed form, the set, g and τ included. The default is an inner iteration.
    """

    def __init__(self, blocks: Any = None, tau: Any = 0.0, solve: Callable[[Array, Array], Any] | None = None) -> None:
        self.blocks, self.tau, self.solve = (blocks, checks.nonnegative("tau", checks.finite("tau", tau)), solve)
        self.is_users_own = solve is not None

    def prepare(self, problem: Objective, x: Array, group: Group, topology: str) -> int:
        size = self.variables.size
        entries = np.arange(size)
        if self.blocks is None or isinstance(self.blocks, Integral):
            count = size if self.blocks is None else checks.count("blocks", self.blocks, 1)
            blocks = np.array_split(entries, min(count, size))
        else:
            blocks = [
                entries[part] if isinstance(part, slice) else np.array(part, int, ndmin=1) for part in self.blocks
            ]
        if not np.array_equal(np.sort(np.concatenate([entries[:0], *blocks])), entries):
            raise InputError(f"the blocks must hold each index from 0 to {size - 1} exactly once")
        if self.tau.shape not in ((), (len(blocks),)):
            raise InputError(f"tau must be one number, or one for each of the {len(blocks)} blocks")
        self._own_entries = blocks[share_of(len(blocks), group.rank, group.size, topology)]
        blocks = [self.variables.places(block) for block in blocks]
        self._order = np.concatenate(blocks)
        self._all = list(zip(blocks, np.broadcast_to(self.tau, len(blocks)), strict=True))
        self._group, self._mine = group, self._all[share_of(len(blocks), group.rank, group.size, topology)]
        ends = np.cumsum([0, *map(len, blocks)])
        self._counts = np.diff(ends[edges_of(len(blocks), group.size, topology)])
        return int(self._counts[group.rank])

    def best_response(self, problem: Objective, x: Array, gradient: Array) -> Array:
        if self.solve:
            point = self.variables.shaped(x)
            solved = [np.reshape(self.solve(block, point), len(block)) for block in self._own_entries]
            return self._join([self.variables.flat(part) for part in solved])
        pieces = [(block, *_component(problem, x, block, tau)) for block, tau in self._mine]
        if problem.separable:
            return self._join(
                [solve_subproblem(problem.restricted(block, len(x), f, df), x[block]) for block, f, df in pieces]
            )

        def value(y: Array) -> float:  # the set or g couples the blocks, so the ranks iterate together
            return float(self._group.allreduce("S1", np.array([sum(f(y[block]) for block, f, _ in pieces)], float))[0])

        def slope(y: Array) -> Array:
            return self._join([df(y[block]) for block, _, df in pieces])

        return solve_subproblem(problem.with_smooth_part(value, slope), x)

    def value(self, problem: Objective, y: Array, x: Array, gradient: Array) -> float:
        return sum(_component(problem, x, block, tau)[0](y[block]) for block, tau in self._all)

    def _join(self, parts: list[Array]) -> Array:
        out = np.empty(len(self._order))
        out[self._order] = self._group.allgather("S1", np.concatenate([out[:0], *parts]), self._counts)
        return out


def _component(problem: Objective, x: Array, block: Array, tau: float) -> tuple[Value, Map]:
    """One block's term of the Jacobi function, and its gradient."""

    def embed(y: Array) -> Array:
        point = x.copy()
        point[block] = y
        return point

    return (
        lambda y: float(problem.f(embed(y)) + tau / 2 * np.sum((y - x[block]) ** 2)),
        lambda y: np.asarray(problem.gradient(embed(y)))[block] + tau * (y - x[block]),
    )


class DC(Approximation):
    """For f = f₁ − f₂ with both convex: f̃ = f₁(y) − ∇f₂(x)ᵀ(y − x), an upper bound, so the unit step converges.

    `f1` and `gradient1` describe f₁; ∇f₂ follows from them and ∇f.
    """

    def __init__(self, f1: Value, gradient1: Map) -> None:
        self.f1, self.gradient1 = f1, gradient1

    def adopt(self, variables: Variables) -> None:
        self.f1, self.gradient1 = variables.value(self.f1), variables.map("gradient1", self.gradient1)

    def best_response(self, problem: Objective, x: Array, gradient: Array) -> Array:
        tilt = self.gradient1(x) - gradient
        model = problem.with_smooth_part(lambda y: self.f1(y) - tilt @ (y - x), lambda y: self.gradient1(y) - tilt)
        return solve_subproblem(model, x)

    def value(self, problem: Objective, y: Array, x: Array, gradient: Array) -> float:
        return float(self.f1(y) - (self.gradient1(x) - gradient) @ (y - x))


class BestResponse(Approximation):
    """The user's own map x → Bx. With ``approximate(y, x)`` = f̃(y; x), the checker can test its gradient too."""

    is_users_own = True

    def __init__(self, respond: Map, approximate: Callable[[Array, Array], float] | None = None) -> None:
        self.respond, self.approximate = respond, approximate

    def adopt(self, variables: Variables) -> None:
        self.variables, self.respond = variables, variables.map("the best response", self.respond)

    def prepare(self, problem: Objective, x: Array, group: Group, topology: str) -> int:
        if (size := checks.vector("the best response at x0", self.respond(x.copy())).size) != len(x):
            raise InputError(f"the best response has {size} entries, and x0 has {len(x)}")
        return super().prepare(problem, x, group, topology)

    def best_response(self, problem: Objective, x: Array, gradient: Array) -> Array:
        return np.array(self.respond(x.copy()), float).reshape(x.shape)

    def value(self, problem: Objective, y: Array, x: Array, gradient: Array) -> float | None:
        if not self.approximate:
            return None
        return float(np.squeeze(self.approximate(self.variables.shaped(y), self.variables.shaped(x))))


def as_approximation(approximation: Any, variables: Variables) -> Approximation:
    """A private copy of an approximation; a plain function is a best response, and None is proximal gradient."""
    if approximation is None or callable(approximation):
        approximation = BestResponse(approximation) if approximation else ProximalGradient()
    if not isinstance(approximation, Approximation):
        raise InputError(
            "approximation must come from spca_mpi.framework, or be a function from x to its best response"
        )
    private = copy.copy(approximation)
    private.adopt(variables)
    return private
