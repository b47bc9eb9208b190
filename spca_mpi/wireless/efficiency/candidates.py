"""Points that may beat a result: the cheap probe after one start, and the ranked candidates for several.

Rank 0 gathers the gains among a shortlist of users, and searches there with the kernels of `ascent`. The other users
keep their powers, and are taken to keep their rates. All ranks then work out the true efficiency of what it has found.

======  =====================================================================================================
probe   a few numbers for each user, the gains among `_PROBED` users, and any point that looks better
starts  the same for `_SEARCHED` users, and the candidates (K numbers each)
======  =====================================================================================================

Work is measured by counts and never by a clock, so that any number of ranks finds the same points.
"""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.wireless.efficiency import ascent, shortlist
from spca_mpi.wireless.efficiency.ascent import HIGH, LOW, MERIT, POWER, SOLO
from spca_mpi.wireless.efficiency.power_control import PowerControl

#: The most users on a shortlist. The gains among the larger number take 32 MiB, which rank 0 holds twice.
_PROBED, _SEARCHED = 32, 2048
#: The share of a solve's work that each may take, and the most that they take.
_PROBE_SHARE, _SEARCH_SHARE, _MOST_WORK = 0.07, 6.0, 10**9
#: A solve's set-up reads the gains as often as so many iterations do.
_SET_UP = 4
#: The work of a solve, and of each iteration, beside that on the gains; and the gains that it reads for one unit.
_SOLVE, _ITERATION, _GAINS = 200_000, 25_000, 3
#: The search keeps so many points.
_KEPT = 16
#: The probe is silent about a point that is better by less than this share.
_WORTH_SAYING = 1e-3


class Point(NamedTuple):
    """Feasible powers, and their efficiency."""

    powers: Array
    objective: float


def probe(solver: PowerControl, iterations: int) -> Point | None:
    """A point clearly better than `solver`'s, if a small share of its `iterations`' work finds one. Collective."""
    to_beat, group = solver.rate / solver.total * (1 + _WORTH_SAYING), solver.wire.group
    points, values = _search(solver, "probe", _PROBED, _budget(_PROBE_SHARE, len(solver.p), iterations), 1)
    hopeful = points[values > to_beat]
    (count,) = group.broadcast("probe", np.array([len(hopeful)]))
    if not count:
        return None
    hopeful = group.broadcast("probe", hopeful if group.is_root else np.empty((count, len(solver.p))))
    objectives = _efficiencies(solver, hopeful, "probe")
    best = objectives.argmax()
    return Point(hopeful[best], float(objectives[best])) if objectives[best] > to_beat else None


def ranked(solver: PowerControl, iterations: int) -> tuple[Array, Array]:
    """Starts for after `solver`'s, one a row, and their efficiencies, the highest first. Collective."""
    points, _ = _search(solver, "starts", _SEARCHED, _budget(_SEARCH_SHARE, len(solver.p), iterations), _KEPT)
    points = solver.wire.group.announce(points if solver.wire.group.is_root else None, "starts")
    if len(solver.p) > _PROBED and (better := probe(solver, iterations)):  # else the search has retraced it
        points = np.vstack((points, better.powers))
    objectives = _efficiencies(solver, points, "starts")
    order = shortlist.highest_first(objectives)
    return points[order], objectives[order]


def effort(iterations: int) -> int:
    """A solve's cost in iterations, rounded down to a power of two, since rounding may change its last few."""
    return 1 << (iterations + _SET_UP).bit_length() - 1


def _budget(share: float, users: int, iterations: int) -> int:
    return min(int(share * (_SOLVE + effort(iterations) * (_ITERATION + users**2 // _GAINS))), _MOST_WORK)


def _efficiencies(solver: PowerControl, points: Array, step: str) -> Array:
    net, own = solver.network, points[:, solver.network.mine]
    count_pass(net.cross.nbytes)
    rates = np.log1p(net.gain * own / (net.noise + net.phi * own + points @ net.cross.T)).sum(axis=1)
    return solver.wire.total(step, rates) / (net.circuit_power + points.sum(axis=1))


def _search(solver: PowerControl, step: str, most: int, budget: int, kept: int) -> tuple[Array, Array]:
    """On rank 0, points and estimates of their efficiencies; elsewhere none. Collective."""
    net, group, size = solver.network, solver.wire.group, len(solver.p)
    counts, users = solver.wire.layout.counts, _users(solver, step)
    if size <= most:
        cross = group.gather(step, net.cross, counts)
        return _ascend(cross, users, (0.0, net.circuit_power), budget, kept) if group.is_root else _nothing(size)

    listed = group.broadcast(step, shortlist.choose(users, most) if group.is_root else np.empty(most, np.int64))
    cross = _gains_among(solver, listed, step)
    if not group.is_root:
        return _nothing(size)
    part = users.take(listed, axis=1)
    rate = solver.rate - shortlist.freeze_others(cross, part)
    power = max(solver.total - float(part[POWER].sum()), net.circuit_power)
    found, values = _ascend(cross, part, (rate, power), budget, kept)
    points, first = np.empty((len(found) + 1, size)), users[MERIT].argmax()
    points[:-1], points[:-1, listed] = solver.p, found
    points[-1], points[-1, first] = net.p_min, users[SOLO, first]  # the one point that silences the others too
    return points, np.concatenate((values, users[MERIT, first : first + 1]))


def _gains_among(solver: PowerControl, listed: Array, step: str) -> Array:
    """On rank 0, the cross gains among the `listed` users. Collective."""
    net, group, counts = solver.network, solver.wire.group, solver.wire.layout.counts
    rows = listed[(net.mine.start <= listed) & (listed < net.mine.stop)] - net.mine.start
    if group.is_root and group.size > 1:
        counts = np.diff(listed.searchsorted(counts.cumsum()), prepend=0)
    return group.gather(step, net.cross[rows[:, None], listed], counts)


def _nothing(size: int) -> tuple[Array, Array]:
    return np.empty((0, size)), np.empty(0)


def _users(solver: PowerControl, step: str) -> Array:
    """On rank 0, the table of all users that `ascent` reads. Collective."""
    net, group = solver.network, solver.wire.group
    own = group.gather(step, np.array((net.gain, net.phi, net.noise, solver.interference)).T, solver.wire.layout.counts)
    users = np.zeros((MERIT + 1, len(own)))
    if group.is_root:
        users[:LOW], users[LOW], users[HIGH], users[POWER] = own.T, net.p_min, net.p_max, solver.p
        ascent.alone(users, net.circuit_power)
    return users


def _ascend(cross: Array, users: Array, rest: tuple[float, float], budget: int, kept: int) -> tuple[Array, Array]:
    size = len(cross)
    points, values, order = np.zeros((kept, size)), np.zeros(kept), (-users[MERIT]).argsort(kind="stable")
    reach, state, senders = cross.T.copy(), np.empty((3, size)), np.empty(size, np.uint32)
    ascent.search(reach, users, rest, order, budget, state, senders, points, values)
    found = np.count_nonzero(values)
    if found and kept > 1:  # the probe's point is only shown, so it need not be precise
        state[0] = points[0]
        ascent.polish(reach, users, rest, order, budget // 4, state, senders)
        points[0] = state[0]
    return points[:found], values[:found]
