"""The exact line search on log det S."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

#: 1 + γλ is kept above this, where rounding would make it negative.
LEAST = 1e-16
_SETTLED, _MOST_STEPS = 1e-13, 200
_ONE_DROP = np.ones((1, 1))


@dataclass(slots=True)
class LogDetLine:
    """φ(γ) = −Σ log(1 + γλ), over the eigenvalues λ of S⁻¹ΔS."""

    rates: Array
    slope: float

    def change(self, gamma: float) -> float:
        return -float(np.log1p(np.maximum(gamma * self.rates, LEAST - 1)).sum())

    def secant(self, gamma: float) -> float:
        return float((self.rates**2 / np.maximum(1 + gamma * self.rates, LEAST)).sum())

    def minimiser(self) -> float:
        return exact_step(self.rates[None, None], _ONE_DROP, -self.slope)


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
def bend(rates: Array, drops: Array, gamma: float) -> tuple[float, float]:
    """For φ = −Σ drop·log(1 + γλ): the mean of φ″ between 0 and γ, and φ″(γ). `rates` has λ along its last axis."""
    secant = curvature = 0.0
    for level in range(len(drops)):
        for n in range(drops.shape[1]):
            for rate in rates[level, n]:
                term = rate / max(1 + gamma * rate, LEAST)
                secant, curvature = secant + drops[level, n] * term * rate, curvature + drops[level, n] * term * term
    return secant, curvature


@kernel
def exact_step(rates: Array, drops: Array, ascent: float) -> float:
    """Newton's method on φ′, within a bracket that is halved whenever a step leaves it. φ′(0) is −`ascent`."""
    if not ascent > 0:
        return 0.0
    low, high, gamma = 0.0, 1.0, 1.0
    for step in range(_MOST_STEPS):
        secant, curvature = bend(rates, drops, gamma)
        left = ascent - gamma * secant
        if left >= 0:
            low = gamma
        else:
            high = gamma
        trial = gamma + left / curvature
        if low == 1 or (step and abs(trial - gamma) <= _SETTLED * gamma):
            break
        gamma = trial if step and low < trial < high else (low + high) / 2
    return gamma
