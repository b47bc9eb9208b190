"""One solve on a small matrix, on the common loop."""

import math
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Line, QuadraticLine, StepRule
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.stalling import StallDetector
from spca_mpi.regression.methods.working_set.compiled.workspace import Workspace
from spca_mpi.regression.methods.working_set.outer import IDLE_ITERATIONS
from spca_mpi.regression.methods.working_set.subproblem import DEFAULTS
from spca_mpi.regression.model.problem import Problem


class CompiledWorkingSet(LassoMethod):
    """The kernels take the steps themselves: each `assess` but the first begins with one."""

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        self.problem, self.wire, self.tol, self.rule = problem, problem.job.wire, settings.tol, StepRule()
        self.space, self.fit = Workspace.on_rows(problem), problem.first
        self.x = self.x_local = self.solution = self.space.state.x
        if x0 is not None:
            self.x[:] = np.where(problem.norms > 0, problem.data.form.feasible(x0), 0)
        self.stall, self.iterations = StallDetector(IDLE_ITERATIONS), 0
        self.now, self._least = Assessment(math.inf, math.inf), math.inf

    def aim(self, mu: float, b: Array | None = None) -> None:
        self.mu, self.ridge = float(mu), self.problem.model.ridge_at(mu)

    def assess(self) -> Assessment:
        objective, gap, kkt, nonzeros, _ = self.space.turn(self.mu, self.ridge, self.tol)
        self._descent = self._least - objective  # from the least, so that rounding's ups and downs are no progress
        self._least = min(self._least, objective)
        self.now = Assessment(objective, gap, {"gap": gap, "kkt": kkt, "nonzeros": int(nonzeros)})
        return self.now

    def direction(self) -> Line:
        return QuadraticLine(0.0, 0.0)

    def update(self, gamma: float) -> bool:
        self.iterations += 1
        self.stall.count(self.now, self._descent)
        return not self.stall.has_stalled

    def conclude(self, stop: Stop) -> None:
        """x has been certified on a fresh residual."""

    def completed(self, step: str) -> tuple[Array, Any]:
        return super().completed(step) if self.space.rows is None else (self.x, self.space.rows.constant[0])

    def state(self) -> dict[str, Array]:
        return {"x": self.x.copy()}

    def details(self) -> dict[str, Any]:
        return {
            "inner_rounds": {"gram": self.iterations} if self.iterations else {},
            "root_budget": float(DEFAULTS["root_budget"]),
        }
