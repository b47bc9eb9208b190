"""What the LASSO baselines share: they choose their own next point, and the loop takes it whole."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment
from spca_mpi.core.steps import Line, QuadraticLine, StepRule
from spca_mpi.regression.methods.base import LassoMethod
from spca_mpi.regression.methods.stalling import NOTICEABLE_MOVE, StallDetector
from spca_mpi.regression.rows import square

#: A run has stalled after so many iterations without progress, plus this share of all its iterations.
_IDLE_ITERATIONS, _IDLE_SHARE = 100, 0.25


class Baseline(LassoMethod):
    """`advance` replaces x and r. The common `assess` then spends S1.1 and S1.2 on the certificate."""

    def aim(self, mu: float, b: Array | None = None) -> None:
        super().aim(mu, b)
        self.rule = StepRule()
        self.stall, self._rounding = StallDetector(_IDLE_ITERATIONS, _IDLE_SHARE), NOTICEABLE_MOVE * square(self.b)
        self.restart()

    def assess(self) -> Assessment:
        least, self.now = self._least_objective, super().assess()
        self._descent = least - self.now.objective  # from the least, so that rounding's ups and downs are no progress
        return self.now

    @property
    def footprint(self) -> Array:
        """A vector in the units of b that changes whenever the method's state does."""
        return self.r

    @cached_property
    def metric(self) -> Array:
        """Steps are measured as in the standardised problem, if that is the one to solve."""
        return self.problem.variances(self.norms)

    def square_length(self, step: Array) -> float:
        return float(np.vdot(step, self.metric * step).real)

    def restart(self) -> None:
        """Forget earlier iterates."""

    @abstractmethod
    def advance(self) -> None:
        """One iteration of the method."""

    def direction(self) -> Line:
        return QuadraticLine(0.0, 0.0)

    def update(self, gamma: float) -> bool:
        before = self.footprint
        self.advance()
        self.stall.count(self.now, self._descent, square(self.footprint - before) > self._rounding)
        return not self.stall.has_stalled

    def prox_step(self, point: Array, gradient: Array, curvature: float) -> Array:
        """argmin gradient·(y − point) + curvature·`square_length`(y − point)/2 + g(y)."""
        return self.penalty.best_response(point, gradient, curvature * self.metric * (self.norms > 0))

    def totals(self, *terms: float) -> list[float]:
        """Sums over all columns, from sums over the held ones."""
        return self.wire.pooled("S2.4", terms)

    def accepted(self, verdict: bool) -> bool:
        """The root's verdict on a trial step."""
        return bool(self.wire.group.agree(verdict))

    def mean_norm(self) -> float:
        """The mean squared column norm: the scale of AᴴA."""
        (total,) = self.wire.pooled("setup", [(self.norms / self.metric).sum()])
        return float(total) / self.wire.layout.total or 1.0
