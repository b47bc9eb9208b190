"""The outer rounds of the working-set method.

The approximate function is the objective itself, with the entries outside a working set held at zero. The
set holds the support and the worst violators of optimality, so its (inexact) minimiser Bx gives a descent
direction unless x is optimal, and the paper's line search keeps the descent monotone. A round is

1. the gradient and the certificate, in float64 (`gradient`);
2. the choice of the set (`room`, `selection`) and of an inner solver (`costs`);
3. the inner solve (`sweeps`, `conjugate`, `gram` or `orthogonal`), as far as the remaining violation justifies;
4. one sum of A·Bx over the ranks, for the line search and a fresh residual.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from spca_mpi.comm.transport import MAX_COUNT
from spca_mpi.comm.wire import Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Exact, Line, QuadraticLine, StepRule
from spca_mpi.regression.links import WIRES
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.patience import Patience
from spca_mpi.regression.methods.working_set import orthogonal
from spca_mpi.regression.methods.working_set.census import take_census
from spca_mpi.regression.methods.working_set.conjugate import ConjugateSolver
from spca_mpi.regression.methods.working_set.costs import Costs
from spca_mpi.regression.methods.working_set.gradient import Gradient
from spca_mpi.regression.methods.working_set.gram import GramSolver
from spca_mpi.regression.methods.working_set.images import CompactImages, Images
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.regression.methods.working_set.room import Room
from spca_mpi.regression.methods.working_set.selection import Selection, select
from spca_mpi.regression.methods.working_set.sweeps import solve_by_sweeps
from spca_mpi.regression.model.problem import Problem

DEFAULT_ROOT_BUDGET = 2**30
INNER_SOLVERS = ("auto", "sweeps", "conjugate", "gram")

#: An exact stepsize above this is rounded to 1.
_NEARLY_WHOLE = 0.6
#: So many rounds in a row without progress, and the run has stalled.
_IDLE_ROUNDS = 8
#: An inner solve aims at this share of the tolerance, and at least at this share of the present error.
_MARGIN = 0.25
#: Iterative solves stop sooner while columns still want to join: at this reduction times their number over the
#: support's size, or at most at that one.
_PER_VIOLATOR, _SHALLOWEST = 0.03, 0.02
#: Steps on the shadow gain no more than this in one round.
_DEEPEST = 3e-5
#: The Gram solver ignores violations below this share of those that it is meant to leave.
_GRAM_FLOOR = 0.1
#: The digits of accuracy over which the Gram matrix may pay for itself.
_FEWEST_DIGITS, _MOST_DIGITS = 2, 6
#: Nanoseconds of steps after which a round ends, so that time limits and signals are noticed; and its fewest steps.
_LONGEST_ROUND, _FEWEST_STEPS = 1e9, 10


class WholeOrExact(StepRule):
    """The exact stepsize, or 1 where that keeps most of the descent, since a whole step keeps Bx's zeros."""

    def __call__(self, line: Line) -> float:
        gamma = line.minimiser()
        return 1.0 if gamma > _NEARLY_WHOLE else gamma


