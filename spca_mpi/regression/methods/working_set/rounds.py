"""The outer rounds of the working-set method.

The approximate function is the objective itself, with the entries outside a working set held at zero. The
set holds the support and the worst violators of optimality, so its (inexact) minimiser Bx gives a descent
direction unless x is optimal, and the paper's line search keeps the descent monotone. A round is

1. the gradient and the certificate, in float64 (`gradient`);
2. the choice of the set (`selection`) and of an inner solver (`costs`);
3. the inner solve (`sweeps`, `conjugate` or `gram`), only as far as the remaining violation justifies;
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
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.working_set.conjugate import ConjugateSolver
from spca_mpi.regression.methods.working_set.costs import Costs, Machine
from spca_mpi.regression.methods.working_set.gradient import Gradient
from spca_mpi.regression.methods.working_set.gram import GramSolver
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.regression.methods.working_set.selection import Selection, select
from spca_mpi.regression.methods.working_set.sweeps import solve_by_sweeps
from spca_mpi.regression.model.problem import Problem

DEFAULT_ROOT_BUDGET = 2**30
INNER_SOLVERS = ("auto", "sweeps", "conjugate", "gram")
_FIRST_ROOM = 32
#: Columns count as correlated if the strongest candidates' mean squared cosine is above this.
_CORRELATED = 0.048
#: The candidates and rows that this is measured on, and the fewest rows on which it can be told from chance.
_SAMPLED_COLUMNS, _SAMPLED_ROWS, _TELLING_ROWS = 32, 2048, 256
#: Sweeps on the shadow gain no more than this in one round.
_DEEPEST = 3e-5
#: Nanoseconds of sweeps after which a round ends, so that time limits and signals are noticed.
_LONGEST_ROUND = 1e9


class WholeOrExact(StepRule):
    """The exact stepsize, or 1 where that keeps most of the descent, since a whole step keeps Bx's zeros."""

    def __call__(self, line: Line) -> float:
        gamma = line.minimiser()
        return 1.0 if gamma > 0.6 else gamma


class WorkingSet(LassoMethod, name="working-set"):
    default_topology = "colocated"
    default_max_iter = 10_000
    steps = ("certificate", "select", "sweep", "conjugate", "members", "columns", "solution", "residual")
    tuning = ("root_budget", "inner")
    searches = True
    handles_complex = False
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

        owns, cosine = self.block.width > 0, self._squared_cosine()
        threads = job.team.size * owns
        census = np.array([owns, threads, threads * self.group.is_root, cosine is not None, cosine or 0.0])
        owners, cores, root_cores, samples, cosines = self.group.allreduce("setup", census).tolist()
        self.correlated = cosines >= _CORRELATED * samples
        machine = Machine(self.group.size, int(owners), int(cores), max(int(root_cores), 1), self.gram.shared)
        self.costs = Costs(machine, self.block.rows, self.block.sparse, self.correlated)
        self.conjugate = ConjugateSolver(job.group, self.block, self.correlated)

        # The more a pass costs, the more columns a round should try. Sparse violators are the long columns.
        most = 64 if self.block.sparse else 128
        room = min(math.isqrt(job.layout.total), most) if self.correlated else self.block.rows // 4
        self.least_room = max(_FIRST_ROOM, room)

    def aim(self, mu: float, b: Array | None = None) -> None:
        super().aim(mu, b)
        self._least_error, self._idle_rounds = math.inf, 0
        self._before = (0, 0)

    def assess(self) -> Assessment:
        self.g = self.tracker.refresh(self.r, self.x, self.penalty)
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
        progress = -self.line.change(gamma) > 1e-15 * self.now.objective or self.now.error < 0.9 * self._least_error
        self._least_error = min(self._least_error, self.now.error)
        self._idle_rounds = 0 if progress else self._idle_rounds + 1
        return self._idle_rounds < 8

    def conclude(self, stop: Stop) -> Assessment | None:
        if stop == Stop.CONVERGED and self.certifier.loose:
            return super().conclude(stop)
        self.solution = self.x_local = self.x  # its residual is fresh, and it has been certified
        self.residual = self.r
        return None

    def details(self) -> dict[str, Any]:
        return {"inner_rounds": dict(self.rounds), "root_budget": self.gram.budget}

    def _select(self) -> Selection:
        """About double the support; more, while nearly all newcomers turn out to be needed."""
        support, (old_support, old_room) = int(self.now.measures["nonzeros"]), self._before
        growth = 3 if old_room and support - old_support > 0.7 * old_room else 1
        room = max(self.least_room, min(growth * support, self.block.rows // 2))
        self._before = (support, room)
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
        # Both measures of error fall in proportion to the violation, once the support has settled.
        needed = min(0.25 * self.tol / self.now.error, 0.25) if self.now.error else 0.25
        iterative = self.inner if self.inner in ("sweeps", "conjugate") else costs.iterative_solver(selection)
        step_price, gram_price = costs.step(iterative, selection), math.inf
        if self.inner in ("auto", "gram") and selection.members <= self.gram.capacity(selection):
            gram_price = costs.gram(selection, support, selection.unsent) if self.inner == "auto" else -math.inf

        digits = min(max(-math.log10(needed or 1e-16), 2), 6)
        if costs.prefer_gram(gram_price, iterative, step_price, digits):
            self.rounds["gram"] += 1
            costs.record_gram()
            return self.gram.solve(selection, problem, floor=0.1 * needed * selection.violation)

        limit = max(int(min(_LONGEST_ROUND, gram_price) / step_price), 10)
        unsettled = min(0.03 * selection.violators / max(support, 1), 0.02)
        reduction = max(needed, unsettled, _DEEPEST)
        if iterative == "sweeps":
            outcome = solve_by_sweeps(self.group, self.block, problem, reduction, limit)
            self.rounds.update(sweeping=1, sweeps=outcome.steps)
            upkeep = 0.0
        else:
            outcome = self.conjugate.solve(problem, reduction, limit)
            self.rounds.update(conjugate=1, conjugate_steps=outcome.steps)
            upkeep = costs.gram(selection, support, min(selection.violators, selection.unsent))
        costs.record_steps(outcome.steps, step_price, outcome.reduction, upkeep)
        return outcome.y

    def _squared_cosine(self) -> float | None:
        """The mean between this rank's strongest candidates, on a sample of rows; None where that cannot be told.

        If it is small, most of them will be needed and steps will converge fast, so a large first set saves passes.
        """
        block, lengths = self.block, self.tracker.lengths
        count = min(block.width, _SAMPLED_COLUMNS)
        if block.sparse or block.rows < _TELLING_ROWS or count < 2:
            return None
        scores = np.abs(self.problem.correlation) / np.where(lengths > 0, lengths, 1)
        sample = block.columns(scores.argpartition(-count)[-count:], slice(_SAMPLED_ROWS))
        sample /= np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1e-300)
        cosines = sample @ sample.T
        return float(np.square(cosines).sum() - np.square(cosines.diagonal()).sum()) / (count * (count - 1))
