"""The weighted sum rate over subcarriers, as an iteration on the dual uplink.

The uplink decodes the users with the lowest weights first. With the `Levels` l in falling order,

    maximise Σ_n Σ_l drop_l · log det S_ln,    S_ln = I + Σ_{k at or above l} H_knᴴ Q_kn H_kn,    Σ tr Q_kn ≤ 1.

A user is in several of these terms. Its gradient is w_k G_k, where G_k = H_k S̄⁻¹ H_kᴴ and S̄⁻¹ is the mean of their
S⁻¹, weighted by the drops. Its approximate function is w_k times the one that it has in `capacity`, with this G_k. So
the best response water-fills as it does there, with each mode as wide as its user's weight. The line search is exact,
and the optimum is at most the objective + max_k w_k λmax(G_k) − Σ w_k tr(G_k Q_k).

=====  ========================================================================
S1.1   drop·S⁻¹, summed upwards
S1.2   the objective and its rounding, Σ w_k tr(G_k Q_k), and the largest w_k λmax(G_k)
S1.3   the floors and widths of the modes that could get power
S1.4   the water level
S2.1   Σ H_kᴴ B_k H_k, summed downwards
S2.2   one number for the slope, and one for each trial step
=====  ========================================================================
"""

import math
from collections import deque

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import Method
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Line, QuadraticLine, SmoothLine
from spca_mpi.runtime import memory
from spca_mpi.wireless.broadcast import weighted_kernels as kernels
from spca_mpi.wireless.broadcast.capacity import MOST_IDLE, SLOPE_ROUNDING, certified
from spca_mpi.wireless.broadcast.levels import Levels
from spca_mpi.wireless.broadcast.line import bend
from spca_mpi.wireless.broadcast.response import Response


class WeightedCapacity(Method):
    """This rank's users: channels H (subcarriers, users, receive, transmit), covariances Q, and weights.

    The largest weight of all ranks is 1, and stands for `unit`.
    """

    def __init__(self, wire: Wire, H: Array, Q: Array, weights: Array, unit: float) -> None:
        subcarriers, _, receive, transmit = H.shape
        self.wire, self.unit, self._shape = wire, unit, Q.shape
        self.H, self.Q = H.reshape(-1, receive, transmit), Q.reshape(-1, receive, receive)
        self.solution = Q
        self.levels = Levels(wire, weights, subcarriers)
        self.response = Response(wire, np.tile(weights, subcarriers), receive)
        self.G = np.zeros_like(self.Q)
        cells = (*self.levels.drops.shape, transmit)
        with wire.group.together():
            size = 16 * (4 * cells[0] + self.levels.added_here) * subcarriers * transmit**2
            memory.fits("a few matrices for each weight and subcarrier", size, "round the weights to 8 values")
        self._rates = np.zeros(cells)
        self._W, self._sums, self.change = np.zeros((3, *cells, transmit), complex)
        self._work, self._beside = np.empty((2, transmit, transmit), complex), np.empty(transmit)
        self.signal = self._signal_of("setup", self.Q, np.empty_like(self.change))
        self._highest, self._least_gap, self._idle = 0.0, math.inf, 0
        self._steps, self.ascent = deque([1 / wire.layout.total], maxlen=4), math.nan

    def assess(self) -> Assessment:
        now = self._certify(self.signal, self.Q, "S1.1", "S1.2")
        self._idle = 0 if now.objective > self._highest or now.error < self._least_gap else self._idle + 1
        self._highest, self._least_gap = max(self._highest, now.objective), min(self._least_gap, now.error)
        return now

    def direction(self) -> Line:
        response, drops, rates = self.response, self.levels.drops, self._rates
        base, height = response.fill(self.G, self.Q)
        self._signal_of("S2.1", response.best, self.change)
        kernels.line_rates(self.change, self.signal, drops, self._W, rates, self._work, self._beside)
        ascent = self._total(kernels.ascent(self.G, response.weights, 1 / (base + height), self.Q, response.best))
        self.ascent = self.unit * ascent
        if ascent < SLOPE_ROUNDING / (base + height):  # as in `Capacity`: go on with a recent, safe step
            return QuadraticLine(-min(self._steps), 1.0)
        return SmoothLine(
            -ascent,
            lambda gamma: self._total(kernels.shortfall(rates, drops, gamma)) - gamma * ascent,
            lambda gamma: self._total(gamma * bend(rates, drops, gamma)[0]) - ascent,
        )

    def update(self, gamma: float) -> bool:
        kernels.move(self.Q.ravel(), self.response.best.ravel(), gamma, 1 - gamma)
        kernels.move(self.signal.ravel(), self.change.ravel(), gamma, 1.0)
        self._steps.append(gamma)
        return gamma > 0 and self._idle <= MOST_IDLE

    def conclude(self, stop: Stop) -> Assessment:
        """Certify on fresh sums."""
        Q = self.response.only_served(self.Q) if stop == Stop.CONVERGED else self.Q
        self.solution = Q.reshape(self._shape)
        before = self.G.copy(), self._W.copy()
        final = self._certify(self._signal_of("certificate", Q, self.change), Q, "certificate", "certificate")
        self.G, self._W = before  # the iteration may go on from Q
        return final

    def state(self) -> dict[str, Array]:
        own = stored_form(self.Q.reshape(self._shape))
        return {"x": self.wire.group.gather("checkpoint", own, self.wire.layout.counts)}

    def _total(self, term: float) -> float:
        return float(self.wire.total("S2.2", np.array([term]))[0])

    def _signal_of(self, step: str, Q: Array, out: Array) -> Array:
        kernels.signals(self.H, Q, self.levels.of_users, out, self._work[0, 0])
        self.levels.sum_above(step, out)
        return out

    def _certify(self, signal: Array, Q: Array, of_matrices: str, of_numbers: str) -> Assessment:
        levels, response = self.levels, self.response
        objective, rounding = kernels.inverses(signal, levels.drops, self._W, self._sums)
        levels.sum_below(of_matrices, self._sums)
        used = kernels.gradients(self.H, Q, self._sums, levels.of_users, response.weights, self.G, self._work[0, 0])
        objective, used, rounding = self.wire.sum(of_numbers, np.array([objective, used, rounding])).tolist()
        top = self.wire.largest(of_numbers, response.steepest(self.G))
        return certified(self.unit * objective, self.unit * (max(top - used, 0) + rounding), self.ascent)


def stored_form(Q: Array) -> Array:
    """A copy of the covariances as checkpoints hold them: each user's, one subcarrier below the other."""
    subcarriers, users, receive, _ = Q.shape
    return Q.swapaxes(0, 1).copy().reshape(users, subcarriers * receive, receive)