class WorkingSet(LassoMethod, name="working-set"):
    default_topology = "colocated"
    default_max_iter = 10_000
    steps = ("certificate", "select", "sweep", "conjugate", "members", "columns", "solution", "residual")
    tuning = ("root_budget", "inner")
    wires = WIRES
    searches = True
    handles_complex = False
    handles_operators = False
    sweeps = True

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        job = problem.job
        budget = checks.number("root_budget", settings.tuning.get("root_budget", DEFAULT_ROOT_BUDGET), zero=True)
        self.inner = checks.choice("inner", settings.tuning.get("inner", "auto"), INNER_SOLVERS)
        super().__init__(problem, settings, x0, Wire(job.group, job.layout, "decentralized"))
        if isinstance(self.rule, Exact):
            self.rule = WholeOrExact()
        self.group = job.group
        self.tracker = Gradient(problem)
        self.gram = GramSolver(job, self.block, min(budget, 8.0 * MAX_COUNT))
        self.rounds: Counter[str] = Counter()

        machine, self.correlated = take_census(problem, self.gram.shared)
        self.costs = Costs(machine, self.block.rows, self.block.sparse, self.correlated)
        self.sums = (CompactImages if settings.wire == "compact" and job.group.size > 1 else Images)(self.wire)
        self.conjugate = ConjugateSolver(self.sums, self.block, self.correlated)
        self.room = Room(self.block, job.layout.total, self.correlated)

    def aim(self, mu: float, b: Array | None = None) -> None:
        super().aim(mu, b)
        self.patience = Patience(_IDLE_ROUNDS)
        self.room.forget()

    def assess(self) -> Assessment:
        moved = self.problem.free or self.certifier.stiff  # the dual point is then not r, for which the bounds hold
        self.g = self.tracker.refresh(self.r, self.x, self.penalty, screens=not moved)
        self.now = self.certify()
        return self.now

    def direction(self) -> Line:
        selection = self._select()
        columns = selection.columns
        self.tracker.make_exact(columns)
        x, g, penalty = self.x[columns], self.g[columns], self.penalty.at(columns)
        inner = InnerProblem(columns, x, g, self.norms[columns], penalty, selection.violation or 1.0)
        best = self._solve_inner(selection, inner)

        self.target = np.zeros(len(self.x))
        self.target[columns] = best
        slope, curvature = penalty.along(x, best)
        image, (slope, curvature) = self.wire.sum_with(
            "residual", self.block.matvec(self.target), [slope + float(g @ (best - x)), curvature]
        )
        self.target_residual = image - self.b
        q = self.target_residual - self.r
        self.line = QuadraticLine(float(slope), float(curvature + q @ q))
        return self.line

    def update(self, gamma: float) -> bool:
        if gamma == 1:
            self.x, self.r = self.target, self.target_residual
        else:
            self.x = self.x + gamma * (self.target - self.x)
            self.r = self.r + gamma * (self.target_residual - self.r)
        self.patience.count(self.now, -self.line.change(gamma))
        return not self.patience.spent

    def conclude(self, stop: Stop) -> Assessment | None:
        if stop == Stop.CONVERGED and self.certifier.loose:
            return super().conclude(stop)
        self.solution = self.x_local = self.x  # its residual is fresh, and it has been certified
        self.residual = self.r
        return None

    def details(self) -> dict[str, Any]:
        return {"inner_rounds": dict(self.rounds), "root_budget": self.gram.budget}

    def _select(self) -> Selection:
        room = self.room.next(int(self.now.measures["nonzeros"]))
        return select(
            self.group,
            self.block,
            self.x,
            self.g,
            self.tracker.lengths,
            self.penalty,
            self.gram.at_root,
            room,
            audition=self.correlated and getattr(self.block, "shadow", None) is not None,
        )

    def _solve_inner(self, selection: Selection, problem: InnerProblem) -> Array:
        support, costs = int(self.now.measures["nonzeros"]), self.costs
        if self.certifier.stiff and self.inner in ("auto", "gram") and orthogonal.affords(self.block, selection):
            self.rounds["orthogonal"] += 1
            return orthogonal.solve(self.group, self.block, problem, self.r)
        # Both measures of error fall in proportion to the violation, once the support has settled.
        needed = _MARGIN * (self.tol / self.now.error if self.now.error > self.tol else 1)
        iterative = self.inner if self.inner in ("sweeps", "conjugate") else costs.iterative_solver(selection)
        step_price, gram_price = costs.step(iterative, selection), math.inf
        if self.inner in ("auto", "gram") and selection.members <= self.gram.capacity(selection):
            gram_price = costs.gram(selection, support, selection.unsent) if self.inner == "auto" else -math.inf

        digits = max(-math.log10(max(needed, 10.0**-_MOST_DIGITS)), _FEWEST_DIGITS)
        if costs.prefer_gram(gram_price, iterative, step_price, digits):
            self.rounds["gram"] += 1
            costs.record_gram()
            return self.gram.solve(selection, problem, floor=_GRAM_FLOOR * needed * selection.violation)

        limit = max(int(min(_LONGEST_ROUND, gram_price) / step_price), _FEWEST_STEPS)
        unsettled = min(_PER_VIOLATOR * selection.violators / max(support, 1), _SHALLOWEST)
        reduction = max(needed, unsettled, _DEEPEST)
        if iterative == "sweeps":
            outcome = solve_by_sweeps(self.sums, self.block, problem, reduction, limit)
            self.rounds.update(sweeping=1, sweeps=outcome.steps)
            upkeep = 0.0
        else:
            outcome = self.conjugate.solve(problem, reduction, limit)
            self.rounds.update(conjugate=1, conjugate_steps=outcome.steps)
            upkeep = costs.gram(selection, support, min(selection.violators, selection.unsent))
        costs.record_steps(outcome.steps, step_price, outcome.reduction, upkeep)
        return outcome.y
