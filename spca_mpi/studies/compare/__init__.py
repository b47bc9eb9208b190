"""Benchmarks beside other solvers. Each yields rows; ``ratio`` is the best peer's time over ours."""

import statistics
from collections.abc import Iterator
from typing import Any

from spca_mpi.comm.group import Group
from spca_mpi.core.errors import InputError
from spca_mpi.studies.compare import (
    broadcast,
    counting,
    cross_validation,
    distributed,
    families,
    genotypes,
    many_ranks,
    operators,
    own_stela,
    pairings,
    regression,
    signaling,
    simgrid,
    start_up,
    starts,
    tall,
    wireless,
)
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.tables import Row

_BENCHMARKS = {
    "lasso": regression.lasso_rows,
    "path": regression.path_rows,
    "cross-validation": cross_validation.rows,
    "logistic": pairings.logistic_rows,
    "logistic-path": pairings.logistic_path_rows,
    "groups": pairings.group_rows,
    "multi-task": pairings.task_rows,
    "families": families.rows,
    "genotypes": genotypes.rows,
    "basis-pursuit": regression.pursuit_rows,
    "mimo-bc": wireless.capacity_rows,
    "weights": broadcast.weighted_rows,
    "subcarriers": broadcast.subcarrier_rows,
    "draws": broadcast.draw_rows,
    "energy-efficiency": wireless.efficiency_rows,
    "starts": starts.starts_rows,
    "operator": operators.rows,
    "signaling": signaling.rows,
    "jacobi": own_stela.rows,
    "counting": counting.rows,
    "simgrid": simgrid.rows,
    "scaling": many_ranks.rows,
    "logistic-scaling": many_ranks.logistic_rows,
    "rows-scaling": tall.emulated_rows,
    "rows": tall.peer_rows,
    "start-up": start_up.rows,
}
_WIRELESS = ("mimo-bc", "weights", "subcarriers", "draws", "energy-efficiency", "starts")
_GENERATED_ONLY = (*_WIRELESS, "families", "genotypes", "operator", "counting", "simgrid", "start-up")


def benchmark(problem: str, selection: Selection, group: Group) -> Iterator[Row]:
    if group.size > 1 and problem != "lasso":
        raise InputError(f"the {problem} comparison runs as one process: start it without a launcher")
    if selection.files and problem in _GENERATED_ONLY:
        raise InputError(f"the {problem} comparison runs on generated problems, and takes no files")
    return distributed.rows(selection, group) if group.size > 1 else _BENCHMARKS[problem](selection)


def overall(rows: list[Row]) -> dict[str, Any]:
    """The ratios in short. Where no peer finished, the time that it was given stands in for its own."""
    summary = {}
    for column, ending in (("ratio", ""), ("ratio from C order", "_from_c_order")):
        if ratios := [row[column] for row in rows if row.get(column)]:
            summary[f"geometric_mean_ratio{ending}"] = statistics.geometric_mean(ratios)
            summary[f"least_ratio{ending}"] = min(ratios)
    return summary
