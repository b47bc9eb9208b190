"""Complex and matrix variables. The iteration sees a real vector: the flattened x, each entry as (Re, Im) if complex.

Its dot product is then Re vdot, and the gradient ∂f/∂Re + i·∂f/∂Im becomes the ordinary one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.framework.objective import L1, Map, Objective, PairedL1, Penalty, Value
from spca_mpi.framework.sets import Ball, Box, L1Ball, PairedL1Ball, Simplex


@dataclass(frozen=True)
class Variables:
    """The shape and type of the user's x. A single row or column counts as a vector."""

    shape: tuple[int, ...]
    is_complex: bool

    @classmethod
    def like(cls, x0: Array) -> "Variables":
        is_vector = x0.size == max(x0.shape, default=1)
        return cls((x0.size,) if is_vector else x0.shape, np.iscomplexobj(x0))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def is_plain(self) -> bool:
        """Whether x already is a real vector."""
        return len(self.shape) == 1 and not self.is_complex

    def flat(self, array: Any) -> Array:
        """Some entries of x, as the iteration holds them."""
        return np.array(array, complex).ravel().view(float) if self.is_complex else np.ravel(array)

    def shaped(self, x: Array) -> Array:
        """The iteration's x, as the user's functions take it."""
        return (np.ascontiguousarray(x).view(complex) if self.is_complex else x).reshape(self.shape)

    def places(self, entries: Array) -> Array:
        """Where the iteration holds these entries of the flattened x."""
        return (2 * entries[:, None] + [0, 1]).ravel() if self.is_complex else entries

    def value(self, function: Value) -> Value:
        """A user's function from x to a number, for the iteration."""
        return function if self.is_plain else lambda x: function(self.shaped(x))

    def map(self, name: str, function: Any) -> Callable[..., Array]:
        """A user's function from x, and any further arguments, to an array like x."""

        def mapped(x: Array, *more: Any) -> Array:
            image = function(self.shaped(x), *more)
            if np.shape(image) != self.shape:
                raise InputError(f"{name} returns shape {np.shape(image)}, and x0 has shape {self.shape}")
            return self.flat(image)

        return function if self.is_plain else mapped

    def metric(self, scaling: Any) -> Array:
        """A positive number for each entry, or a Hermitian matrix on the flattened x, as a real diagonal or matrix."""
        H = np.asarray(scaling)
        if H.shape == self.shape:
            H = H.ravel()
        if not self.is_complex:
            return H
        if H.ndim != 2:
            return np.repeat(H, 2)
        return np.kron(H.real, np.eye(2)) + np.kron(H.imag, [[0, -1], [1, 0]])

    def objective(self, f: Value, gradient: Map, constraint: Any, penalty: Any) -> Objective:
        """The user's problem in the real vector."""
        Objective(f, gradient, constraint, penalty).check(self.shape)
        if isinstance(constraint, Ball) and np.iscomplexobj(constraint.center) and not self.is_complex:
            raise InputError("Ball's center is complex, and x0 is real")
        if self.is_plain:
            return Objective(f, gradient, constraint, penalty)
        return Objective(self.value(f), self.map("gradient", gradient), self._set(constraint), self._penalty(penalty))

    def _set(self, constraint: Any) -> Any:
        if self.is_complex and isinstance(constraint, Box | Simplex):
            raise InputError(f"{type(constraint).__name__} orders real numbers, and x0 is complex; use Ball or L1Ball")
        if isinstance(constraint, Box):
            return Box(self._each(constraint.lower), self._each(constraint.upper))
        if isinstance(constraint, Ball):
            return Ball(constraint.radius, self.flat(self._each(constraint.center)))
        if constraint is None or (isinstance(constraint, Simplex | L1Ball) and not self.is_complex):
            return constraint
        if isinstance(constraint, L1Ball):
            return PairedL1Ball(constraint.radius)
        methods = [name for name in ("project", "vertex") if hasattr(constraint, name)]
        return SimpleNamespace(**{name: self.map(name, getattr(constraint, name)) for name in methods})

    def _penalty(self, penalty: Any) -> Any:
        if isinstance(penalty, L1):
            weight = self._each(penalty.weight)
            return PairedL1(np.repeat(weight, 2)) if self.is_complex else L1(weight)
        return None if penalty is None else Penalty(self.value(penalty.value), self.map("prox", penalty.prox))

    def _each(self, value: Array) -> Array:
        return np.broadcast_to(value, self.shape).ravel()


def flat_problem(f: Value, gradient: Map, x0: Any, constraint: Any, penalty: Any) -> tuple[Variables, Objective, Array]:
    """The user's arguments, checked, as a problem in a real vector; and its start."""
    x0 = checks.finite("x0", x0, real=False)
    if not x0.size:
        raise InputError("x0 has no entries")
    variables = Variables.like(x0)
    problem = variables.objective(f, gradient, constraint, penalty)
    return variables, problem, problem.start(variables.flat(x0))
