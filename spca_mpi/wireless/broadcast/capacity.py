"""Sum capacity of the MIMO broadcast channel, as an iteration on the dual uplink.

    maximise log det S,    S = I + Σ H_kᴴ Q_k H_k,    Q_k ⪰ 0,    Σ tr Q_k ≤ 1,

with the power budget folded into H.

The best response water-fills all users at one level. Along a direction the objective changes by
Σ log(1 + γλ_i), with λ the eigenvalues of S⁻¹ΔS, so one small decomposition serves the whole line search. By
concavity the capacity is at most log det S + max_k λmax(G_k) − Σ tr(G_k Q_k), with G_k = H_k S⁻¹ H_kᴴ.

=====  ===============  ===============================================================
S1.1   central → local  S − I
S1.2   local → central  the rank's largest λmax(G_k)
S1.3   local → central  the floors of the modes that could get power (a count, then them)
S1.4   central → local  the water level
S2.1   local → central  Σ H_kᴴ B_k H_k
S2.2   central → local  γ
=====  ===============  ===============================================================
"""

import math
from collections import deque
from functools import partial

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import Method
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Line, QuadraticLine
from spca_mpi.runtime.threads import Team
from spca_mpi.wireless.broadcast import water_filling
from spca_mpi.wireless.broadcast.line import LogDetLine, WholeStep
from spca_mpi.wireless.broadcast.products import hermitian_product, product, triangular_product
from spca_mpi.wireless.broadcast.response import Response
from spca_mpi.wireless.broadcast.whitening import Whitening, whiten

STEPS = ("S1.1", "S1.2", "S1.3", "S1.4", "S2.1", "S2.2")
#: So many iterations without progress end a run that has only rounding left.
MOST_IDLE = 100
#: A slope below this share of tr(I − S⁻¹) is rounding.
SLOPE_ROUNDING = 2e-14
#: From so many transmit antennas, and after so long a step, a whole one is tried before any eigenvalues are found.
_MANY_ANTENNAS, _NEARLY_WHOLE = 32, 0.99


class Capacity(Method):
    """This rank's users: channels H (users, receive, transmit) and uplink covariances Q."""

    whitening: Whitening

    def __init__(self, wire: Wire, team: Team, H: Array, Q: Array) -> None:
        self.wire, self.team, self.H = wire, team, H
        self._channels = H.reshape(-1, H.shape[2])  # the rows of all users
        self.Q = self.solution = Q
        users, receive, _ = H.shape
        self.signal = self._signal_of("setup", Q)  #: S − I, known where decisions are made
        self.response = Response(wire, np.ones(users), receive, weighted=False)
        self.G, self._rows = np.zeros((users, receive, receive), complex), np.empty_like(self._channels)
        self._steps, self._least_gap, self._idle = deque([1 / wire.layout.total], maxlen=4), math.inf, 0
        self._ahead: Whitening | None = None  # at γ = 1, if that was tried
        self._nearly_whole = _NEARLY_WHOLE
        self.ascent = math.nan  #: the paper's error Re tr(∇f·(BQ − Q)) at the last iterate that had a direction

    def assess(self) -> Assessment:
        now = self._certify(self.signal, "S1.1", "S1.2", self._ahead)
        self._idle = 0 if now.error < self._least_gap else self._idle + 1
        self._least_gap = min(self._least_gap, now.error)
        return now

    def direction(self) -> Line:
        self.change = self.wire.sum("S2.1", self.respond()) - self.signal
        if not self.wire.decides:
            return QuadraticLine(0.0, 0.0)
        self._ahead = None
        if self._steps[-1] >= self._nearly_whole and len(self.change) >= _MANY_ANTENNAS and self._is_whole_step():
            return WholeStep(partial(self.whitening.eigenvalues, self.change), -self.ascent)
        rates = self.whitening.eigenvalues(self.change)
        self.ascent = sum(rates.tolist())
        self.in_rounding = self.ascent < SLOPE_ROUNDING * self.whitening.used
        if self.in_rounding:  # the slope is noise before the certificate is: go on with a recent, safe step
            return QuadraticLine(-min(self._steps), 1.0)
        return LogDetLine(rates, -self.ascent)

    def _is_whole_step(self) -> bool:
        """Whether the rate still rises at γ = 1. That takes the whitening there, which the next iteration needs too."""
        if self.whitening.factor is None:
            return False
        self._nearly_whole = 1.0  # steps that stay just short of it would each cost a trial
        self._ahead, self.ascent = whiten(self.signal + self.change), self.whitening.trace(self.change)
        self.in_rounding = self.ascent < SLOPE_ROUNDING * self.whitening.used
        return not self.in_rounding and self._ahead.factor is not None and self._ahead.trace(self.change) >= 0

    def respond(self) -> Array:
        """Find the best response, and return this rank's part of its signal Σ H_kᴴ B_k H_k."""
        response, rows = self.response, self._rows
        base, height = response.fill(self.G, self.Q)
        count = water_filling.streams(self.H, response.floors, response.vectors, base, height, rows)
        return hermitian_product(self.team, rows[:count], rows[:count])

    def update(self, gamma: float) -> bool:
        (gamma,) = self.wire.decide("S2.2", 1, lambda: [gamma])
        best = self.response.best
        self.Q = best.copy() if gamma == 1 else self.Q + gamma * (best - self.Q)
        self.signal = self.signal + gamma * self.change
        self._ahead = self._ahead if gamma == 1 else None
        self._steps.append(gamma)
        return gamma > 0 and not (self.wire.decides and self.in_rounding and self._idle > MOST_IDLE)

    def conclude(self, stop: Stop) -> Assessment:
        """Certify on a fresh S."""
        self.solution = self.response.only_served(self.Q) if stop == Stop.CONVERGED else self.Q
        before = self.G.copy(), self.whitening
        final = self._certify(self._signal_of("certificate", self.solution), "certificate", "certificate")
        self.G, self.whitening = before  # the iteration may go on from Q
        return final

    def state(self) -> dict[str, Array]:
        return {"x": self.wire.group.gather("checkpoint", self.Q, self.wire.layout.counts)}

    def _signal_of(self, step: str, Q: Array) -> Array:
        return self.wire.sum(
            step, hermitian_product(self.team, self._channels, (Q @ self.H).reshape(self._channels.shape))
        )

    def _certify(self, signal: Array, down: str, up: str, known: Whitening | None = None) -> Assessment:
        signal = self.wire.broadcast(down, signal)
        self.whitening = whitening = known or whiten(signal)
        multiply = product if whitening.factor is None else triangular_product
        water_filling.gradients(multiply(self.team, self._channels, whitening.W, self._rows), self.G)
        top = self.wire.largest(up, self.response.steepest(self.G))
        return certified(whitening.rate, top - whitening.used, self.ascent)


def certified(rate: float, slack: float, ascent: float) -> Assessment:
    """Of a point that is at most `slack` below the optimum."""
    slack = max(slack, 0.0)
    gap = slack / rate if rate else math.inf if slack else 0.0
    return Assessment(rate, gap, {"gap": gap, "upper_bound": rate + slack, "ascent": ascent})
