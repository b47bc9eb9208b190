"""A study's point on emulated ranks. Its computing and its exchanges are kept apart, to be priced for any network."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from spca_mpi.comm.emulation.communicator import EmulatedComm
from spca_mpi.comm.emulation.entry import emulate
from spca_mpi.comm.emulation.profile import Stretch
from spca_mpi.comm.group import Group
from spca_mpi.comm.network import Network
from spca_mpi.comm.partition import share_of
from spca_mpi.studies.scaling.point import ANTENNAS, Point, generate, solver

#: Vectors that a rank holds, of the length that does not shrink with more ranks; and its other bytes.
_VECTORS, _RANK_BYTES = 12, 100_000


class Times(NamedTuple):
    """The parts of a predicted time, in seconds."""

    local: float  #: the average rank's computing
    central: float  #: for which all others wait for rank 0
    communication: float
    overhead: float  #: for which the average rank waits for the slowest of the others

    @property
    def total(self) -> float:
        return sum(self)


def priced(profile: dict[str, Any], ranks: int, network: Network) -> Times:
    """A stored profile's time on a network."""
    exchanges = sum(calls * network.seconds(pattern, size, ranks) for pattern, size, calls in profile["exchanges"])
    return Times(profile["local"], profile["central"], exchanges, profile["overhead"])


def memory_needed(point: Point) -> float:
    """A rough bound, in bytes."""
    if point.problem == "lasso":
        shadow = 0.3 * (point.method == "working-set")
        data, vector = 8 * (1.02 + shadow) * point.rows * point.size, point.rows
        data += 8 * point.rows**2 * point.ranks * (point.method == "admm")
    elif point.problem == "mimo-bc":
        data, vector = 16 * 10 * point.size * ANTENNAS[1] ** 2, 0
    else:
        data, vector = 16 * point.size**2, point.size
    return data + point.ranks * (8 * _VECTORS * vector + _RANK_BYTES)


def emulate_point(point: Point) -> dict[str, Any]:
    """The counts, and the profiles of the whole ``solve`` and of its ``loop`` without set-up and end."""
    whole = _whole_problem(replace(point, method="", topology="colocated", ranks=1, max_iter=0, repeats=0, kind=""))

    def solve(comm: EmulatedComm) -> dict[str, Any]:
        comm.transport.accounts_for_all = False
        stretches, marks = comm.transport.scheduler.stretches, []
        arguments = _share(whole, share_of(point.size, comm.rank, comm.size, point.topology))
        result = solver(point)(**arguments, comm=comm, callback=lambda seen: marks.append(len(stretches)))
        if comm.rank:
            return {}
        start, end = (index + 1 for index, stretch in enumerate(stretches) if stretch.pattern == "pause")
        loop = _profile(stretches[marks[0] : marks[-1]], comm.size)
        if comm.size == 1:  # it has no exchanges to cut its computing into stretches
            loop["local"] = result.history["seconds"][-1] - result.history["seconds"][0]
        return {
            "converged": result.converged,
            "iterations": result.iterations,
            "signaling": result.signaling,
            "loop_bytes": result.history["bytes"][-1] - result.history["bytes"][0],
            "solve": _profile(stretches[start:end], comm.size),
            "loop": loop,
        }

    if point.kind == "emulated":
        return emulate(point.ranks, solve, threads=point.threads, repeats=point.repeats)[0]
    runs = [emulate(point.ranks, solve, threads=point.threads)[0] for _ in range(point.repeats)]
    runs.sort(key=lambda run: priced(run["solve"], point.ranks, Network()).total)
    return runs[(len(runs) - 1) // 2]


def release_problem() -> None:
    """Free the last generated problem."""
    _whole_problem.cache_clear()


@lru_cache(maxsize=1)
def _whole_problem(point: Point) -> dict[str, Any]:
    release_problem()
    return generate(point, Group())


def _share(whole: dict[str, Any], mine: slice) -> dict[str, Any]:
    if "A" in whole:
        return {**whole, "A": whole["A"][:, mine]}
    return {name: value if isinstance(value, float) else value[mine] for name, value in whole.items()}


def _profile(stretches: list[Stretch], ranks: int) -> dict[str, Any]:
    central = sum(max(stretch.root - stretch.slowest_other, 0) for stretch in stretches) if ranks > 1 else 0.0
    chain = sum(max(stretch.root, stretch.slowest_other) for stretch in stretches)
    local = min(sum(stretch.mean for stretch in stretches), chain - central)
    exchanges = Counter((stretch.pattern, stretch.size) for stretch in stretches)
    return {
        "local": local,
        "central": central,
        "overhead": chain - central - local,
        "exchanges": [[pattern, size, calls] for (pattern, size), calls in exchanges.items()],
    }
