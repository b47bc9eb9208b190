"""How near x is to a solution, and what to do when rounding hides the slope.

Two shares are held against the tolerance: ‖Bx − x‖/‖x‖, and the square root of the gain −φ′(0) over the objective. If
the approximate function overstates the curvature by a factor of κ, about κ times the gain is left to fall. So a root
below 1e-6 leaves 1e-6 of the objective, up to κ = 1e6.

The gain is of second order in Bx − x, and g(Bx) − g(x) has the rounding of g. So the slope is lost while x still has
half of its digits to find. From there on, the gain and the step follow from those that were last seen.
"""

import math
from dataclasses import asdict, dataclass, fields
from typing import Self

import numpy as np

from spca_mpi.core.checks import Array

#: The rounding of the slope, as a share of the objective's terms.
_ROUNDING = 8 * float(np.finfo(float).eps)
#: A rise beyond this share of the terms is neither rounding, nor the inaccuracy of an inner solver.
_ASCENT = 1e-6
#: A smaller rise is no accident either, if it comes so many times in a row while Bx − x gets no shorter.
_RISES = 20
#: A move below this share of x is rounding.
_STIR = 1e-13
#: The largest κ that is allowed for.
_CONDITION = 1e6
#: An x or an objective that tends to 0 counts as at least this share of its natural size.
_FLOOR = 1e-9
#: Without a slope, a run stalls after so many iterations with no shorter Bx − x, plus this share of all iterations.
_IDLE_ITERATIONS, _IDLE_SHARE = 50, 0.25


@dataclass
class Gauge:
    """Follows the iterates. Its fields are all that it remembers, and a snapshot holds them."""

    iterations: float = 0
    largest_size: float = 0.0  #: of ‖x‖
    largest_rise: float = 0.0  #: of the slopes that were put down to rounding
    stiffness: float = 0.0  #: gain/‖Bx − x‖², when last seen
    inverse_step: float = 1.0  #: a running mean of 1/γ
    shortest: float = math.inf  #: of ‖Bx − x‖, since the slope was lost
    idle: float = 0
    rises: float = 0  #: in a row
    jumps: float = False  #: whether Bx has jumped while x all but stood still, as a vertex does
    step: float = 1.0  #: the last one

    @classmethod
    def resumed(cls, arrays: dict[str, Array]) -> Self:
        return cls(**{field.name: float(arrays[field.name]) for field in fields(cls) if field.name in arrays})

    def state(self) -> dict[str, Array]:
        return {name: np.array(value, float) for name, value in asdict(self).items()}

    def observe(self, slope: float, terms: float, length: float, size: float) -> None:
        """Take in an iterate: φ′(0), the size of the terms that it is made of, ‖Bx − x‖ and ‖x‖."""
        self.largest_size, self.length = max(self.largest_size, size), length
        size = max(size, _FLOOR * self.largest_size)
        self.move = length / size if size else float(length > 0)
        self.rises = self.rises + 1 if slope > 100 * _ROUNDING * terms and self.idle else 0
        self.ascends = (slope > _ASCENT * terms or self.rises >= _RISES) and self.move > _STIR
        if abs(slope) > max(_ROUNDING * terms, 4 * self.largest_rise) and length**2 > 0:
            self.stiffness = abs(slope) / length**2
        self.largest_rise = max(self.largest_rise, slope)
        self.noise = max(_ROUNDING * terms, 4 * self.largest_rise)
        self.sees_slope = slope < -self.noise
        self.gain = -slope if self.sees_slope else min(self.stiffness * length**2, self.noise)
        if self.jumps:
            self.move *= self.step

    def error(self, objective: float) -> float:
        """The measure that is held against the tolerance."""
        if self.move <= _STIR or not self.gain:
            return self.move
        share = min(self.gain / abs(objective) if objective else math.inf, min(self.move, 1.0) ** 2 / _FLOOR)
        return max(self.move, min(math.sqrt(share), _CONDITION * share))

    def is_level(self, curvature: float) -> bool:
        """Whether the whole line is lost in rounding."""
        return not self.ascends and max(self.gain, abs(curvature)) <= 100 * self.noise

    def is_jammed(self, curvature: float) -> bool:
        """Whether a line without a slope leads to a best response that is clearly worse than x."""
        return curvature > _CONDITION * self.noise and self.move > 1 / _CONDITION and not self.jumps

    def blind_step(self, curvature: float) -> float:
        """A step for a line whose slope is lost; no longer than the exact one can be.

        Exact steps zigzag, and their harmonic mean is the longest fixed step that is stable.
        """
        step = 0.9 / self.inverse_step
        return min(step, 2 * self.noise / curvature) if curvature > 0 else step

    def advance(self, gamma: float) -> bool:
        """Take in a step. Returns whether more iterations may help."""
        self.iterations, self.step = self.iterations + 1, gamma
        if not gamma * self.move > _ROUNDING / 100 and not (self.jumps and self.sees_slope and gamma):
            return False
        if self.sees_slope and self.move > _STIR:
            self.inverse_step += (1 / gamma - self.inverse_step) / min(self.iterations, 8)
        elif self.length < self.shortest:
            self.shortest, self.idle = self.length, 0
        else:
            self.idle += 1
            if self.length > 2 * self.shortest:  # the step is unstable
                self.inverse_step, self.shortest = 2 * self.inverse_step, self.length
        return self.idle < _IDLE_ITERATIONS + _IDLE_SHARE * self.iterations

    def forget_rounding(self) -> None:
        """Start afresh on a sum that has been corrected."""
        self.largest_rise, self.shortest, self.idle = 0.0, math.inf, 0
