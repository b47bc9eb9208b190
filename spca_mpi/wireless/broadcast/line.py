"""The exact line search on log det S."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

#: 1 + γλ is kept above this, where rounding would make it negative.
_LEAST = 1e-16
_SETTLED, _MOST_STEPS = 1e-13, 200


@dataclass(slots=True)
class LogDetLine:
    """φ(γ) = −Σ log(1 + γλ), over the eigenvalues λ of S⁻¹ΔS."""

    rates: Array
    slope: float

    def change(self, gamma: float) -> float:
        return -float(np.log1p(np.maximum(gamma * self.rates, _LEAST - 1)).sum())

    def secant(self, gamma: float) -> float:
        return float((self.rates**2 / np.maximum(1 + gamma * self.rates, _LEAST)).sum())

    def minimiser(self) -> float:
        return _minimiser(self.rates) if self.slope < 0 else 0.0


@dataclass
class WholeStep:
    """A `LogDetLine` that still descends at γ = 1. Its eigenvalues are found only if a rule asks for more."""

    find_rates: Callable[[], Array]
    slope: float

    @cached_property
    def _line(self) -> LogDetLine:
        return LogDetLine(self.find_rates(), self.slope)

    def change(self, gamma: float) -> float:
        return self._line.change(gamma)

    def secant(self, gamma: float) -> float:
        return self._line.secant(gamma)

    def minimiser(self) -> float:
        return 1.0


@kernel
def _minimiser(rates: Array) -> float:
    """Newton's method on φ′, within a bracket that is halved whenever a step leaves it."""
    low, high, gamma = 0.0, 1.0, 1.0
    for step in range(_MOST_STEPS):
        ascent = curvature = 0.0
        for rate in rates:
            term = rate / max(1 + gamma * rate, _LEAST)
            ascent, curvature = ascent + term, curvature + term * term
        if ascent >= 0:
            low = gamma
        else:
            high = gamma
        trial = gamma + ascent / curvature
        if low == 1 or (step and abs(trial - gamma) <= _SETTLED * gamma):
            break
        gamma = trial if step and low < trial < high else (low + high) / 2
    return gamma
