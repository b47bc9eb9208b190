"""What the LASSO baselines share: they choose their own next point, and the loop takes it whole."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.steps import Line, QuadraticLine, StepRule
from spca_mpi.regression.methods.base import LassoMethod


class Baseline(LassoMethod):
    """`advance` replaces x and r. The common `assess` then spends S1.1 and S1.2 on the certificate."""

    def aim(self, mu: float, b: Array | None = None) -> None:
        super().aim(mu, b)
        self.rule = StepRule()
        self.restart()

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
        self.advance()
        return True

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
