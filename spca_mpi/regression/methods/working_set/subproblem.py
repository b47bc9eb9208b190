"""The inner solvers of one problem, and each iteration's choice among them: which, and how far."""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spca_mpi.comm.transport import MAX_COUNT
from spca_mpi.comm.wire import Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.methods.base import Settings
from spca_mpi.regression.methods.working_set.correlation import describe
from spca_mpi.regression.methods.working_set.cost_model import Costs
from spca_mpi.regression.methods.working_set.entries import EntryProblem
from spca_mpi.regression.methods.working_set.inner import qr
from spca_mpi.regression.methods.working_set.inner.accelerated import AcceleratedSolver
from spca_mpi.regression.methods.working_set.inner.conjugate import ConjugateSolver
from spca_mpi.regression.methods.working_set.inner.gram import GramSolver
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem, Outcome
from spca_mpi.regression.methods.working_set.inner.sums import CompactImages, Images
from spca_mpi.regression.methods.working_set.inner.sweeps import solve_by_sweeps
from spca_mpi.regression.methods.working_set.newton import Newton, suits_entries
from spca_mpi.regression.methods.working_set.selection import Selection
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.terms.base import Fit

DEFAULTS: dict[str, Any] = {"root_budget": 2**30, "inner": "auto"}
INNER_SOLVERS = ("auto", "sweeps", "conjugate", "gram")

#: Steps in single precision gain no more than this in one iteration.
_DEEPEST = 3e-5
#: The Gram solver ignores violations below this share of those that it is meant to leave.
_GRAM_FLOOR = 0.1
#: The digits of accuracy over which the Gram matrix may pay for itself.
_FEWEST_DIGITS, _MOST_DIGITS = 2, 6
#: Nanoseconds of steps after which an iteration ends, so that time limits and signals are noticed; its fewest steps.
_LONGEST, _FEWEST_STEPS = 1e9, 10


