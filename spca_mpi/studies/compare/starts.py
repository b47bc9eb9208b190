"""What ``starts="auto"`` costs and gains beside the paper's start, whole call against whole call."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import spca_mpi
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.generators import cellular_network
from spca_mpi.studies.tables import Row

Problem = dict[str, Any]

_DRAWS = 5
_USERS = (2, 20, 200, 1000)


def fading_network(users: int, seed: int) -> Problem:
    """Rayleigh fading on all links at 20 dB. The circuit power is so large that the sum rate decides."""
    w = np.random.default_rng(seed).exponential(size=(users, users))
    return {"w": w, "phi": 0.0, "noise": 0.01, "circuit_power": 1e3, "p_min": 0.0, "p_max": 1.0}


def _sparse_network(users: int, seed: int) -> Problem:
    """`fading_network`, in which a receiver hears about four other users."""
    problem = fading_network(users, seed)
    heard = np.random.default_rng([seed, 1]).random((users, users)) < 4 / users
    return problem | {"w": problem["w"] * (heard | np.eye(users, dtype=bool)), "circuit_power": 1e3 * users}


_KINDS: dict[str, Callable[[int, int], Problem]] = {
    "cellular": lambda users, seed: cellular_network(users, slice(0, users), seed),
    "fading": fading_network,
    "sparse": _sparse_network,
}


def starts_rows(selection: Selection) -> Iterator[Row]:
    """Over a few draws: the median and the largest ratio of times, and the mean gain in the objective."""
    for kind, generate in _KINDS.items():
        for users in _USERS:
            if selection.only not in (name := f"{kind}, {users} users"):
                continue
            draws = [_measure(generate(users, selection.seed + draw), selection) for draw in range(_DRAWS)]
            seconds, ratios, gains = zip(*draws, strict=True)
            yield {
                "case": name,
                "paper": statistics.median(seconds),
                "auto over paper": statistics.median(ratios),
                "at most": max(ratios),
                "gain in %": 100 * statistics.mean(gains),
            }


def _measure(problem: Problem, selection: Selection) -> tuple[float, float, float]:
    """The seconds from the paper's start, the ratio of auto's to them, and the share that auto gains.

    After a warm-up the two take turns, so that a slow phase of the machine falls on both.
    """
    seconds: dict[str, list[float]] = {"paper": [], "auto": []}
    objectives = {}
    for _ in range(1 + selection.repeats):
        for starts, samples in seconds.items():
            started = time.perf_counter()
            objectives[starts] = spca_mpi.energy_efficiency(**problem, starts=starts, tol=selection.tol).objective
            samples.append(time.perf_counter() - started)
    paper, auto = (statistics.median(samples[1:]) for samples in seconds.values())
    return paper, auto / paper, objectives["auto"] / objectives["paper"] - 1
