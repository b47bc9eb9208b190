"""The outer iteration of the working-set method.

The approximate function is the objective itself, or Newton's model of another loss (`newton`), with the entries
outside a working set held at zero. The set holds the support and the worst violators of optimality, so its (inexact)
minimiser Bx gives a descent direction unless x is optimal, and the paper's line search keeps the descent monotone.
An iteration is

1. the gradient and the certificate, in float64 (`screening`);
2. the choice of the set (`selection`) and of an inner solver (`subproblem`, `cost_model`);
3. the inner solve (`inner`), as far as the violation justifies;
4. one sum of A·Bx over the ranks, for the line search and a fresh residual.

With a concave penalty, the Gram solver looks ahead through many tangents. Its point is taken whole if the objective is
lower there. Otherwise the next iteration keeps to one tangent, which is sure to descend.

Split by rows, each rank runs all of this on every column, and the sums over the rows are what crosses (`comm.band`).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from spca_mpi.comm.band import BandWire
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Exact, Line, QuadraticLine, StepRule
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.kernels.selection import Admission
from spca_mpi.regression.links import WIRES
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.stalling import StallDetector
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem
from spca_mpi.regression.methods.working_set.screening import ScreenedGradient
from spca_mpi.regression.methods.working_set.selection import Growth, Selection, agreed_selection, select
from spca_mpi.regression.methods.working_set.subproblem import DEFAULTS, InnerSolvers
from spca_mpi.regression.model.penalties.concave import Concave
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.rows import product

#: A whole step is taken if it descends by this share of the slope. On a parabola the exact one is then above 0.6.
_ENOUGH_DESCENT = 1 / 6
#: So many iterations in a row without progress, and the run has stalled.
IDLE_ITERATIONS = 8


class WholeOrExact(StepRule):
    """The exact stepsize, or 1 where that keeps most of the descent, since a whole step keeps Bx's zeros."""

    def __call__(self, line: Line) -> float:
        return 1.0 if line.change(1.0) < _ENOUGH_DESCENT * line.slope < 0 else line.minimiser()


