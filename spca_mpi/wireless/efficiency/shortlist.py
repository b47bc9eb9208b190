"""Cutting a large network down to the users worth searching. `ascent` names the rows of `users`."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.wireless.efficiency.ascent import GAIN, HIGH, INTERFERENCE, LOW, MERIT, NOISE, PHI, POWER


def highest_first(values: Array) -> Array:
    """The order of values that are not negative. Their last digits, which depend on the ranks, do not count."""
    return (values / -(values.max(initial=0) or 1)).astype(np.float32).argsort(kind="stable")


def choose(users: Array, count: int) -> Array:
    """So many users, in rising order: up to half are those switched on who have the best SINRs, and the rest those
    who would do best alone."""
    sinr = users[GAIN] * (users[POWER] - users[LOW]) / (users[INTERFERENCE] + users[PHI] * users[POWER])
    strongest = highest_first(sinr)[: count // 2]
    merit = users[MERIT] * (users[LOW] < users[HIGH])
    merit[strongest[sinr[strongest] > 0]] = np.inf
    return np.sort((-merit).argsort(kind="stable")[:count])


def freeze_others(cross: Array, users: Array) -> float:
    """Put what these users hear of all others into their noise. Returns these users' sum rate."""
    p, interference = users[POWER], users[INTERFERENCE]
    users[NOISE] = np.maximum(interference - cross @ p, users[NOISE])
    return float(np.log1p(users[GAIN] * p / (interference + users[PHI] * p)).sum())
