"""The iteration of `weighted` from start to end in one kernel, for draws that are too small to pay for Python.

A few draws would creep along a nearly flat ridge for thousands of iterations, while all other ranks wait. So
now and then a feasible point far ahead on the recent course stands in for the best response.
"""

import math
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import Layout
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel
from spca_mpi.wireless.broadcast.capacity import MOST_IDLE, SLOPE_ROUNDING
from spca_mpi.wireless.broadcast.cholesky import invert_factor
from spca_mpi.wireless.broadcast.hermitian import diagonalise
from spca_mpi.wireless.broadcast.levels import Levels, accumulate
from spca_mpi.wireless.broadcast.line import exact_step
from spca_mpi.wireless.broadcast.water_filling import fill, find_modes, steepest, water_level
from spca_mpi.wireless.broadcast.weighted_kernels import (
    add_signal,
    ascent,
    gradients,
    inverses,
    line_rates,
    move,
    signals,
)

#: Every so many iterations go along the course of the last so many.
_EVERY, _COURSE = 6, 2
#: How many times that course they look ahead: at first, and at most. Later it is twice what the last one went.
_FIRST_REACH, _MOST_REACH = 8.0, 1e6


class Uplink(NamedTuple):
    """The weights of one draw's users, and room for its solve. The names are those of `WeightedCapacity`."""

    weights: Array
    widths: Array
    level_of: Array
    drops: Array
    downwards: Array  #: the levels' order
    upwards: Array
    encoding_order: Array  #: the users'
    # For each subcarrier and user:
    H: Array
    G: Array
    best: Array
    earlier: Array  #: Q, where the recent course began
    vectors: Array
    served: Array
    floors: Array
    # For each level and subcarrier:
    signal: Array
    change: Array
    sums: Array
    W: Array
    rates: Array
    # Scratch:
    small: Array
    large: Array
    beside: Array

    @classmethod
    def of(cls, shape: tuple[int, ...], weights: Array, encoding_order: Array) -> "Uplink":
        subcarriers, users, receive, transmit = shape
        alone = Wire(Group(), Layout(slice(0, users), users, users, np.array([users])), "colocated")
        levels, pairs = Levels(alone, weights, subcarriers), subcarriers * users
        weights, order, cells = np.tile(weights, subcarriers), np.arange(len(levels.drops)), levels.drops.shape
        G, best, earlier, vectors = np.zeros((4, pairs, receive, receive), complex)
        signal, change, sums, W = np.zeros((4, *cells, transmit, transmit), complex)
        return cls(
            weights=weights,
            widths=weights.repeat(receive),
            level_of=levels.of_users,
            drops=levels.drops,
            downwards=order,
            upwards=order[::-1].copy(),
            encoding_order=encoding_order,
            H=np.empty((pairs, receive, transmit), complex),
            G=G,
            best=best,
            earlier=earlier,
            vectors=vectors,
            served=np.zeros(pairs, bool),
            floors=np.empty(pairs * receive),
            signal=signal,
            change=change,
            sums=sums,
            W=W,
            rates=np.zeros((*cells, transmit)),
            small=np.empty((2, receive, receive), complex),
            large=np.empty((2, transmit, transmit), complex),
            beside=np.empty(transmit),
        )


@kernel
def solve_draws(
    link: Uplink, H: Array, draws: Array, power: float, tol: float, max_iter: int, Q: Array, out: Array
) -> None:
    """Solve these draws of H, whose entries are flat. `Q` holds their starts for a budget of 1, and gets their ends.

    A row of `out` gets the objective, the gap, the iterations, and then each user's rate.
    """
    scaled, root = link.H.reshape(-1), math.sqrt(power)
    for place in range(len(draws)):
        for i in range(len(scaled)):
            scaled[i] = H[draws[place], i] * root
        out[place, 0], out[place, 1], out[place, 2] = _iterate(link, Q[place], tol, max_iter)
        _user_rates(link, Q[place], out[place, 3:])


