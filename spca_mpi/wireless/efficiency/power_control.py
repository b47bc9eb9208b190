"""Energy efficiency, as an iteration on the users' powers.

    maximise Σ r_k(p) / (P_c + Σ p_k),    r_k = log(1 + w_kk p_k / (I_k + φ_k p_k)),    I_k = σ_k² + Σ_{j≠k} w_kj p_j.

User k keeps its own rate and the ratio, and linearises the others' rates with the price π_k = Σ_{j≠k} ∂r_j/∂p_k.
That function is pseudo-concave, and Dinkelbach's method maximises it in closed-form steps: for a ratio λ, with
c = λ − π, w = w_kk and h = w/(cI) − 1,

    p = 2·I·h / (2φ + w + √((2φ + w)² + 4φ(φ + w)h)),    clipped to the bounds.

====  ===========================================================================
S1    the sum over ranks of the sum rate and its gradient (K + 1 numbers)
S2.1  the best responses, joined (K numbers)
S2.2  the change in the sum rate (one number for each trial of the line search)
====  ===========================================================================
"""

from dataclasses import dataclass

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import Method, Progress
from spca_mpi.core.monitor import Assessment
from spca_mpi.core.steps import Line, SmoothLine
from spca_mpi.core.streaming import count_pass
from spca_mpi.wireless.efficiency import kernels

STEPS = ("S1", "S2.1", "S2.2")
#: A loud user keeps this share of its power in one step. After a deeper cut, the sums along the line are rounding.
_DEEPEST_CUT = 1e-8


@dataclass(frozen=True)
class Network:
    """This rank's users, who are `mine` of all. The bounds are those of all users."""

    cross: Array  #: (K_p, K): their rows of w, with the own gains set to zero
    gain: Array
    phi: Array
    noise: Array
    circuit_power: float
    p_min: Array
    p_max: Array
    mine: slice
    quiet: float  #: a power that is below the circuit's, and reaches no receiver above its noise


class PowerControl(Method):
    """Every rank knows all powers `p`, and its own users' interference."""

    def __init__(self, wire: Wire, network: Network, p: Array, deadline: float) -> None:
        self.wire, self.network, self.p, self.deadline = wire, network, p, deadline
        self.progress = Progress()
        self.interference = network.noise + network.cross @ p

    def assess(self) -> Assessment:
        net, sums = self.network, np.zeros(len(self.p) + 1)
        count_pass(net.cross.nbytes)
        kernels.rates(net.cross, net.gain, net.phi, self.interference, self.p, net.mine.start, sums)
        self.wire.total("S1", sums)
        self.rate_gradient, self.rate = sums[:-1], float(sums[-1])
        self.total, error, projected = kernels.stationarity(
            self.p, self.rate_gradient, self.rate, net.circuit_power, net.p_min, net.p_max
        )
        measures = {"stationarity": error, "projected_gradient": projected, "sum_rate": self.rate}
        self.progress.record(-self.rate / self.total, error)
        return Assessment(self.rate / self.total, error, measures)

    def direction(self) -> Line:
        net, mine = self.network, self.network.mine
        own, lowest = np.empty(len(net.gain)), _DEEPEST_CUT * self.p[mine]
        lowest = np.maximum(net.p_min[mine], np.where(lowest > net.quiet, lowest, 0.0))
        kernels.dinkelbach(
            net.gain,
            net.phi,
            self.interference,
            self.p[mine],
            self.rate_gradient[mine],
            self.rate,
            self.total,
            lowest,
            net.p_max[mine],
            own,
        )
        self.best = self.wire.join("S2.1", own)
        self.delta = self.best - self.p
        count_pass(net.cross.nbytes)
        self.more_interference = net.cross @ self.delta
        extra = float(self.delta.sum())
        along = (net.gain, net.phi, self.interference, self.more_interference, self.p[mine], self.delta[mine])

        def change(gamma: float) -> float:
            (gained,) = self.wire.total("S2.2", np.array(kernels.along(*along, gamma)[:1])).tolist()
            return (self.rate / self.total * gamma * extra - gained) / (self.total + gamma * extra)

        def derivative(gamma: float) -> float:
            gained, rising = self.wire.total("S2.2", np.array(kernels.along(*along, gamma))).tolist()
            total = self.total + gamma * extra
            return ((self.rate + gained) / total * extra - rising) / total

        slope = (self.rate / self.total * extra - float(self.rate_gradient @ self.delta)) / self.total
        return SmoothLine(slope, change, derivative)

    def update(self, gamma: float) -> bool:
        net, before = self.network, self.p
        self.p = self.best if gamma == 1 else np.minimum(np.maximum(before + gamma * self.delta, net.p_min), net.p_max)
        count_pass(net.cross.nbytes)
        self.interference = net.noise + net.cross @ self.p
        return self.progress.goes_on(before, self.p)

    def state(self) -> dict[str, Array]:
        return {"x": self.p}

    def user_rates(self) -> Array:
        net, p = self.network, self.p[self.network.mine]
        return np.log1p(net.gain * p / (self.interference + net.phi * p))
