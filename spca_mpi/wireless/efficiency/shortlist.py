"""The kernels that cut a large network down to the users worth searching. `ascent` names the rows of `users`."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel
from spca_mpi.wireless.efficiency.ascent import GAIN, HIGH, INTERFERENCE, LOW, MERIT, NOISE, PHI, POWER, PRICE, TIE


@kernel
def choose(users: Array, score: Array, listed: Array) -> None:
    """Fill `listed`, in rising order: up to half with the best SINRs among the users switched on, and the rest with
    those who would do best alone. `score` is scratch, in which a chosen user has −1."""
    count = 0
    for k in range(len(score)):
        heard = users[INTERFERENCE, k] + users[PHI, k] * users[POWER, k]
        score[k] = users[GAIN, k] * (users[POWER, k] - users[LOW, k]) / heard
    while count < len(listed) // 2:
        best = _highest(score)
        if score[best] <= 0:
            break
        score[best], count = -1, count + 1
    for k in range(len(score)):
        if score[k] >= 0:
            score[k] = users[MERIT, k] if users[LOW, k] < users[HIGH, k] else 0.0
    for _ in range(count, len(listed)):
        score[_highest(score)] = -1
    count = 0
    for k in range(len(score)):
        if score[k] < 0:
            listed[count], count = k, count + 1


@kernel
def _highest(score: Array) -> int:
    """The first of the highest scores, whatever their last digits."""
    best, bar = 0, -1.0
    for k in range(len(score)):
        if score[k] > bar:
            best, bar = k, score[k] + TIE * abs(score[k])
    return best


@kernel
def freeze_others(cross: Array, users: Array, rate: float, total: float) -> tuple[float, float]:
    """Put all other users into these users' noise and prices. Returns the others' part of `rate` and of `total`.

    The prices come as the gradient of the whole sum rate.
    """
    for k in range(len(cross)):
        signal, interference = users[GAIN, k] * users[POWER, k], users[INTERFERENCE, k]
        heard = interference + users[PHI, k] * users[POWER, k]
        factor = 1 / heard / (heard + signal)
        users[PRICE, k] -= users[GAIN, k] * interference * factor
        for j in range(len(cross)):
            users[PRICE, j] += signal * factor * cross[k, j]
            interference -= cross[k, j] * users[POWER, j]
        users[NOISE, k] = max(interference, users[NOISE, k])
        rate -= np.log1p(signal / heard)
    for k in range(len(cross)):
        users[PRICE, k] = min(users[PRICE, k], 0.0)
        rate, total = rate - users[PRICE, k] * users[POWER, k], total - users[POWER, k]
    return rate, total
