"""Energy efficiency as an `Experiment`: many draws of the gains."""

import math
from functools import partial
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Callback, Limits, Snapshot
from spca_mpi.core.result import Result
from spca_mpi.wireless.experiment import Experiment, Solves
from spca_mpi.wireless.per_user import per_user


class Draws:
    """This rank's draws of w. `given` has the arguments with a number for each user, and `alone` takes them."""

    def __init__(self, job: Job, w: Array, given: dict[str, Any], alone: partial[Result]) -> None:
        self.job, self.w, self._alone = job, w, alone
        with job.group.together():
            if len(w) and not 0 < w.shape[1] == w.shape[2]:
                raise InputError(f"draws of w must have shape (draws, users, users); they have {w.shape}")
        (users,) = job.group.spans(w.shape[1] if len(w) else None)
        if users.varies:
            raise InputError(f"the ranks' numbers of users differ: from {users.low:.0f} to {users.high:.0f}")
        self.users = int(users.high)
        with job.group.together():
            self.given = {name: self._by_draw(name, value) for name, value in given.items() if len(w)}
        blank = np.full(self.users, math.nan)
        self.solves = Solves.blank(job, 1, x=blank, rates=blank, better_objectives=math.nan, optima_met=0)

    def solve(self, method: str, limits: Limits, callback: Callback | None, resume: Snapshot | None) -> Result:
        """Collective."""
        experiment, draws = Experiment(self.job, self.solves, self._inputs, self._solve_one, 1), self.job.layout.total
        monitor = experiment.run(limits, callback, resume)
        details: dict[str, Any] = {"shape": [draws, self.users, self.users]}
        (beaten,) = self.job.group.reduce("result", np.array([np.isfinite(self.solves["better_objectives"]).sum()]))
        if beaten:
            details["notes"] = [
                f"in {beaten:,} of {draws:,} draws other powers are better, so the mean is too low. "
                'Try --starts auto (in Python, starts="auto")'
            ]
        return experiment.report("energy-efficiency", method, monitor, details, [{}])

    def _by_draw(self, name: str, value: Any) -> Array:
        """A row for each of this rank's draws. Rows that the user gave are checked with their draws."""
        array, layout = checks.numeric(name, value), self.job.layout
        if array.ndim < 2 or array.shape in ((1, 1), (1, self.users), (self.users, 1)):
            return np.broadcast_to(per_user(name, array, slice(0, self.users), self.users), (layout.owned, self.users))
        if array.shape in ((layout.owned, self.users), (layout.total, self.users)):
            return array if len(array) == layout.owned else array[layout.mine]
        raise InputError(
            f"{name} must be a number, one for each of the {self.users} users, or such a row for each of the "
            f"{layout.total} draws; it has shape {array.shape}"
        )

    def _inputs(self, draw: int, point: int) -> list[Any]:
        return [self.w[draw], self._alone.keywords["circuit_power"], *(rows[draw] for rows in self.given.values())]

    def _solve_one(self, draws: Array, point: int) -> None:
        (draw,) = draws
        given = {name: rows[draw] for name, rows in self.given.items()}
        if result := self.solves.record(draw, point, partial(self._alone, self.w[draw], **given)):
            self.solves["better_objectives"][draw, point] = result.better_objective or math.nan
            self.solves["optima_met"][draw, point] = result.details.get("optima", result.converged)
