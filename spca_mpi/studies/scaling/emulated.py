"""A generated problem's point on emulated ranks, in this process."""

from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any

from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.emulation.communicator import EmulatedComm
from spca_mpi.comm.emulation.entry import Emulation
from spca_mpi.comm.emulation.profile import Profile
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.studies.scaling.efficiency import load_balance
from spca_mpi.studies.scaling.point import ANTENNAS, Point, generate, median, solver

#: Vectors that a rank holds, of the length that does not shrink with more ranks; and its other bytes.
_VECTORS, _RANK_BYTES = 12, 100_000


def memory_needed(point: Point) -> float:
    """A rough bound, in bytes."""
    if point.problem == "lasso":
        quantized = 0.3 * (point.method == "working-set")
        data, vector = 8 * (1.02 + quantized) * point.rows * point.size, point.rows
        data += 8 * point.rows**2 * point.ranks * (point.method == "admm")
    elif point.problem == "mimo-bc":
        data, vector = 16 * 10 * point.size * ANTENNAS[1] ** 2, 0
    else:
        data, vector = 16 * point.size**2, point.size
    return data + point.ranks * (8 * _VECTORS * vector + _RANK_BYTES)


def emulate_point(point: Point) -> dict[str, Any]:
    """The counts, and the profiles of the whole ``solve`` and of its ``loop`` without set-up and end."""
    instance = {name: getattr(point, name) for name in ("rows", "size", "seed", "cells")}
    whole = _whole_problem(Point(point.problem, topology="colocated", **instance))

    def solve(comm: EmulatedComm) -> dict[str, Any]:
        comm.transport.accounts_for_all = False
        stretches, marks = comm.transport.scheduler.stretches, []
        arguments = _share(whole, share_of(point.size, comm.rank, comm.size, point.topology))
        result = solver(point)(**arguments, comm=comm, callback=lambda seen: marks.append(len(stretches)))
        if comm.rank:
            return {}
        start, end = (index + 1 for index, stretch in enumerate(stretches) if stretch.pattern == "pause")
        loop = Profile.of(stretches[marks[0] : marks[-1]], comm.size)
        if comm.size == 1:  # it has no exchanges to cut its computing into stretches
            loop = replace(loop, local=result.history["seconds"][-1] - result.history["seconds"][0])
        return {
            "converged": result.converged,
            "iterations": result.iterations,
            "signaling": result.signaling,
            "loop_bytes": result.history["bytes"][-1] - result.history["bytes"][0],
            "load_balance": load_balance(result.per_rank),
            "solve": asdict(Profile.of(stretches[start:end], comm.size)),
            "loop": asdict(loop),
        }

    cluster = point.cluster or Cluster()
    if point.kind == "emulated":
        return Emulation(point.ranks, cluster, point.threads, point.repeats).run(solve)[0]
    runs = [Emulation(point.ranks, cluster, point.threads).run(solve)[0] for _ in range(point.repeats)]
    return median(runs, lambda run: Profile(**run["solve"]).priced(point.ranks, cluster).total)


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
