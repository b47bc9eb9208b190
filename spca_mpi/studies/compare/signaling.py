"""What each method and wire sends, and what that costs in seconds, on a central rank and 16 emulated local ones."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import spca_mpi
from spca_mpi.comm.network import Network
from spca_mpi.core.result import Result
from spca_mpi.io.loading import own_columns
from spca_mpi.regression.methods.registry import method_class
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.tables import Row

_RANKS = 17
_NETWORKS = {"100 Gbit/s": Network(), "100 Mbit/s": Network(latency=100e-6, bandwidth=12.5e6)}


def rows(selection: Selection) -> Iterator[Row]:
    """All but the set-up is counted. A run that is cut off after `patience` seconds gives lower bounds."""
    for name, A, b, mu, stop in selection.problems():
        blocks = [own_columns(A, rank, _RANKS, "central")[1] for rank in range(_RANKS)]
        options: dict[str, Any] = {
            "topology": "central",
            "stop": stop,
            "tol": selection.tol,
            "max_time": selection.patience,
        }
        first = 0
        for method in selection.methods or ("stela", "quasi-newton", "working-set"):
            for wire in method_class(method).wires:
                solve = partial(_solve, blocks, b, mu, repeats=selection.repeats, method=method, wire=wire, **options)
                runs = {label: solve(network=network) for label, network in _NETWORKS.items()}
                run = next(iter(runs.values()))
                steps = [entry for step, entry in run.signaling.items() if step != "setup"]
                size = sum(entry["bytes"] for entry in steps)
                first = first or size
                yield {
                    "case": name,
                    "method": method,
                    "wire": wire,
                    "converged": run.converged,
                    "iterations": run.iterations,
                    "rounds": sum(entry["calls"] for entry in steps),
                    "MB": size / 1e6,
                    "times fewer": first / size,
                    **{f"s at {label}": one.seconds["predicted"] for label, one in runs.items()},
                }


def _solve(blocks: list[Any], b: Any, mu: float, network: Network, repeats: int, **options: Any) -> Result:
    def on_rank(comm: Any) -> Result:
        return spca_mpi.lasso(blocks[comm.rank], b, mu, comm=comm, **options)

    return spca_mpi.emulate(_RANKS, on_rank, latency=network.latency, bandwidth=network.bandwidth, repeats=repeats)[0]
