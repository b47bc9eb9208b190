"""The outer rounds of the working-set method.

The approximate function is the objective itself, with the entries outside a working set held at zero. The
set holds the support and the worst violators of optimality, so its (inexact) minimiser Bx gives a descent
direction unless x is optimal, and the paper's line search keeps the descent monotone. A round is

1. the gradient and the certificate, in float64 (`gradient`);
2. the choice of the set (`selection`) and of an inner solver (`costs`);
3. the inner solve (`sweeps` or `gram`), only as far as the remaining violation justifies;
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
from spca_mpi.regression.method import LassoMethod, Settings
from spca_mpi.regression.penalty import Penalty
from spca_mpi.regression.problem import Problem
from spca_mpi.regression.working_set.costs import Costs
from spca_mpi.regression.working_set.gradient import Gradient
from spca_mpi.regression.working_set.gram import GramSolver
from spca_mpi.regression.working_set.selection import Selection, select
from spca_mpi.regression.working_set.sweeps import solve_by_sweeps

DEFAULT_ROOT_BUDGET = 2**30
_FIRST_ROOM = 32
#: Sweeps on the shadow gain no more than this in one round.
_DEEPEST = 3e-5
#: Nanoseconds of sweeps after which a round ends, so that time limits and signals are noticed.
_LONGEST_ROUND = 1e9


class WholeOrExact(StepRule):
    """The exact stepsize, or 1 where that keeps most of the descent, since a whole step keeps Bx's zeros."""

    def __call__(self, line: Line) -> float:
        gamma = line.minimiser()
        return 1.0 if gamma > 0.6 else gamma


class WorkingSet(LassoMethod):
    default_topology = "colocated"
    default_max_iter = 10_000
    steps = ("certificate", "select", "sweep", "members", "columns", "solution", "residual")
    tuning = ("root_budget", "inner")
    searches = True
    handles_complex = False
    sweeps = True

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        job = problem.job
        budget = checks.number("root_budget", settings.tuning.get("root_budget", DEFAULT_ROOT_BUDGET), zero=True)
        self.inner = checks.choice("inner", settings.tuning.get("inner", "auto"), ("auto", "sweeps", "gram"))
        super().__init__(problem, settings, x0, Wire(job.group, job.layout, "decentralized"))
        if isinstance(self.rule, Exact):
            self.rule = WholeOrExact()
        self.group = job.group
        self.tracker = Gradient(problem)
        self.gram = GramSolver(job, self.block, min(budget, 8.0 * MAX_COUNT))
        self.rounds: Counter[str] = Counter()

        owns = self.block.width > 0
        threads = job.team.size * owns
        row = np.array([threads, threads * self.group.is_root, owns and not self._looks_orthogonal()])
        cores, root_cores, correlated = self.group.allreduce("setup", row).tolist()
        self.costs = Costs(self.block.rows, self.block.sparse, self.group.size, cores, max(root_cores, 1))
        # The more a pass costs, the more columns a round should try. Sparse violators are the long columns.
        most = 64 if self.block.sparse else 128
        self.least_room = max(_FIRST_ROOM, min(math.isqrt(job.layout.total), most))
        self.correlated = correlated > 0
        if not self.correlated:
            self.costs.sweeps_per_digit = 3.0
            self.least_room = max(_FIRST_ROOM, self.block.rows // 4)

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
        best = self._solve_inner(selection, x, g, self.norms[columns], penalty)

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
            self.group, self.block, self.x, self.g, self.tracker.lengths, self.penalty, self.gram.at_root, room,
            audition=self.correlated and getattr(self.block, "shadow", None) is not None,
        )  # fmt: skip

    def _solve_inner(self, selection: Selection, x: Array, g: Array, norms: Array, penalty: Penalty) -> Array:
        support = int(self.now.measures["nonzeros"])
        # Both measures of error fall in proportion to the violation, once the support has settled.
        needed = min(0.25 * self.tol / self.now.error, 0.25) if self.now.error else 0.25
        unsettled = min(0.3 * selection.violators / max(support, 1), 0.2)
        fits = selection.members <= self.gram.capacity(selection)
        if self.inner == "auto":
            digits = min(max(-math.log10(needed or 1e-16), 2), 6)
            use_gram = fits and self.costs.prefer_gram(selection, support, digits)
        else:
            use_gram = fits and self.inner == "gram"

        if use_gram:
            self.rounds["gram"] += 1
            self.costs.record_gram()
            floor = 0.1 * needed * selection.violation
            return self.gram.solve(selection, x, g, norms, penalty, floor)

        patience = _LONGEST_ROUND
        if fits and self.inner == "auto":
            patience = min(patience, self.costs.gram(selection, support))
        limit = max(int(patience / self.costs.sweep(selection)), 10)
        reduction = max(needed, 0.1 * unsettled, _DEEPEST)
        best, sweeps, reached = solve_by_sweeps(
            self.group,
            self.block,
            selection.columns,
            x,
            g,
            norms,
            penalty,
            selection.violation or 1.0,
            reduction,
            limit,
        )
        self.costs.record_sweeps(selection, sweeps, reached)
        self.rounds.update(sweeping=1, sweeps=sweeps)
        return best

    def _looks_orthogonal(self) -> bool:
        """Whether the strongest candidates of a large dense block are only weakly correlated, on a sample of rows.

        Then most of them will be needed, and sweeps will converge fast, so a large first set saves passes.
        """
        block, lengths = self.block, self.tracker.lengths
        if block.sparse or block.rows < 256 or block.width < _FIRST_ROOM:
            return False
        scores = np.abs(self.problem.correlation) / np.where(lengths > 0, lengths, 1)
        top = scores.argpartition(-_FIRST_ROOM)[-_FIRST_ROOM:]
        sample = block.columns(top, slice(2048))
        sample /= np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1e-300)
        return bool(np.square(sample @ sample.T).sum() / _FIRST_ROOM < 2.5)  # 1 if they are orthogonal
