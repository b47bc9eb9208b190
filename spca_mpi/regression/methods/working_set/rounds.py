"""The outer rounds of the working-set method.

The approximate function is the objective itself, or Newton's model of another loss (`newton`), with the entries
outside a working set held at zero. The set holds the support and the worst violators of optimality, so its (inexact)
minimiser Bx gives a descent direction unless x is optimal, and the paper's line search keeps the descent monotone.
A round is

1. the gradient and the certificate, in float64 (`gradient`);
2. the choice of the set (`room`, `selection`) and of an inner solver (`solvers`, `costs`);
3. the inner solve (`sweeps`, `conjugate`, `accelerated`, `gram` or `orthogonal`), as far as the violation justifies;
4. one sum of A·Bx over the ranks, for the line search and a fresh residual.

In one process, the first rounds may take a short cut through 2 and 3 (`opening`).
"""

from typing import Any

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Exact, Line, StepRule
from spca_mpi.regression.blocks.base import MatrixBlock
from spca_mpi.regression.links import WIRES
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.patience import Patience
from spca_mpi.regression.methods.working_set.gradient import Gradient
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.regression.methods.working_set.opening import Opening
from spca_mpi.regression.methods.working_set.room import Room
from spca_mpi.regression.methods.working_set.selection import Selection, select
from spca_mpi.regression.methods.working_set.solvers import InnerSolvers, needed_reduction
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.rows import product

#: A whole step is taken if it descends by this share of the slope. On a parabola the exact one is then above 0.6.
_ENOUGH_DESCENT = 1 / 6
#: So many rounds in a row without progress, and the run has stalled.
IDLE_ROUNDS = 8


class WholeOrExact(StepRule):
    """The exact stepsize, or 1 where that keeps most of the descent, since a whole step keeps Bx's zeros."""

    def __call__(self, line: Line) -> float:
        return 1.0 if line.change(1.0) < _ENOUGH_DESCENT * line.slope < 0 else line.minimiser()


class WorkingSet(LassoMethod, name="working-set"):
    default_topology = "colocated"
    default_max_iter = 10_000
    steps = ("certificate", "select", "sweep", "conjugate", "members", "columns", "solution", "residual")
    tuning = ("root_budget", "inner")
    wires = WIRES
    general = True
    searches = True
    handles_complex = False
    handles_operators = False
    sweeps = True

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        job = problem.job
        super().__init__(problem, settings, x0, Wire(job.group, job.layout, "decentralized"))
        if isinstance(self.rule, Exact):
            self.rule = WholeOrExact()
        self.group = job.group
        self.tracker = Gradient(problem)
        self.inner = InnerSolvers(problem, settings, self.wire)
        self._room: Room | None = None
        self._opening: Opening | None = None
        if job.group.size == 1 and problem.data.is_lasso and self.inner.wanted == "auto":
            assert isinstance(self.block, MatrixBlock)
            self._opening = Opening(self.block, self.inner.rounds)
        self._has_aimed = False

    def aim(self, mu: float, b: Array | None = None) -> None:
        super().aim(mu, b)
        self.patience, self._room = Patience(IDLE_ROUNDS), None
        # Along a dense path, the Gram solver's factor is worth more than the opening saves.
        if self.certifier.stiff or (self._has_aimed and not self.block.sparse):
            self._opening = None
        elif self._opening:
            self._opening.renew()
        self._has_aimed = True

    def assess(self) -> Assessment:
        return self._assess(for_gap=self.settings.stop == "gap" and self.penalty.entrywise and not self.ridge)

    def _assess(self, for_gap: bool) -> Assessment:
        moved = self.problem.free or self.certifier.stiff  # the dual point is then not r, for which the bounds hold
        self.fit = self.fit_at(self.r)
        self.g = self.tracker.refresh(self.fit.gradient, self.x, self.penalty, not moved, for_gap)
        self.now = self.certify()
        return self.now

    def direction(self) -> Line:
        inner, best = self._open() or self._solve()
        columns, x, g, penalty = inner.columns, inner.x, inner.g, inner.penalty
        self.target = np.zeros(self.x.shape, self.x.dtype)
        self.target[columns] = best
        slope, curvature = penalty.along(x, best)
        image, (slope, curvature) = self.wire.sum_with(
            "residual", self.block.matvec(self.target), [slope + product(g, best - x), curvature]
        )
        self.target_residual = image - self.b
        self.line = self.fit.line(self.target_residual - self.r, float(slope), float(curvature))
        return self.line

    def update(self, gamma: float) -> bool:
        if gamma == 1:
            self.x, self.r = self.target, self.target_residual
        else:
            self.x = self.x + gamma * (self.target - self.x)
            self.r = self.r + gamma * (self.target_residual - self.r)
        self.inner.newton.learn(gamma)
        self.patience.count(self.now, -self.line.change(gamma))
        return not self.patience.spent

    def conclude(self, stop: Stop) -> Assessment | None:
        if stop == Stop.CONVERGED and self.certifier.loose:
            return super().conclude(stop)
        self.solution = self.x_local = self.x  # its residual is fresh, and it has been certified
        self.residual = self.r
        return None if stop == Stop.CONVERGED else self._assess(for_gap=False)  # for all the digits of e(x)

    def details(self) -> dict[str, Any]:
        return {"inner_rounds": dict(self.inner.rounds), "root_budget": self.inner.gram.budget}

    def _open(self) -> tuple[InnerProblem, Array] | None:
        if self._opening and (columns := self._opening.members(self.x, self.g, self.norms, self.penalty)) is not None:
            inner = self._inner_problem(columns, 1.0)
            # Far from the optimum the gap stays below 1, while the violation grows with the ratio.
            best = self._opening.solve(inner, needed_reduction(self.now.error, self.tol) / self.certifier.ratio)
            if best is not None:
                return inner, best
        self._opening = None
        return None

    def _solve(self) -> tuple[InnerProblem, Array]:
        selection = self._select()
        inner = self._inner_problem(selection.columns, selection.violation or 1.0)
        support, stiff = int(self.now.measures["nonzeros"]), bool(self.certifier.stiff)
        return inner, self.inner.solve(selection, inner, self.fit, support, self.now.error, self.tol, stiff)

    def _inner_problem(self, columns: Array, scale: float) -> InnerProblem:
        self.tracker.make_exact(columns)
        vectors = (self.x[columns], self.g[columns], self.norms[columns])
        assert isinstance(self.block, MatrixBlock)
        return InnerProblem(self.block, columns, *vectors, self.penalty.at(columns), scale)

    def _select(self) -> Selection:
        job, correlated = self.problem.job, self.inner.costs.correlated
        if self._room is None:
            grouped, alone = bool(self.problem.data.grouping), job.group.size == 1
            self._room = Room(self.block, job.layout.total, correlated, grouped, alone)
        return select(
            self.group,
            self.block,
            self.x,
            self.g,
            self.tracker.lengths,
            self.penalty,
            self.inner.gram.at_root,
            self._room.next(int(self.now.measures["nonzeros"])),
            audition=correlated and getattr(self.block, "shadow", None) is not None,
        )
