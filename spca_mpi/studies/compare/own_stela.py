"""The manual's STELA through `jacobi`, beside the built-in one: seconds in one process, and bytes on emulated ranks.

Both ratios are the example's figure over the built-in's. Each solver runs to its own stop.
"""

import runpy
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import spca_mpi
from spca_mpi.comm.partition import share_of
from spca_mpi.comm.wire import TOPOLOGIES
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.timing import time_ours
from spca_mpi.studies.tables import Row

_EXAMPLE = Path(__file__).parents[3] / "docs" / "examples" / "stela.py"


def rows(selection: Selection) -> Iterator[Row]:
    if not _EXAMPLE.exists():
        raise InputError("the jacobi comparison times docs/examples/stela.py, so it needs a source checkout")
    example = runpy.run_path(str(_EXAMPLE))

    def through_jacobi(A: Array, b: Array, mu: float, **options: Any) -> Result:
        return spca_mpi.jacobi(example["Misfit"](b), example["Columns"](A, b, mu), np.zeros(A.shape[1]), **options)

    for name, A, b, mu, _ in selection.problems():
        if not isinstance(A, np.ndarray):
            raise InputError(f"{name} is sparse, and the jacobi comparison takes dense matrices")
        for topology in TOPOLOGIES:
            options: dict[str, Any] = {"b": b, "mu": mu, "topology": topology, "tol": selection.tol}
            solvers = {"jacobi": partial(through_jacobi, **options), "built-in": partial(spca_mpi.lasso, **options)}
            times = _times(solvers, A, selection.repeats)
            for ranks in selection.ranks:
                yield {"case": name, "topology": topology, **times, **_traffic(solvers, A, ranks, topology)}


def _times(solvers: dict[str, Any], A: Array, repeats: int) -> Row:
    runs: dict[str, Callable[[], Any]] = {name: partial(solve, A) for name, solve in solvers.items()}
    own, built_in = time_ours(runs, lambda result: result.converged, repeats).values()
    return {"jacobi s": own.cell(), "built-in s": built_in.cell(), "time ratio": own.seconds / built_in.seconds}


def _traffic(solvers: dict[str, Any], A: Array, ranks: int, topology: str) -> Row:
    """All but the set-up is counted."""

    def on_rank(solve: Callable[..., Result], comm: Any) -> Result:
        return solve(A[:, share_of(A.shape[1], comm.rank, ranks, topology)], comm=comm)

    row: Row = {"ranks": ranks}
    sizes = []
    for name, solve in solvers.items():
        result = spca_mpi.emulate(ranks, partial(on_rank, solve))[0]
        steps = [entry for step, entry in result.signaling.items() if step != "setup"]
        row |= {f"{name} iterations": result.iterations, f"{name} rounds": sum(entry["calls"] for entry in steps)}
        sizes.append(sum(entry["bytes"] for entry in steps))
    return {**row, "jacobi MB": sizes[0] / 1e6, "bytes ratio": sizes[0] / sizes[1] if sizes[1] else None}
