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
from spca_mpi.core.loop import Method
from spca_mpi.core.monitor import Assessment
from spca_mpi.core.steps import Line, SmoothLine
from spca_mpi.runtime.jit import kernel

STEPS = ("S1", "S2.1", "S2.2")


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


class PowerControl(Method):
    """Every rank knows all powers `p`, and its own users' interference."""

    def __init__(self, wire: Wire, network: Network, p: Array) -> None:
        self.wire, self.network, self.p = wire, network, p
        self.interference = network.noise + network.cross @ p

    def assess(self) -> Assessment:
        net, sums = self.network, np.zeros(len(self.p) + 1)
        _rates(net.cross, net.gain, net.phi, self.interference, self.p, net.mine.start, sums)
        self.wire.total("S1", sums)
        self.rate_gradient, self.rate = sums[:-1], float(sums[-1])
        self.total, error, projected = _stationarity(
            self.p, self.rate_gradient, self.rate, net.circuit_power, net.p_min, net.p_max
        )
        measures = {"stationarity": error, "projected_gradient": projected, "sum_rate": self.rate}
        return Assessment(self.rate / self.total, error, measures)

    def direction(self) -> Line:
        net, mine = self.network, self.network.mine
        own = np.empty(len(net.gain))
        _dinkelbach(
            net.gain,
            net.phi,
            self.interference,
            self.p[mine],
            self.rate_gradient[mine],
            self.rate,
            self.total,
            net.p_min[mine],
            net.p_max[mine],
            own,
        )
        self.best = self.wire.join("S2.1", own)
        self.delta = self.best - self.p
        self.more_interference = net.cross @ self.delta
        extra = float(self.delta.sum())
        along = (net.gain, net.phi, self.interference, self.more_interference, self.p[mine], self.delta[mine])

        def change(gamma: float) -> float:
            (gained,) = self.wire.total("S2.2", np.array(_along(*along, gamma)[:1])).tolist()
            return (self.rate / self.total * gamma * extra - gained) / (self.total + gamma * extra)

        def derivative(gamma: float) -> float:
            gained, rising = self.wire.total("S2.2", np.array(_along(*along, gamma))).tolist()
            total = self.total + gamma * extra
            return ((self.rate + gained) / total * extra - rising) / total

        slope = (self.rate / self.total * extra - float(self.rate_gradient @ self.delta)) / self.total
        return SmoothLine(slope, change, derivative)

    def update(self, gamma: float) -> bool:
        net, before = self.network, self.p
        self.p = self.best if gamma == 1 else np.minimum(np.maximum(before + gamma * self.delta, net.p_min), net.p_max)
        self.interference = net.noise + net.cross @ self.p
        return bool((self.p != before).any())

    def state(self) -> dict[str, Array]:
        return {"x": self.p}

    def user_rates(self) -> Array:
        net, p = self.network, self.p[self.network.mine]
        return np.log1p(net.gain * p / (self.interference + net.phi * p))


@kernel
def _rates(cross: Array, gain: Array, phi: Array, interference: Array, p: Array, first: int, sums: Array) -> None:
    """Add these users' rates to the last entry of `sums`, and their gradients to the others."""
    for k in range(len(gain)):
        signal = gain[k] * p[first + k]
        disturbance = interference[k] + phi[k] * p[first + k]
        factor = 1 / disturbance / (disturbance + signal)
        sums[-1] += np.log1p(signal / disturbance)
        sums[first + k] += gain[k] * interference[k] * factor
        for j in range(len(p)):
            sums[j] -= signal * factor * cross[k, j]


@kernel
def _stationarity(
    p: Array, rate_gradient: Array, rate: float, circuit_power: float, p_min: Array, p_max: Array
) -> tuple[float, float, float]:
    """The total power, and the largest entry of the projected gradient: free of units, then as it stands.

    The first measures powers in units of the total power, and the efficiency in units of itself.
    """
    total, relative, plain = circuit_power, 0.0, 0.0
    for k in range(len(p)):
        total += p[k]
    for k in range(len(p)):
        gradient = (rate_gradient[k] - rate / total) / total
        room = p_max[k] - p[k] if gradient > 0 else p[k] - p_min[k]
        plain = max(plain, min(abs(gradient), room))
        if gradient != 0:
            relative = max(relative, min(abs(gradient) * total**2 / rate, room / total) if rate > 0 else room / total)
    return total, relative, plain


@kernel
def _dinkelbach(
    gain: Array,
    phi: Array,
    interference: Array,
    p: Array,
    rate_gradient: Array,
    rate: float,
    total: float,
    p_min: Array,
    p_max: Array,
    best: Array,
) -> None:
    for k in range(len(p)):
        w, f, noise = gain[k], phi[k], interference[k]
        own_rate = np.log1p(w * p[k] / (noise + f * p[k]))
        price = min(rate_gradient[k] - w * noise / (noise + f * p[k]) / (noise + (f + w) * p[k]), 0.0)
        ratio, power = rate / total, p[k]
        for _ in range(100):
            power = p_max[k]
            if ratio > price:
                h = w / ((ratio - price) * noise) - 1
                root = 2 * noise * h / (2 * f + w + np.sqrt((2 * f + w) ** 2 + 4 * f * (f + w) * h)) if h > 0 else 0.0
                power = min(max(root, p_min[k]), p_max[k])
            numerator = rate + (np.log1p(w * power / (noise + f * power)) - own_rate) + price * (power - p[k])
            before, ratio = ratio, numerator / (total + (power - p[k]))
            if ratio - before <= 1e-13 * ratio:
                break
        best[k] = power


@kernel
def _along(
    gain: Array, phi: Array, interference: Array, more: Array, p: Array, delta: Array, gamma: float
) -> tuple[float, float]:
    """The change in these users' sum rate at the step γ, free of cancellation, and its derivative there."""
    gained = rising = 0.0
    for k in range(len(p)):
        before = interference[k] + phi[k] * p[k]
        after = before + gamma * (more[k] + phi[k] * delta[k])
        cross_term = gain[k] * (delta[k] * interference[k] - p[k] * more[k]) / after
        gained += np.log1p(gamma * cross_term / (before + gain[k] * p[k]))
        rising += cross_term / (after + gain[k] * (p[k] + gamma * delta[k]))
    return gained, rising
