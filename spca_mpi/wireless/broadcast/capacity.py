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
from spca_mpi.wireless.broadcast.whitening import Whitening, whiten

STEPS = ("S1.1", "S1.2", "S1.3", "S1.4", "S2.1", "S2.2")
#: A slope below this share of tr(I − S⁻¹) is rounding.
_ROUNDING = 2e-14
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
        self.served = np.zeros(users, bool)
        self.G, self.best = np.zeros((2, users, receive, receive), complex)
        self._vectors = np.tile(np.eye(receive, dtype=complex), (users, 1, 1))
        self._floors = np.empty(users * receive)
        self._rows, self._work = np.empty_like(self._channels), np.empty((2, receive, receive), complex)
        self._steps, self._least_gap, self._idle = deque([1 / wire.layout.total], maxlen=4), math.inf, 0
        self._height = 1.0  # of the water above the lowest floor, last time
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
        self.in_rounding = self.ascent < _ROUNDING * self.whitening.used
        if self.in_rounding:  # the slope is noise before the certificate is: go on with a recent, safe step
            return QuadraticLine(-min(self._steps), 1.0)
        return LogDetLine(rates, -self.ascent)

    def _is_whole_step(self) -> bool:
        """Whether the rate still rises at γ = 1. That takes the whitening there, which the next iteration needs too."""
        if self.whitening.factor is None:
            return False
        self._nearly_whole = 1.0  # steps that stay just short of it would each cost a trial
        self._ahead, self.ascent = whiten(self.signal + self.change), self.whitening.trace(self.change)
        self.in_rounding = self.ascent < _ROUNDING * self.whitening.used
        return not self.in_rounding and self._ahead.factor is not None and self._ahead.trace(self.change) >= 0

    def respond(self) -> Array:
        """Set `best` to the best response, and return this rank's part of its signal Σ H_kᴴ B_k H_k."""
        floors = self._floors
        water_filling.find_modes(self.G, self.Q, self.served, floors, self._vectors, self._work)
        base, height = self.level(floors[floors < water_filling.DRY])
        count = water_filling.fill(self.H, floors, self._vectors, base, height, self.served, self.best, self._rows)
        return hermitian_product(self.team, self._rows[:count], self._rows[:count])

    def level(self, floors: Array) -> list[float]:
        """The water level over the modes of all ranks, as (lowest floor, height above it)."""
        if not self.wire.centred:
            return self._level_by_sums(floors)
        floors = self.wire.group.collect("S1.3", floors)
        return self.wire.decide("S1.4", 2, lambda: water_filling.water_level(floors))

    def _level_by_sums(self, floors: Array) -> list[float]:
        """`level` without a centre, where sending every rank's floors to every other would cost R² numbers.

        Sharing the power among any modes gives a level at or above the true one, and each further pass drops those
        that it leaves dry. The first takes the modes under the last height, so that two passes are usually enough.
        """
        base = -self.wire.largest("S1.3", -floors.min(initial=water_filling.DRY))
        steps, height = floors - base, self._height
        before, rising = 0.0, True  # only the second pass can find more modes than the one before
        while True:
            wet = steps[steps < height]
            count, total = self.wire.pooled("S1.3", [len(wet), wet.sum()])
            if count in (0, before) or (count > before and not rising):
                self._height = height
                return [base, height]
            height = (1 + total) / count
            before, rising = count, before == 0

    def update(self, gamma: float) -> bool:
        (gamma,) = self.wire.decide("S2.2", 1, lambda: [gamma])
        self.Q = self.best.copy() if gamma == 1 else self.Q + gamma * (self.best - self.Q)
        self.signal = self.signal + gamma * self.change
        self._ahead = self._ahead if gamma == 1 else None
        self._steps.append(gamma)
        return gamma > 0 and not (self.wire.decides and self.in_rounding and self._idle > 100)

    def conclude(self, stop: Stop) -> Assessment:
        """Certify on a fresh S. At convergence, what is left with unserved users goes to the served ones."""
        self.solution = self.Q
        if stop == Stop.CONVERGED:
            kept = self.Q * self.served[:, None, None]
            (total,) = self.wire.total("certificate", np.array([np.einsum("kii->", kept).real]))
            if total > 0.999:
                self.solution = kept * (1 / total)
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
        rate, rows = whitening.rate, multiply(self.team, self._channels, whitening.W, self._rows)
        top = self.wire.largest(up, water_filling.gradients(rows, self.served, self.G, self._work))
        slack = max(top - whitening.used, 0.0)
        gap = slack / rate if rate else math.inf if slack else 0.0
        return Assessment(rate, gap, {"gap": gap, "upper_bound": rate + slack, "ascent": self.ascent})
