"""What every method shares: the held iterate, products with A over the wire, and the final certificate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import Method
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import StepRule
from spca_mpi.regression.links import Link
from spca_mpi.regression.model.certificate import Certifier
from spca_mpi.regression.model.long_columns import LongColumns
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.terms.base import Fit
from spca_mpi.regression.model.terms.squares import Residual
from spca_mpi.regression.rows import by_row

PAPER_STEPS = ("S1.1", "S1.2", "S2.1", "S2.2")
#: A fit with less than this share of the loss at x = 0 is saturated.
_SATURATED = 1e-3


@dataclass(frozen=True)
class Settings:
    """A method's options. `tuning` holds those that only this method has."""

    stop: str
    tol: float
    rule: StepRule
    wire: str
    tuning: dict[str, Any]


class LassoMethod(Method):
    """A method at the iterate `x` (held: see `comm.wire`), with `r` = Ãx − b̃ and the data term `fit` there.

    Call `aim` before the loop, and again to go on from the solution to another μ or b.
    """

    by_name: ClassVar[dict[str, type["LassoMethod"]]] = {}

    default_topology: ClassVar[str] = "central"
    default_max_iter: ClassVar[int] = 100_000
    steps: ClassVar[tuple[str, ...]] = PAPER_STEPS
    tuning: ClassVar[tuple[str, ...]] = ()  #: the options that it takes beyond the common ones
    defaults: ClassVar[dict[str, Any]] = {}  #: of some of them. `Settings.tuning` leaves out those that have theirs
    wires: ClassVar[tuple[str, ...]] = ("exact",)
    searches: ClassVar[bool] = False  #: whether the user's step rule applies
    general: ClassVar[bool] = False  #: whether it takes every loss and every penalty
    handles_complex: ClassVar[bool] = True
    handles_operators: ClassVar[bool] = True  #: whether products with A are all that it needs
    sweeps: ClassVar[bool] = False  #: whether it runs coordinate descent
    refits: ClassVar[bool] = False  #: whether each of its iterates has the unpenalised columns refitted
    #: Whether it makes the paper's four exchanges, so that their bytes can be predicted.
    follows_paper: ClassVar[bool] = False

    penalty: Penalty
    fit: Fit
    g: Array

    def __init_subclass__(cls, name: str | None = None) -> None:
        """``class Stela(LassoMethod, name="stela")`` makes a method known to the functions and the commands."""
        if name:
            cls.by_name[name] = cls

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None, wire: Wire | None = None) -> None:
        self.problem, self.block, self.b = problem, problem.block, problem.b
        self.settings, self.rule, self.tol = settings, settings.rule, settings.tol
        self.wire = wire = wire or problem.job.wire
        self.norms = wire.gather("setup", problem.norms)
        self.link = Link(wire)
        self.certifier = Certifier(problem, wire, self.norms, settings.stop, self.refits)
        self._penalty_at = problem.held_penalties(wire)
        #: The data term at a held r. A rank that holds none only needs a buffer for S1.1.
        self.fit_at: Callable[[Array], Fit] = problem.term.at if wire.decides else Residual

        if x0 is None and not (problem.free or problem.excludes_zero):
            self.x_local, self.r = problem.start, -self.b
            self.x = np.zeros((len(self.norms), *self.b.shape[1:]), self.b.dtype)
        else:
            x0 = problem.start if x0 is None else np.where(by_row(problem.norms > 0, x0), x0, 0).astype(self.b.dtype)
            self.x_local = problem.data.form.feasible(x0)
            self.x = wire.gather("setup", self.x_local).copy()
            self.r = wire.sum("setup", self.block.matvec(self.x_local)) - self.b
            if not (problem.data.loss.quadratic or problem.excludes_zero):
                (share,) = wire.decide("setup", 1, lambda: [problem.term.usable_share(self.r)])
                self.x_local, self.x, self.r = share * self.x_local, share * self.x, share * self.r
        #: The point to return and its residual; `x_local` is this rank's block of it.
        self.solution, self.residual = self.x, self.r

    def aim(self, mu: float, b: Array | None = None) -> None:
        """Start on the problem with this μ (and right-hand side), from the last solution."""
        self.mu, self.ridge, self.penalty = mu, self.problem.model.ridge_at(mu), self._penalty_at(mu)
        self.x, self.r = self.solution, self.residual
        if b is None:
            self.certifier.long = LongColumns.at(self.problem, self.wire, mu, self.certifier.long)
        else:
            self.r, self.b = self.r + (self.b - b), b
        self._least_objective, self._best_x = math.inf, self.x

    def gradient(self, r: Array, down: str = "S1.1", up: str = "S1.2") -> Array:
        """Aᴴr, held."""
        return self.wire.gather(up, self.block.rmatvec(self.wire.broadcast(down, r)))

    def image(self, held: Array, down: str = "S2.1", up: str = "S2.2") -> Array:
        """A times a held vector."""
        return self.wire.sum(up, self.block.matvec(self.wire.scatter(down, held)))

    def assess(self) -> Assessment:
        self.fit = self.fit_at(self.r)
        self.g = self.gradient(self.fit.gradient)
        return self.certify()

    def certify(self, hidden_misfit: float = 0.0, columns: Array | None = None) -> Assessment:
        """Assess x from its gradient `g`, and remember it if it is the best so far.

        `hidden_misfit` is a link's, and `columns` are as `Certifier.assess` takes them.
        """
        assessment = self.certifier.assess(self.x, self.g, self.fit, self.penalty, columns)
        assessment.objective += hidden_misfit
        if assessment.objective <= self._least_objective:  # iterates are replaced, never changed in place
            self._least_objective, self._best_x = assessment.objective, self.x
        return assessment

    def conclude(self, stop: Stop) -> Assessment | None:
        """Certify the point to return on a fresh residual.

        A step below 1 only shrinks an entry whose best response is zero, so a converged point gets those
        zeros first. A run that was cut off returns its best iterate.
        """
        x = self.x
        if stop == Stop.CONVERGED:
            x = self.without_loose_entries()
        elif stop in (Stop.MAX_TIME, Stop.INTERRUPTED, Stop.DIVERGED):
            x = self._best_x
        x = self.penalty.form.feasible(x) if self.penalty.form.bounds is not None else x  # a step may round past one
        self.solution, self.x_local = x, self.wire.scatter("certificate", x)
        self.residual = self.link.fresh_residual(self.block.matvec(self.x_local), self.b)
        self.fit = self.fit_at(self.residual)
        slopes = self.fit.gradient
        if not self.problem.data.loss.quadratic:
            slopes = self.wire.broadcast("certificate", slopes.copy())
        g = self.wire.gather("certificate", self.final_gradient(slopes))
        return self.certifier.assess(x, g, self.fit, self.penalty)

    def without_loose_entries(self) -> Array:
        """x, at zero or at a bound wherever its best response is."""
        return self.penalty.settled(self.x, self.penalty.best_response(self.x, self.g, self.fit.metric(self.norms)))

    def final_gradient(self, slopes: Array) -> Array:
        """This rank's block of the gradient at the point to return, from ∇f there."""
        return self.block.rmatvec(slopes)

    def completed(self, step: str) -> tuple[Array, Any]:
        """`Problem.completed`, for the point to return."""
        return self.problem.completed(self.x_local, self.fit, self.wire, step)

    def is_saturated(self) -> bool:
        """Whether the point to return has all but no loss, under a penalty that lets it grow freely. Collective."""
        if not self.problem.data.form.concave or self.problem.data.loss.quadratic:
            return False
        (is_so,) = self.wire.decide("result", 1, lambda: [self.fit.value < _SATURATED * self.problem.first.value])
        return bool(is_so)

    def state(self) -> dict[str, Array]:
        return {"x": self.problem.data.order.outward(self.wire.whole("checkpoint", self.x))}

    def details(self) -> dict[str, Any]:
        """What this method adds to the result."""
        return {}
