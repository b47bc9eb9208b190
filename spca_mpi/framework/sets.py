"""Convex constraint sets.

Any object with ``project(x)`` is a set. Conditional gradient also needs ``vertex(g)``, a minimiser of gᵀx.
"""

from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError


class Box:
    """lower ≤ x ≤ upper, with scalars or vectors. Bounds may be infinite."""

    def __init__(self, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        self.lower, self.upper = (checks.numeric("a bound", bound).astype(float) for bound in (lower, upper))
        if self.lower.ndim and self.upper.ndim and self.lower.shape != self.upper.shape:
            raise InputError(f"the bounds have shapes {self.lower.shape} and {self.upper.shape}")
        if not np.all(self.lower <= self.upper):
            raise InputError("a lower bound is above its upper bound, or is NaN")

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def vertex(self, gradient: Array) -> Array:
        return np.where(gradient > 0, self.lower, self.upper)


class Simplex:
    """x ≥ 0 with Σx = total."""

    def __init__(self, total: float = 1.0) -> None:
        self.total = checks.number("total", total)

    def project(self, x: Array) -> Array:
        x = x - x.max()
        falling = np.sort(x)[::-1]
        shifts = (np.cumsum(falling) - self.total) / np.arange(1, len(x) + 1)
        return np.maximum(x - shifts.max(), 0)

    def vertex(self, gradient: Array) -> Array:
        return self.total * (np.arange(len(gradient)) == gradient.argmin())


class Ball:
    """‖x − center‖₂ ≤ radius."""

    def __init__(self, radius: float = 1.0, center: Any = 0.0) -> None:
        self.radius, self.center = checks.number("radius", radius), checks.finite("center", center, real=False)

    def project(self, x: Array) -> Array:
        distance = np.linalg.norm(x - self.center)
        return x if distance <= self.radius else self.center + (x - self.center) * (self.radius / distance)

    def vertex(self, gradient: Array) -> Array:
        return self.center - gradient * (self.radius / (np.linalg.norm(gradient) or 1.0))


class L1Ball:
    """‖x‖₁ ≤ radius."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = checks.number("radius", radius)

    def project(self, x: Array) -> Array:
        return x if np.abs(x).sum() <= self.radius else np.sign(x) * Simplex(self.radius).project(np.abs(x))

    def vertex(self, gradient: Array) -> Array:
        return -np.sign(gradient) * Simplex(self.radius).vertex(-np.abs(gradient))


class PairedL1Ball(L1Ball):
    """`L1Ball` for a complex x that is held as pairs (Re, Im)."""

    def project(self, x: Array) -> Array:
        return with_moduli(x, super().project(moduli(x)))

    def vertex(self, gradient: Array) -> Array:
        return with_moduli(gradient, super().vertex(moduli(gradient)))


def moduli(pairs: Array) -> Array:
    """The modulus of each pair (Re, Im)."""
    return np.hypot(pairs[::2], pairs[1::2])


def with_moduli(pairs: Array, new: Array) -> Array:
    """The pairs, each stretched to a new modulus. Zeros stay."""
    old = moduli(pairs)
    return pairs * np.repeat(new / np.where(old > 0, old, 1), 2)
