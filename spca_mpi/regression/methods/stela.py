"""STELA: soft-thresholding with exact line search, step for step as in the paper.

With r = Ax − b, g = Aᴴr and d the squared column norms, the best response and the stepsize are

    Bx = soft(d∘x − g, μ)/d,        γ = clip(−(rᵀq + μ Σ(|Bx_k| − |x_k|)) / qᵀq, 0, 1),   q = A(Bx − x).

The exchanges S2.1 and S2.2 are needed to update r under any stepsize, so the line search costs no signaling.

Other losses and penalties change nothing below. The centre sends ∇f(Ax) in place of r, scales d by the loss's mean
curvature, and searches the line on Ax + γq.
"""

import weakref
from functools import cached_property

from spca_mpi.comm.partition import Layout
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment
from spca_mpi.core.result import Result
from spca_mpi.core.steps import Line
from spca_mpi.regression.blocks.base import Products
from spca_mpi.regression.links import WIRES, link_for
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.stalling import NOTICEABLE_MOVE, StallDetector
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.rows import product, square

#: A run has stalled after so many iterations without progress, plus this share of all its iterations.
_IDLE_ITERATIONS, _IDLE_SHARE = 30, 0.25
#: Down to this stepsize, a direction that is more than rounding still changes the last bit of r.
_SHORT_STEP = 0.01


class Stela(LassoMethod, name="stela"):
    follows_paper = True
    general = True
    searches = True
    wires = WIRES
    #: Whether the line's slope is taken from gᴴΔ. That equals the paper's rᴴq, but is free of a link's rounding.
    slope_from_gradient = False

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        super().__init__(problem, settings, x0)
        self.link = link_for(settings.wire, problem, self.wire, self.norms)
        if self.link.rounds:
            self.slope_from_gradient = True
            if x0 is not None or problem.free:
                self.wire.broadcast("setup", self.residual)

    def aim(self, mu: float, b: Array | None = None) -> None:
        super().aim(mu, b)
        self.link.restart(self.x_local, self.r, mu)
        self.stall = StallDetector(_IDLE_ITERATIONS, _IDLE_SHARE)
        self._rounding = NOTICEABLE_MOVE * square(self.b)

    @cached_property
    def local(self) -> Products:
        """This rank's columns. Without a centre, their two products may share one pass."""
        real_lasso = self.problem.data.is_lasso and self.b.dtype.kind != "c"
        if self.wire.centred or not real_lasso:
            return self.block
        method = weakref.proxy(self)  # so that a finished solve frees its block at once
        return self.block.fused(self.norms, lambda: (method.x, method.penalty.thresholds))

    def assess(self) -> Assessment:
        self.fit = self.fit_at(self.r)
        r = self.link.send_residual(self.fit.gradient)  # S1.1
        self.g = self.link.gather_gradient(self.local.rmatvec(r))  # S1.2, S1.3
        self.now = self.certify(self.link.hidden_misfit())
        return self.now

    def direction(self) -> Line:
        best = self.penalty.best_response(self.x, self.g, self.fit.metric(self.norms))  # S1.4, S1.5
        best = self.link.reachable(self.x, best)
        self.delta = best - self.x
        slope, curvature = self.penalty.along(self.x, best)  # the penalty's part of the line
        if self.slope_from_gradient:
            slope += product(self.g, self.delta)
        return self.line_along(self.delta, slope, curvature)

    def line_along(self, delta: Array, slope: float, curvature: float) -> Line:
        delta_p = self.link.scatter_direction(delta, slope)  # S2.1
        riders = [slope, curvature] if self.ridge else [slope]
        self.q, (slope, *ridge) = self.link.sum_images(self.local.matvec(delta_p), riders)  # S2.2, S2.3
        if not self.slope_from_gradient:
            slope += product(self.fit.gradient, self.q)
        self.line = self.fit.line(self.q, slope, sum(ridge))  # S2.4: the step rule minimises it
        return self.line

    def update(self, gamma: float) -> bool:
        self.x = self.x + gamma * self.delta  # S3.1
        self.r = self.link.advance(self.r, gamma, self.q)  # S3.2
        if self.slope_from_gradient:
            return self.progresses(gamma)
        is_plain = self.problem.data.is_lasso and not self.certifier.long
        moves = is_plain and min(gamma / _SHORT_STEP, 1) ** 2 * square(self.q) > self._rounding
        return gamma > 0 and self.progresses(gamma, moves)

    def progresses(self, gamma: float, moves: bool = False) -> bool:
        """A slope from the gradient may stay negative on rounding alone, or vanish before a link catches up."""
        self.stall.count(self.now, abs(self.line.change(gamma)), moves)
        return not self.stall.has_stalled


def predicted_bytes(result: Result, layout: Layout, rows: int, itemsize: int) -> dict[str, int]:
    """The size of each of the paper's exchanges, times the number of calls. Columns on rank 0 cross no wire."""
    others = result.ranks - 1
    remote_columns = layout.total - layout.at_root
    numbers = {"S1.1": others * rows, "S1.2": remote_columns, "S2.1": remote_columns, "S2.2": others * rows}
    if result.topology == "decentralized":
        numbers = {**dict.fromkeys(numbers, 0), "S2.2": 2 * others * rows}
    return {step: result.signaling[step]["calls"] * count * itemsize for step, count in numbers.items()}
