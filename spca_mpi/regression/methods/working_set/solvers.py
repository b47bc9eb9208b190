"""The inner solvers of one problem, and each round's choice among them."""

import math
from collections import Counter
from functools import cached_property

from spca_mpi.comm.transport import MAX_COUNT
from spca_mpi.comm.wire import Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.methods.base import Settings
from spca_mpi.regression.methods.working_set import orthogonal
from spca_mpi.regression.methods.working_set.accelerated import AcceleratedSolver
from spca_mpi.regression.methods.working_set.census import take_census
from spca_mpi.regression.methods.working_set.conjugate import ConjugateSolver
from spca_mpi.regression.methods.working_set.costs import Costs
from spca_mpi.regression.methods.working_set.gram import GramSolver
from spca_mpi.regression.methods.working_set.images import CompactImages, Images
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.regression.methods.working_set.newton import Newton
from spca_mpi.regression.methods.working_set.selection import Selection
from spca_mpi.regression.methods.working_set.sweeps import solve_by_sweeps
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.terms.base import Fit

DEFAULT_ROOT_BUDGET = 2**30
INNER_SOLVERS = ("auto", "sweeps", "conjugate", "gram")

#: An inner solve aims at this share of the tolerance, and at least at this share of the present error.
_MARGIN = 0.25
#: Iterative solves stop sooner while columns still want to join: at this reduction times their number over the
#: support's size, or at most at that one.
_PER_VIOLATOR, _SHALLOWEST = 0.03, 0.02
#: Dense sweeps stop so many times sooner still, since the shadow makes a new round cheap beside them.
_CHEAP_ROUNDS = 3
#: Steps on the shadow gain no more than this in one round.
_DEEPEST = 3e-5
#: The Gram solver ignores violations below this share of those that it is meant to leave.
_GRAM_FLOOR = 0.1
#: The digits of accuracy over which the Gram matrix may pay for itself.
_FEWEST_DIGITS, _MOST_DIGITS = 2, 6
#: Nanoseconds of steps after which a round ends, so that time limits and signals are noticed; and its fewest steps.
_LONGEST_ROUND, _FEWEST_STEPS = 1e9, 10
#: Newton's model is only worth solving to this share of the root of the present error, or to this reduction.
_NEWTON_SHARE, _NEWTON_REDUCTION = 0.1, 0.05


def needed_reduction(error: float, tol: float) -> float:
    """Of the violation. Both measures of error fall in proportion to it, once the support has settled."""
    return _MARGIN * (tol / error if error > tol else 1)


class InnerSolvers:
    """Building one, and `solve`, are collective."""

    def __init__(self, problem: Problem, settings: Settings, wire: Wire) -> None:
        job, block, data = problem.job, problem.block, problem.data
        budget = checks.number("root_budget", settings.tuning.get("root_budget", DEFAULT_ROOT_BUDGET), zero=True)
        self.wanted = checks.choice("inner", settings.tuning.get("inner", "auto"), INNER_SOLVERS)
        if data.grouping and self.wanted in ("sweeps", "conjugate"):
            raise InputError(f"the inner solver {self.wanted} takes no groups or several tasks; choose auto or gram")
        self.group, self.quadratic, self.rounds = job.group, data.loss.quadratic, Counter[str]()

        any_complex = data.b.dtype.kind == "c" and bool(job.group.spans(block.is_complex)[0].high)
        self.gram = GramSolver(job, block, min(budget, 8.0 * MAX_COUNT), any_complex)
        self._has_gram = (self.quadratic or data.b.ndim == 1) and not (any_complex and block.sparse)
        self.problem = problem
        self.sums = (CompactImages if settings.wire == "compact" and job.group.size > 1 else Images)(wire)
        self.accelerated, self.newton = AcceleratedSolver(wire), Newton(problem.first)

    @cached_property
    def costs(self) -> Costs:
        """Collective when it is first read."""
        data = self.problem.data
        return Costs(*take_census(self.problem, self.gram.shared), data.b[:1].nbytes // 8 if data.grouping else None)

    @cached_property
    def conjugate(self) -> ConjugateSolver:
        return ConjugateSolver(self.sums, self.problem.block, self.costs.correlated)

    def solve(
        self, selection: Selection, problem: InnerProblem, fit: Fit, support: int, error: float, tol: float, stiff: bool
    ) -> Array:
        """The minimiser on the working set, as far as is needed to bring the `error` down to `tol`."""
        may_gather, costs = self.wanted in ("auto", "gram"), self.costs
        if stiff and may_gather and orthogonal.affords(problem.block, selection):
            self.rounds["orthogonal"] += 1
            return orthogonal.solve(self.group, problem, fit.gradient)
        needed = needed_reduction(error, tol)
        if not self.quadratic:
            needed = max(needed, min(_NEWTON_SHARE * math.sqrt(error), _NEWTON_REDUCTION))
        iterative = costs.iterative_solver(selection) if may_gather else self.wanted
        churn = selection.violators / max(support, 1)
        cheap_rounds = iterative == "sweeps" and not problem.block.sparse
        unsettled = min(_PER_VIOLATOR * churn, _SHALLOWEST) * (_CHEAP_ROUNDS if cheap_rounds else 1)
        if not problem.penalty.entrywise:  # with groups, the Gram solver iterates too
            needed = max(needed, unsettled)
        step_price, gram_price = costs.step(iterative, selection), math.inf
        # Newton's Gram matrix serves one round, and rank 0 makes it alone. So many ranks try steps first.
        steps_first = not (self.quadratic or self.rounds) and iterative == "conjugate" and self.wanted == "auto"
        if may_gather and not steps_first and self._has_gram and selection.members <= self.gram.capacity(selection):
            gram_price = costs.gram(selection, support, selection.unsent) if self.wanted == "auto" else -math.inf

        digits = max(-math.log10(max(needed, 10.0**-_MOST_DIGITS)), _FEWEST_DIGITS)
        if cheap_rounds:  # while the set keeps changing, the Gram matrix serves for few digits
            digits += min(churn, 1.0) * (_FEWEST_DIGITS - digits)
        if costs.prefer_gram(gram_price, iterative, selection, digits):
            self.rounds["gram"] += 1
            costs.record_gram()
            problem = self.newton.model(problem, fit, for_steps=False)
            share = _GRAM_FLOOR if problem.penalty.entrywise else 1.0
            best = self.gram.solve(selection, problem, floor=share * needed * problem.scale)
            if not self.quadratic:
                self.gram.forget()
            return best

        limit = max(int(min(_LONGEST_ROUND, gram_price) / step_price), _FEWEST_STEPS)
        reduction, problem = max(needed, unsettled, _DEEPEST), self.newton.model(problem, fit, for_steps=True)
        new = min(selection.violators, selection.unsent) if self.quadratic else selection.unsent
        upkeep = 0.0 if iterative == "sweeps" and self.quadratic else costs.gram(selection, support, new)
        if iterative == "sweeps":
            outcome = solve_by_sweeps(self.sums, problem, reduction, limit, costs.shuffles)
            self.rounds.update(sweeping=1, sweeps=outcome.steps)
        else:
            outcome = (self.conjugate if iterative == "conjugate" else self.accelerated).solve(
                problem, reduction, limit
            )
            self.rounds.update({iterative: 1, f"{iterative}_steps": outcome.steps})
        costs.record_steps(outcome.steps, step_price, outcome.reduction, upkeep)
        return outcome.y
