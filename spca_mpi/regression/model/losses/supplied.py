"""A user's own loss: an object with ``value(z, b)`` and ``gradient(z, b)``, or with both of z alone.

Its conjugate is not known. But ℓ* is convex, and ℓ*(0) ≤ 0 for a loss that is never negative. So the slack is at most
(1 − s)ℓ, and the gap is true for any convex loss of that kind.
"""

import inspect
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.rows import product

#: The step of a finite difference, relative to the size of z.
_NUDGE = 1e-6
#: How far the gradient may be from the value's own slope, relative to both.
_MISMATCH = 0.05
#: An optional argument stands for b only under one of these names.
_NAMES_OF_B = ("b", "y", "y_true", "target", "targets", "label", "labels")


class Supplied(Loss):
    name = "custom"

    def __init__(self, own: Any) -> None:
        if inspect.isclass(own) or not all(callable(getattr(own, name, None)) for name in ("value", "gradient")):
            raise InputError(f"loss must be a name, or an object with the methods value and gradient; got {own!r}")
        self._value, self._gradient = _of_z_and_b("value", own.value), _of_z_and_b("gradient", own.gradient)

    def values(self, z: Array, b: Array) -> Array:
        """A total is spread evenly over the rows."""
        values = np.asarray(self._value(z.copy(), b) if z.size else z, float)  # a rank may have no rows
        return values if values.ndim else np.full(z.shape, values / z.size)

    def slopes(self, z: Array, b: Array) -> Array:
        return np.array(self._gradient(z.copy(), b) if z.size else z, float)

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        nudge = _nudge(z)
        return np.nan_to_num(np.maximum((self.slopes(z + nudge, b) - slopes) / nudge, 0), posinf=0)

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        if not z.size:
            return z
        straight = np.abs(slopes).mean() / (1 + np.abs(z).mean())
        return np.full(z.shape, self.curvatures(z, b, slopes).mean() or straight or 1.0)

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        return (1 - s) * np.abs(self.values(z, b))

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        with band.group.together():
            if b.size:
                self._try(b, weights)

    def _try(self, b: Array, weights: Array | None) -> None:
        """Both methods near z = 0."""
        z = np.zeros(b.shape)
        nudge = _nudge(z)
        try:
            value, gradient = np.asarray(self._value(z.copy(), b), float), self.slopes(z, b)
            above, below = (np.asarray(self._value(z + step, b), float) for step in (nudge, -nudge))
        except Exception as error:
            raise InputError(f"the loss raises {type(error).__name__}: {error}") from error
        if gradient.shape != b.shape or value.shape not in (b.shape, ()):
            raise InputError(
                f"the loss must return arrays of b's shape, {b.shape}; "
                f"its value has the shape {value.shape}, and its gradient {gradient.shape}"
            )
        if not (np.isfinite(value).all() and np.isfinite(gradient).all()):
            raise InputError("the loss returns NaN or infinity at z = 0, where the solve starts")
        if weights is not None and not value.ndim:
            raise InputError("with sample weights or folds, the loss's value must have an entry for each row")
        claimed, seen = product(gradient, nudge), float(np.sum(above - below)) / 2
        rounding = 1e-14 * np.abs(value).sum() + abs(np.sum(above + below - 2 * value))
        if abs(claimed - seen) > _MISMATCH * (abs(claimed) + abs(seen)) + rounding:
            raise InputError(
                f"the loss's gradient is not that of its value: along a test direction it gives the slope "
                f"{claimed / _NUDGE:.6g}, and the value changes by {seen / _NUDGE:.6g}"
            )


def _of_z_and_b(name: str, method: Callable[..., Any]) -> Callable[[Array, Array], Any]:
    """b goes to a required second argument, or to one that is named for it. Any other keeps its default."""
    try:
        signature = inspect.signature(method)
    except (TypeError, ValueError):  # a compiled function, which has no signature
        return method
    parameters = list(signature.parameters.values())
    if any(one.kind == one.VAR_POSITIONAL for one in parameters[:2]):
        return method
    second = next((one for one in parameters[1:2] if one.kind not in (one.KEYWORD_ONLY, one.VAR_KEYWORD)), None)
    named = (one for one in parameters[1:] if one.name in _NAMES_OF_B)
    unbound = [one.name for one in named if one.default is None or one.default is one.empty]
    if second and second.default is second.empty:
        return method
    if second and second.name in _NAMES_OF_B and not isinstance(second.default, Number):
        return method
    if unbound:
        return lambda z, b: method(z, **{unbound[0]: b})
    if second and (second.default is None or second.name in _NAMES_OF_B):
        raise InputError(
            f"it is not clear whether {second} stands for b in the loss's {name}: "
            f"write {name}(z, b) if it does, and else put a * before it"
        )
    return lambda z, b: method(z)


def _nudge(z: Array) -> Array:
    """Its signs are random, so that a loss that couples the rows shows about the diagonal of its Hessian."""
    return _NUDGE * (1 + np.abs(z)) * (2 * np.random.default_rng(0).integers(2, size=z.shape) - 1)