@kernel
def _iterate(link: Uplink, Q: Array, tol: float, max_iter: int) -> tuple[float, float, float]:
    _forget(link)
    _signal_of(link, Q, link.signal)
    iterations, is_fresh, idle, price = 0, True, 0, 0.0
    last = earlier = 1 / len(link.encoding_order)  # stepsizes
    highest, least_gap, reach = 0.0, 1e300, _FIRST_REACH
    while True:
        objective, gap = _certify(link, Q)
        idle = 0 if objective > highest or gap < least_gap else idle + 1
        highest, least_gap = max(highest, objective), min(least_gap, gap)
        if gap <= tol or iterations >= max_iter or idle > MOST_IDLE:
            if is_fresh:
                return objective, gap, float(iterations)
            _signal_of(link, Q, link.signal)
            is_fresh = True
        else:
            if iterations % _EVERY == _EVERY - _COURSE:
                move(link.earlier.reshape(-1), Q.reshape(-1), 1.0, 0.0)
            if iterations % _EVERY == 0 and iterations:
                _extrapolate(link, Q, reach)
                gamma = _step(link, Q, price, 0.0)
                reach = min(2 * max(reach * gamma, 1.0), _MOST_REACH)
            else:
                price = _respond(link, Q)
                last, earlier = _step(link, Q, price, min(last, earlier)), last
            iterations, is_fresh = iterations + 1, False


@kernel
def _forget(link: Uplink) -> None:
    """So that no draw depends on the one before."""
    link.served[:], link.best[:], link.vectors[:] = False, 0.0, 0.0
    for k in range(len(link.vectors)):
        for i in range(link.vectors.shape[1]):
            link.vectors[k, i, i] = 1.0


@kernel
def _signal_of(link: Uplink, Q: Array, out: Array) -> None:
    signals(link.H, Q, link.level_of, out, link.large[0, 0])
    accumulate(out, link.downwards)


@kernel
def _certify(link: Uplink, Q: Array) -> tuple[float, float]:
    objective, rounding = inverses(link.signal, link.drops, link.W, link.sums)
    accumulate(link.sums, link.upwards)
    used = gradients(link.H, Q, link.sums, link.level_of, link.weights, link.G, link.large[0, 0])
    slack = max(steepest(link.G, link.weights, link.served, link.small) - used, 0.0)
    return objective, (slack + rounding) / max(objective, 1e-300)


@kernel
def _respond(link: Uplink, Q: Array) -> float:
    """Find the best response. Returns the price of power."""
    find_modes(link.G, Q, link.widths, link.served, link.floors, link.vectors, link.small)
    base, height = water_level(link.floors, link.widths)
    fill(link.floors, link.widths, link.vectors, base, height, link.served, link.best)
    return 1 / (base + height)


@kernel
def _extrapolate(link: Uplink, Q: Array, reach: float) -> None:
    """Set `best` to the point `reach` times the recent course ahead, without negative modes, at a budget of 1."""
    (ahead, modes), receive, total = (link.small[0], link.small[1]), Q.shape[1], 0.0
    for k in range(len(Q)):
        for i in range(receive):
            for j in range(receive):
                ahead[i, j] = Q[k, i, j] + reach * (Q[k, i, j] - link.earlier[k, i, j])
                modes[i, j], link.best[k, i, j] = 1.0 if i == j else 0.0, 0.0
        diagonalise(ahead, modes)
        for mode in range(receive):
            power = ahead[mode, mode].real
            if power > 0:
                total, link.served[k] = total + power, True
                for i in range(receive):
                    for j in range(receive):
                        link.best[k, i, j] += power * (modes[i, mode] * modes[j, mode].conjugate())
    move(link.best.reshape(-1), Q.reshape(-1), 0.0, 1 / total)


@kernel
def _step(link: Uplink, Q: Array, price: float, safe: float) -> float:
    """Move towards `best`. Returns the stepsize, which is the `safe` one if the slope is rounding."""
    _signal_of(link, link.best, link.change)
    line_rates(link.change, link.signal, link.drops, link.W, link.rates, link.large, link.beside)
    slope = ascent(link.G, link.weights, price, Q, link.best)
    gamma = exact_step(link.rates, link.drops, slope) if slope >= SLOPE_ROUNDING * price else safe
    move(Q.reshape(-1), link.best.reshape(-1), gamma, 1 - gamma)
    move(link.signal.reshape(-1), link.change.reshape(-1), gamma, 1.0)
    return gamma


@kernel
def _user_rates(link: Uplink, Q: Array, out: Array) -> None:
    """What each user adds to log det S, after those encoded before it; summed over the subcarriers."""
    signal, users = link.signal[0, 0], len(out)
    out[:] = 0.0
    for first in range(0, len(Q), users):
        signal[:], before = 0.0, 0.0
        for user in link.encoding_order:
            add_signal(link.H[first + user], Q[first + user], signal, link.large[0, 0])
            log_det = invert_factor(signal, link.large[1])
            out[user], before = out[user] + max(log_det - before, 0.0), log_det
