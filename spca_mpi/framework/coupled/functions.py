"""The user's functions, behind guards.

A guard passes copies, copies the answer and checks it. A fault does not raise where it happens, since the other ranks
would wait for ever: it is noted, a harmless answer stands in, and all ranks raise it when they next confer.
"""

import math
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.streaming import count_own_code
from spca_mpi.framework.variables import Variables


class Faults:
    """The first fault on this rank."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self.first: str | None = None

    def note(self, name: str, cause: str) -> None:
        self.first = self.first or f"{name} on rank {self.group.rank} {cause}"

    def raise_together(self) -> None:
        """Raise the fault of the lowest rank that has one. Collective."""
        with self.group.together():
            if self.first:
                raise InputError(self.first)

    def call(self, name: str, function: Callable[..., Any], *arguments: Array) -> Array | None:
        """The function's answer as an array without NaN, or None after a fault."""
        count_own_code()
        try:
            answer = function(*(argument.copy() for argument in arguments))
        except Exception as error:
            self.note(name, f"raised {_described(error)}")
            return None
        try:
            array = checks.numeric("it", answer)
        except InputError as error:
            self.note(name, "returned None" if answer is None else f"returned a {type(answer).__name__}, and {error}")
            return None
        if np.isnan(array).any():
            self.note(name, "returned NaN")
            return None
        return array.astype(complex if array.dtype.kind == "c" else float, order="C")

    def number(self, name: str, function: Callable[..., Any], argument: Array) -> float:
        """The real number, or +∞, that a function returns; 0 after a fault."""
        answer = self.call(name, function, argument)
        if answer is None:
            return 0.0
        if answer.size != 1:
            self.note(name, f"returned shape {answer.shape}, where one number is needed")
        elif abs(answer.imag) > 1e-10 * abs(answer.real):
            self.note(name, f"returned {answer.item()}, where a real number is needed")
        elif answer.real == -math.inf:
            self.note(name, "returned minus infinity")
        else:
            return answer.real.item()
        return 0.0


def _described(error: Exception) -> str:
    """An error's type and text, and its last place in the file of the function that was called."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def require_methods(name: str, owner: Any, rank: int, *methods: str) -> None:
    for method in methods:
        if not callable(getattr(owner, method, None)):
            raise InputError(f"{name} on rank {rank} needs a method {method}; it is {type(owner).__name__}")


class Block:
    """This rank's block, or none, as functions of real vectors. Each calls the user's just once, even after a fault."""

    def __init__(self, own: Any, variables: Variables, sums: Variables, faults: Faults) -> None:
        self.own, self.variables, self.sums, self.faults = own, variables, sums, faults
        self.zero = sums.flat(np.zeros(sums.shape))

    def best_response(self, x: Array, z: Array) -> Array:
        if self.own is None:
            return x
        name = "block.best_response"
        answer = self.faults.call(name, self.own.best_response, self.variables.shaped(x), self.sums.shaped(z))
        return self._flat(name, answer, self.variables, "x0", x)

    def image(self, x: Array) -> Array:
        if self.own is None:
            return self.zero
        return self.flat_image(self.faults.call("block.image", self.own.image, self.variables.shaped(x)))

    def flat_image(self, answer: Array | None) -> Array:
        return self._flat("block.image", answer, self.sums, "the image of x0", self.zero)

    def penalty(self, x: Array, where: str) -> float:
        if getattr(self.own, "penalty", None) is None:
            return 0.0
        value = self.faults.number("block.penalty", self.own.penalty, self.variables.shaped(x))
        if value == math.inf:
            self.faults.note("block.penalty", f"is infinite at {where}")
            return 0.0
        return value

    def _flat(self, name: str, answer: Array | None, like: Variables, model: str, stand_in: Array) -> Array:
        if answer is None or not self.variables.size:
            return stand_in
        if answer.shape != like.shape:
            self.faults.note(name, f"returned shape {answer.shape}, and {model} has shape {like.shape}")
        elif np.isinf(answer).any():
            self.faults.note(name, "returned infinity")
        elif np.iscomplexobj(answer) and not like.is_complex and answer.imag.any():
            self.faults.note(name, f"returned complex numbers, and {model} is real: give that a complex type")
        else:
            return like.flat(answer if like.is_complex else answer.real)
        return stand_in


class Coupling:
    """F as a function of a real vector."""

    def __init__(self, own: Any, sums: Variables, faults: Faults) -> None:
        self.own, self.sums, self.faults = own, sums, faults
        self.largest = 0.0  #: of |F| at the iterates; its rounding may keep that size when F has become small

    def at(self, z: Array) -> tuple[float, Array]:
        """F and ∇F. Where either is infinite, F is +∞ and the gradient has no meaning. After a fault both are 0."""
        faults, shaped, zero = self.faults, self.sums.shaped(z), np.zeros_like(z)
        if faults.first:
            return 0.0, zero
        value = faults.number("coupling.value", self.own.value, shaped)
        if value == math.inf or (gradient := faults.call("coupling.gradient", self.own.gradient, shaped)) is None:
            return value, zero
        if gradient.shape != shaped.shape:
            faults.note("coupling.gradient", f"returned shape {gradient.shape}, and z has shape {shaped.shape}")
            return 0.0, zero
        if np.isinf(gradient).any():
            return math.inf, zero
        return value, self.sums.flat(gradient if self.sums.is_complex else gradient.real)
