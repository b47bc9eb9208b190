"""FISTA with backtracking (Beck and Teboulle, 2009).

The gradient is linear in x, so the one at the extrapolated point is extrapolated too, and an iteration
costs the same two products with A as STELA's.
"""

import math

from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.baselines.baseline import Baseline
from spca_mpi.regression.rows import square

_BACKTRACK = 1.5


class Fista(Baseline, name="fista"):
    def restart(self) -> None:
        self.lipschitz, self.t, self.momentum = self.mean_norm(), 1.0, 0.0
        self.previous: tuple[Array, ...] | None = None

    def advance(self) -> None:
        now = (self.x, self.r, self.g)
        y, r, g = (new + self.momentum * (new - old) for new, old in zip(now, self.previous or now, strict=True))
        rounding = 1e-28 * square(self.b)
        while True:
            self.x = self.prox_step(y, g, self.lipschitz)
            self.r = self.image(self.x) - self.b
            (distance,) = self.totals(self.square_length(self.x - y))
            if self.accepted(not square(self.r - r) > self.lipschitz * distance + rounding):
                break
            self.lipschitz *= _BACKTRACK
        t = (1 + math.sqrt(1 + 4 * self.t**2)) / 2
        self.previous, self.t, self.momentum = now, t, (self.t - 1) / t
