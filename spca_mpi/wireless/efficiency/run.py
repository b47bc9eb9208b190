"""A solve on checked arrays, from one start or from several, and what it has to report."""

from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.loop import iterate
from spca_mpi.core.monitor import Monitor, Stop
from spca_mpi.core.steps import StepRule
from spca_mpi.wireless.efficiency.candidates import probe
from spca_mpi.wireless.efficiency.power_control import PowerControl
from spca_mpi.wireless.efficiency.starts import Starts


class Outcome(NamedTuple):
    """The method at the point to return, and the result's keys about starts. The monitor has the rest."""

    solver: PowerControl
    details: dict[str, Any]
    arrays: dict[str, Array]


def run_starts(solver: PowerControl, rule: StepRule, monitor: Monitor, count: int | None) -> Outcome:
    """Run from `solver`'s point and from others: `count` in all, or with None the promising ones. Collective."""
    return _one(solver, rule, monitor) if count == 1 else _several(Starts(solver, rule, monitor, count))


def _one(solver: PowerControl, rule: StepRule, monitor: Monitor) -> Outcome:
    if monitor.resume and "ends" in monitor.resume.arrays:
        raise InputError("the snapshot is of a run with several starts; resume it with the same starts")
    iterate(solver, rule, monitor)
    with np.errstate(all="ignore"):
        better = probe(solver, monitor.iteration) if monitor.stop in (Stop.CONVERGED, Stop.STALLED) else None
    if better is None:
        return Outcome(solver, {"better_objective": None}, {})
    note = (
        f"this is not the global optimum: other powers reach {better.objective:.6g}, against "
        f'{monitor.latest.objective:.6g} here. Try --starts auto (in Python, starts="auto")'
    )
    return Outcome(solver, {"better_objective": better.objective, "notes": [note]}, {"better_powers": better.powers})


def _several(starts: Starts) -> Outcome:
    starts.run()
    optima = starts.optima()
    objectives = np.array([starts.objectives[start] for start in optima])
    highest = objectives.max(initial=0)
    details = {
        "better_objective": None,
        "starts": len(starts.ends),
        "optima": len(optima),
        "optima_spread": float(1 - objectives.min() / highest) if highest else 0.0,
    }
    powers = np.reshape([starts.ends[start] for start in optima], (len(optima), len(starts.solver.p)))
    return Outcome(starts.solver, details, {"optima_objectives": objectives, "optima_powers": powers})
