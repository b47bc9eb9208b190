"""STELA's iteration, with a better approximate function.

The paper lets that function be any convex one with the right gradient. STELA's keeps the diagonal D of AᴴA. But each
iteration shows the centre a step s and the change y = AᴴA·s in the gradient, from which it keeps a model B (`memory`).
The best response (`response`) is

    Bx = argmin Re gᴴ(z − x) + (z − x)ᴴB(z − x)/2 + penalty(z)

over the candidates: the nonzero entries, and those whose gradient is near its threshold or past it. The exchanges,
the line search and the certificate are STELA's.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.methods.base import Settings
from spca_mpi.regression.methods.quasi_newton.memory import Memory
from spca_mpi.regression.methods.quasi_newton.response import respond
from spca_mpi.regression.methods.stela import Stela
from spca_mpi.regression.model.problem import Problem


class QuasiNewton(Stela, name="quasi-newton"):
    slope_from_gradient = True

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        super().__init__(problem, settings, x0)
        self.memory = Memory(self.wire, self.b.dtype)  # it outlives `aim`, which leaves AᴴA as it is
        self._last_step = 0.0

    @property
    def local(self) -> Block:
        return self.block

    def assess(self) -> Assessment:
        assessment = super().assess()
        if self._last_step and self.wire.decides and self.line.slope < 0 < self.line.curvature:
            columns, gamma = self.memory.columns, self._last_step
            self.memory.learn(
                step=gamma * self.delta[columns],
                change=self.g[columns] - self._last_gradient,
                curvature=gamma**2 * float(np.vdot(self.q, self.q).real),
                exact=-self.line.slope / self.line.curvature,
            )
        self._last_step = 0.0
        return assessment

    def best_response(self) -> Array:
        best = np.zeros_like(self.x)
        if self.wire.decides:
            columns = self.penalty.candidates(self.x, self.g, self.norms).nonzero()[0]
            self.memory.move_to(columns, self.norms[columns])
            self._last_gradient = self.g[columns]
            best[columns] = respond(self.memory, self.x[columns], self._last_gradient, self.penalty.at(columns))
        return best

    def update(self, gamma: float) -> bool:
        hopeful = super().update(gamma)
        self._last_step = gamma
        if gamma == 0 and self.memory.pairs:  # STELA's own step may still descend
            self.memory.forget()
            return not self.patience.spent
        return hopeful
