"""STELA's iteration, with a better approximate function.

The paper lets that function be any convex one with the right gradient. STELA's keeps the diagonal D of AᴴA. But each
iteration shows the centre a step s and the change y = AᴴA·s in the gradient, from which it keeps a model B (`memory`).
The best response (`response`) is

    Bx = argmin Re gᴴ(z − x) + (z − x)ᴴB(z − x)/2 + penalty(z)

over the candidates: the nonzero entries, and those whose gradient is near its threshold or past it. The exchanges,
the line search and the certificate are STELA's.
"""

import math

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment
from spca_mpi.core.steps import Line
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.methods.base import Settings
from spca_mpi.regression.methods.quasi_newton.memory import Memory
from spca_mpi.regression.methods.quasi_newton.response import respond
from spca_mpi.regression.methods.stela import Stela
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.rows import product


class QuasiNewton(Stela, name="quasi-newton"):
    """Past one look at the gradient, the centre works on the `candidates` alone, and `delta` covers only those."""

    slope_from_gradient = True

    def __init__(self, problem: Problem, settings: Settings, x0: Array | None) -> None:
        super().__init__(problem, settings, x0)
        self.memory = Memory(self.wire, self.b.dtype, self.b[:1].size)  # it outlives `aim`, which leaves AᴴA as it is
        self._entries = self.wire.sum("setup", np.array([self.block.entries(self.block.all_columns)]))[0]
        self._steps, self._last_step = 0, 0.0
        self._known = (problem.first.gradient, -problem.correlation)  # a ∇f, and this rank's block of Aᴴ∇f
        self._metric = problem.first.metric(self.norms)

    @property
    def local(self) -> Block:
        return self.block

    def assess(self) -> Assessment:
        self.fit = self.fit_at(self.r)
        r, (known_r, known_g) = self.link.send_residual(self.fit.gradient), self._known  # S1.1
        self.g = self.link.gather_gradient(known_g if np.array_equal(r, known_r) else self.block.rmatvec(r))  # S1.2
        if self._last_step and self.wire.decides:
            self._learn(self._last_step)
        self._last_step = 0.0

        self.candidates, worst = self.penalty.candidates(self.x, self.g, self.norms)
        share = tuning.QUASI_NEWTON_ADMISSION * self.wire.pooled("model", [worst], "max")[0]
        if share > tuning.NEAR:
            self.candidates, _ = self.penalty.candidates(self.x, self.g, self.norms, share)
        self.now = self.certify(self.link.hidden_misfit(), self.candidates if share <= 1 else None)
        return self.now

    def direction(self) -> Line:
        columns = self.candidates
        best = x = self.x[columns]
        g, penalty = self.g[columns], self.penalty.at(columns)
        if self.wire.decides:
            self.memory.move_to(columns, self._metric[columns], self._pairs_worth_keeping())
            best = respond(self.memory, x, g, penalty)
        best = self.link.reachable(x, best, columns)
        self.delta, self._last_gradient, self._last_fit = best - x, g, self.fit
        slope, curvature = penalty.along(x, best)

        delta = np.zeros(self.x.shape, self.x.dtype)
        delta[columns] = self.delta
        return self.line_along(delta, slope + product(g, self.delta), curvature)  # S2.1 to S2.4

    def update(self, gamma: float) -> bool:
        self.x = self.x.copy()
        self.x[self.candidates] += gamma * self.delta  # S3.1
        self.r = self.link.advance(self.r, gamma, self.q)  # S3.2
        self._steps, self._last_step = self._steps + 1, gamma
        if gamma == 0:  # STELA's own step may still descend
            self.memory.forget()
        return self.progresses(gamma)

    def final_gradient(self, slopes: Array) -> Array:
        """It is kept, since the next point of a path starts there."""
        g_p = super().final_gradient(slopes)
        self._known = (slopes.copy(), g_p)
        return g_p

    def _learn(self, gamma: float) -> None:
        if self.line.slope < 0:
            bend = self.line.secant(gamma)
            self.memory.learn(
                step=gamma * self.delta,
                change=self.g[self.candidates] - self._last_gradient,
                curvature=self.fit.secant(self._last_fit, gamma, self.q),
                exact=-self.line.slope / bend if bend > 0 else math.inf,
            )

    def _pairs_worth_keeping(self) -> int:
        """Few, where products with A are cheap beside the centre's work and the run is short."""
        cheap = self._entries / (tuning.ENTRIES_A_PAIR * max(self.now.measures["nonzeros"], 1))
        return int(min(max(cheap, self._steps / tuning.STEPS_A_PAIR, tuning.FEWEST_PAIRS), tuning.MOST_PAIRS))
