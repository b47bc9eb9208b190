"""The loops over a rank's users. `power_control` has the formulas."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

#: A circuit power far above the users' would make every move of theirs look small.
_MOST = 10.0


@kernel
def rates(cross: Array, gain: Array, phi: Array, interference: Array, p: Array, first: int, sums: Array) -> None:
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
def stationarity(
    p: Array, rate_gradient: Array, rate: float, circuit_power: float, p_min: Array, p_max: Array
) -> tuple[float, float, float]:
    """The total power, and the largest entry of the projected gradient: free of units, then as it stands.

    The first measures the efficiency in units of itself, and powers in units of the total power, or of `_MOST` times
    the users' if that is less. A bound close by excuses a steep gradient only as far as little is gained on the way.
    """
    sent, relative, plain = 0.0, 0.0, 0.0
    for k in range(len(p)):
        sent += p[k]
    total = circuit_power + sent
    unit = min(total, _MOST * sent)
    for k in range(len(p)):
        gradient = (rate_gradient[k] - rate / total) / total
        room = p_max[k] - p[k] if gradient > 0 else p[k] - p_min[k]
        plain = max(plain, min(abs(gradient), room))
        if gradient != 0 and room > 0:
            steepness = abs(gradient) * total / rate * unit if rate > 0 else 1.0
            share = room / unit if rate > 0 else 1.0
            relative = max(relative, min(steepness, share * max(steepness, 1.0)))
    return total, relative, plain


@kernel
def dinkelbach(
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
def along(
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