class WorkingSet(LassoMethod, name="working-set"):
    default_topology = "colocated"
    default_max_iter = 10_000
    steps = ("certificate", "select", "sweep", "conjugate", "members", "columns", "solution", "residual")
    tuning = tuple(DEFAULTS)
    defaults = DEFAULTS
    wires = WIRES
    general = True
    searches = True
    handles_complex = False
    handles_operators = False
    sweeps = True
    refits = True

    block: MatrixBlock

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        job = problem.job
        self.band = band = problem.band
        wire = BandWire(band, job.layout) if band.is_split else Wire(job.group, job.layout, "decentralized")
        super().__init__(problem, settings, x0, wire)
        if isinstance(self.rule, Exact):
            self.rule = WholeOrExact()
        self.group = job.group
        self._aims: list[tuple[float, Array]] = []
        self.screened = ScreenedGradient(problem, self.block)
        self.inner = InnerSolvers(problem, self.block, settings, self.wire)
        if x0 is not None:
            self._refit()
            self.solution, self.residual = self.x, self.r

    def aim(self, mu: float, b: Array | None = None) -> None:
        super().aim(mu, b)
        self.stall = StallDetector(IDLE_ITERATIONS)
        self._growth: Growth | None = None
        self._looks_ahead = True
        if not (self.problem.data.loss.quadratic or self.penalty.form.concave):
            self._predict(mu)

    def _predict(self, mu: float) -> None:
        """Along a path, start on the line through the last two solutions, which spares a Newton step. Collective."""
        self._aims = [*self._aims[-2:], (mu, self.x)]  # each μ, with the solution for the one before
        if len(self._aims) < 3:
            return
        (first, _), (second, before), (_, x) = self._aims
        if not first > second > mu:
            return
        ahead = x + min((second - mu) / (first - second), 1.0) * (x - before)
        self.x = self.penalty.form.feasible(np.where(ahead * x > 0, ahead, 0.0))
        self.r = self.wire.sum("residual", self.block.matvec(self.x)) - self.b

    def assess(self) -> Assessment:
        return self._assess(for_gap=self.settings.stop == "gap" and self.penalty.convex.is_l1 and not self.ridge)

    def _assess(self, for_gap: bool) -> Assessment:
        moved = bool(self.certifier.long)  # the dual point is then not r, for which the bounds hold
        self.fit = self.fit_at(self.r)
        self.g = self.screened.refresh(self.fit.gradient, self.x, self.penalty.convex, not moved, for_gap)
        self.now = self.certify()
        return self.now

    def direction(self) -> Line:
        inner, best = self._solve()
        columns, x, g, penalty = inner.columns, inner.x, inner.g, inner.penalty
        self.target = self.penalty.form.feasible(np.zeros(self.x.shape, self.x.dtype))
        self.target[columns] = best
        slope, curvature = penalty.along(x, best)
        riders = [slope + product(g, best - x), curvature]
        if inner.concave:
            riders.append(inner.concave.rise(x, best) - inner.concave.change(x, best))
        image, (slope, curvature, *below) = self.wire.sum_with("residual", self.block.matvec(self.target), riders)
        self.target_residual = image - self.b
        self.line = self.fit.line(self.target_residual - self.r, float(slope), float(curvature))
        if below and (change := self.line.change(1.0) + below[0]) < 0:  # the objective itself, not its upper bound
            self.line = QuadraticLine(change, 0.0)  # a straight line to there, so the step is whole
        return self.line

    def update(self, gamma: float) -> bool:
        if gamma == 1:
            self.x, self.r = self.target, self.target_residual
        else:
            self.x = self.penalty.form.feasible(self.x + gamma * (self.target - self.x))
            self.r = self.r + gamma * (self.target_residual - self.r)
        self._looks_ahead = gamma == 1
        self._refit()
        self.inner.newton.learn(gamma)
        self.stall.count(self.now, -self.line.change(gamma))
        return not self.stall.has_stalled

    def conclude(self, stop: Stop) -> Assessment | None:
        is_certified = stop == Stop.CONVERGED and not self.certifier.loose
        if stop == Stop.CONVERGED and not is_certified:
            self.x = self.without_loose_entries()
            self.r = self.wire.sum("certificate", self.block.matvec(self.x)) - self.b
            self._refit()
        self.solution = self.x_local = self.x
        self.residual = self.r  # which is always fresh
        return None if is_certified else self._assess(for_gap=False)  # for all the digits of e(x)

    def details(self) -> dict[str, Any]:
        return {"inner_rounds": dict(self.inner.counts), "root_budget": self.inner.gram.budget}

    def _refit(self) -> None:
        """Give the unpenalised columns of least squares their best fit. Then r is the dual point, for screening."""
        if free := self.problem.free:
            change = free.refit(free.whole(self.wire, self.x[free.mine]), self.r)
            self.x, self.r = self.x.copy(), self.r + free.basis @ change
            self.x[free.mine] = self.problem.data.form.at(free.mine).feasible(self.x[free.mine] + change[free.my_share])

    def _solve(self) -> tuple[InnerProblem, Array]:
        """The problem on the next working set, and its minimiser."""
        selection, support = self._select(), int(self.now.measures["nonzeros"])
        columns = selection.columns
        self.screened.make_exact(columns)
        x, penalty = self.x[columns], self.penalty.at(columns)
        vectors = (x, penalty.tilted(x, self.g[columns]), self.norms[columns])
        problem = InnerProblem(self.block, columns, *vectors, penalty.convex, selection.violation or 1.0)
        if isinstance(penalty, Concave) and isinstance(self.rule, WholeOrExact) and self._looks_ahead:
            problem = replace(problem, concave=penalty)
        is_long = bool(self.certifier.long)
        best = self.inner.solve(selection, problem, self.fit, support, self.now.error, self.tol, is_long)
        return problem, self.band.agreed(best, "solution")

    def _select(self) -> Selection:
        if self._growth is None:
            columns, correlated = self.problem.job.layout.total, self.inner.costs.correlated
            correlated |= self.problem.data.by_rows  # a column more is dear there too, for the Gram matrix
            grouped = self.penalty.form.grouping is not None
            self._growth = Growth(
                Admission.of(self.problem.data.height, columns, self.block.sparse, correlated, grouped)
            )
        count = self._growth.next(int(self.now.measures["nonzeros"]))
        state = (self.x, self.penalty.tilted(self.x, self.g), self.screened.lengths, self.penalty.convex)
        selection = select(self.group, self.block, *state, self.inner.gram.at_root, count)
        return agreed_selection(self.block, selection) if self.band.is_split else selection