class InnerSolvers:
    """Building one, and `solve`, are collective. `counts` has each solver's iterations and steps."""

    def __init__(self, problem: Problem, block: MatrixBlock, settings: Settings, wire: Wire) -> None:
        job, data, options = problem.job, problem.data, DEFAULTS | settings.tuning
        budget = checks.number("root_budget", options["root_budget"], zero=True)
        self.wanted = checks.choice("inner", options["inner"], INNER_SOLVERS)
        is_vector = data.penalty.is_l1 or suits_entries(data.form, data.loss)
        if not is_vector and self.wanted in ("sweeps", "conjugate"):
            raise InputError(f"the inner solver {self.wanted} takes no groups, bounds or several tasks; choose auto")
        self.problem, self.block, self.quadratic, self.counts = problem, block, data.loss.quadratic, Counter[str]()

        any_complex = data.b.dtype.kind == "c" and bool(job.group.spans(block.is_complex)[0].high)
        self.gram = GramSolver(job, block, min(budget, 8.0 * MAX_COUNT), any_complex)
        has_one_curvature = (self.quadratic or data.b.ndim == 1) and not data.loss.couples_rows
        self._has_gram = GramSolver.takes(data.penalty) and has_one_curvature and not (any_complex and block.sparse)
        self.sums = (CompactImages if settings.wire == "compact" and job.group.size > 1 else Images)(wire)
        self.accelerated, self.newton = AcceleratedSolver(wire), Newton(problem.first)
        if self.wanted == "sweeps" and not self.costs.has_sweeps:
            kind = "blocks of rows have" if data.by_rows else "this kind of matrix or loss has"
            raise InputError(f"{kind} no sweeps; choose another inner solver")

    @cached_property
    def costs(self) -> Costs:
        """Collective when it is first read."""
        data = self.problem.data
        tasks = None if data.penalty.is_l1 else data.tasks * data.b.itemsize // 8
        machine, design = describe(self.problem, self.block)
        if suits_entries(data.form, data.loss):
            return Costs(machine, replace(design, rows=design.rows * data.tasks, can_sweep=False))
        return Costs(machine, replace(design, can_sweep=design.can_sweep and not data.loss.couples_rows), tasks)

    @cached_property
    def conjugate(self) -> ConjugateSolver:
        return ConjugateSolver(self.sums, self.costs.correlated)

    def solve(
        self,
        selection: Selection,
        problem: InnerProblem,
        fit: Fit,
        support: int,
        error: float,
        tol: float,
        is_long: bool,
    ) -> Array:
        """The minimiser on the working set, as far as is needed to bring the `error` down to `tol`.

        `is_long` says that there are very long columns.
        """
        may_gather, costs = self.wanted in ("auto", "gram"), self.costs
        if is_long and may_gather and qr.affords(self.costs.rows, selection.size):
            self.counts["orthogonal"] += 1
            return qr.solve(self.problem.job.group, problem, fit.gradient)

        iterative = costs.iterative_solver(selection) if may_gather else self.wanted
        is_cheap = iterative == "sweeps" and not self.block.sparse
        churn = selection.violators / max(support, 1)
        unsettled = min(tuning.REDUCTION_A_VIOLATOR * churn, tuning.SHALLOWEST_REDUCTION)
        unsettled *= tuning.CHEAP_ITERATIONS if is_cheap else 1
        needed = self._needed_reduction(error, tol)
        if problem.concave or not problem.penalty.is_l1:  # then the Gram solver iterates too
            needed = max(needed, unsettled)

        digits = max(-math.log10(max(needed, 10.0**-_MOST_DIGITS)), _FEWEST_DIGITS)
        if is_cheap:  # while the set keeps changing, the Gram matrix serves for few digits
            digits += min(churn, 1.0) * (_FEWEST_DIGITS - digits)
        gram_price = self._gram_price(selection, support, iterative) if may_gather else math.inf
        if costs.prefer_gram(gram_price, iterative, selection, digits):
            return self._on_gram(selection, self.newton.model(problem, fit, for_steps=False), needed)

        step_price = costs.step(iterative, selection)
        limit = max(int(min(_LONGEST, gram_price) / step_price), _FEWEST_STEPS)
        model = self.newton.model(problem, fit, for_steps=True)
        outcome = self._by_steps(iterative, model, max(needed, unsettled, _DEEPEST), limit)
        new = min(selection.violators, selection.unsent) if self.quadratic else selection.unsent
        upkeep = 0.0 if iterative == "sweeps" and self.quadratic else costs.gram(selection, support, new)
        costs.record_steps(outcome.steps, step_price, outcome.reduction, upkeep)
        if isinstance(model, EntryProblem):
            best = np.zeros(problem.x.shape)
            best[model.places] = outcome.y
            return best
        return outcome.y

    def _needed_reduction(self, error: float, tol: float) -> float:
        """Of the violation. Both measures of error fall in proportion to it, once the support has settled."""
        needed = tuning.MARGIN * (tol / error if error > tol else 1)
        if self.quadratic:
            return needed
        return max(needed, min(tuning.NEWTON_SHARE * math.sqrt(error), tuning.NEWTON_REDUCTION))

    def _gram_price(self, selection: Selection, support: int, iterative: str) -> float:
        """Infinite where the Gram solver cannot serve, and minus that where the user has asked for it."""
        if not self._has_gram or selection.size > self.gram.capacity(selection.size, selection.entries):
            return math.inf
        if self.wanted == "gram":
            return -math.inf
        # Newton's Gram matrix serves one iteration, and rank 0 makes it alone. So many ranks try steps first.
        steps_first = not (self.quadratic or self.counts) and iterative == "conjugate"
        steps_first &= not self.problem.data.by_rows
        return math.inf if steps_first else self.costs.gram(selection, support, selection.unsent)

    def _on_gram(self, selection: Selection, problem: InnerProblem, reduction: float) -> Array:
        self.counts["gram"] += 1
        self.costs.record_gram()
        floor = (_GRAM_FLOOR if problem.penalty.is_l1 and not problem.concave else 1.0) * reduction * problem.scale
        best = self.gram.solve(problem, floor, self.gram.capacity(selection.size, selection.entries))
        if not self.quadratic:
            self.gram.forget()
        return best

    def _by_steps(self, solver: str, problem: InnerProblem, reduction: float, limit: int) -> Outcome:
        if solver == "sweeps":
            outcome = solve_by_sweeps(self.sums, problem, reduction, limit, self.costs.shuffles)
            self.counts.update(sweeping=1, sweeps=outcome.steps)
        else:
            outcome = (self.conjugate if solver == "conjugate" else self.accelerated).solve(problem, reduction, limit)
            self.counts.update({solver: 1, f"{solver}_steps": outcome.steps})
        return outcome
