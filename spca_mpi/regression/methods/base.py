"""What every LASSO method shares: the held iterate, products with A over the wire, and the final certificate."""

import math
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
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.stiff import StiffColumns

PAPER_STEPS = ("S1.1", "S1.2", "S2.1", "S2.2")


@dataclass(frozen=True)
class Settings:
    """A method's options. `tuning` holds those that only this method has."""

    stop: str
    tol: float
    rule: StepRule
    wire: str
    tuning: dict[str, Any]


class LassoMethod(Method):
    """A method at the iterate `x` (held: see `comm.wire`), with the residual `r` = Ax − b.

    Call `aim` before the loop, and again to go on from the solution to another μ or b.
    """

    by_name: ClassVar[dict[str, type["LassoMethod"]]] = {}

    default_topology: ClassVar[str] = "central"
    default_max_iter: ClassVar[int] = 100_000
    steps: ClassVar[tuple[str, ...]] = PAPER_STEPS
    tuning: ClassVar[tuple[str, ...]] = ()  #: the options that it takes beyond the common ones
    wires: ClassVar[tuple[str, ...]] = ("exact",)
    searches: ClassVar[bool] = False  #: whether the user's step rule applies
    handles_complex: ClassVar[bool] = True
    handles_operators: ClassVar[bool] = True  #: whether products with A are all that it needs
    sweeps: ClassVar[bool] = False  #: whether it runs coordinate descent
    #: Whether it makes the paper's four exchanges, so that their bytes can be predicted.
    follows_paper: ClassVar[bool] = False

    penalty: Penalty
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
        self.certifier = Certifier(problem, wire, self.norms, settings.stop)
        self._weights = [np.broadcast_to(1.0, len(self.norms))] * 2
        if problem.weighted:
            self._weights = [wire.gather("setup", part) for part in (problem.l1_weights, problem.l2_weights)]

        if x0 is None and not problem.free:
            self.x_local, self.x, self.r = problem.start, np.zeros(len(self.norms), self.b.dtype), -self.b
        else:
            x0 = problem.start if x0 is None else np.where(problem.norms > 0, x0, 0).astype(self.b.dtype)
            self.x_local = np.maximum(x0, 0) if problem.model.positive else x0
            self.x = wire.gather("setup", self.x_local).copy()
            self.r = wire.sum("setup", self.block.matvec(self.x_local)) - self.b
        #: The point to return and its residual; `x_local` is this rank's block of it.
        self.solution, self.residual = self.x, self.r

    def aim(self, mu: float, b: Array | None = None) -> None:
        """Start on the problem with this μ (and right-hand side), from the last solution."""
        model = self.problem.model
        self.mu, self.ridge = mu, model.ridge_at(mu)
        l1_weights, l2_weights = self._weights
        l2 = self.ridge * l2_weights if self.ridge else np.zeros(len(self.norms))  # untouched zeros take no memory
        self.penalty = L1(mu * l1_weights, l2, bool(model.positive))
        self.x, self.r = self.solution, self.residual
        if b is None:
            self.certifier.stiff = StiffColumns.at(self.problem, self.wire, mu, self.certifier.stiff)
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
        self.g = self.gradient(self.r)
        return self.certify()

    def certify(self, hidden_misfit: float = 0.0, columns: Array | None = None) -> Assessment:
        """Assess x from its gradient `g`, and remember it if it is the best so far.

        `hidden_misfit` is a link's, and `columns` are as `Certifier.assess` takes them.
        """
        assessment = self.certifier.assess(self.x, self.g, self.r, self.penalty, columns)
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
            x = np.where(self.penalty.best_response(x, self.g, self.norms) == 0, 0, x)
        elif stop in (Stop.MAX_TIME, Stop.INTERRUPTED, Stop.DIVERGED):
            x = self._best_x
        self.solution, self.x_local = x, self.wire.scatter("certificate", x)
        self.residual = self.link.fresh_residual(self.block.matvec(self.x_local), self.b)
        g = self.wire.gather("certificate", self.final_gradient())
        return self.certifier.assess(x, g, self.residual, self.penalty)

    def final_gradient(self) -> Array:
        """This rank's block of the gradient at the point to return."""
        return self.block.rmatvec(self.residual)

    def state(self) -> dict[str, Array]:
        return {"x": self.wire.whole("checkpoint", self.x)}

    def details(self) -> dict[str, Any]:
        """What this method adds to the result."""
        return {}
