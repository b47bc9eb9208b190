"""One broadcast problem, with its users spread over the ranks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.loop import iterate
from spca_mpi.core.monitor import Callback, Limits, Monitor, Snapshot, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.core.steps import StepRule, step_rule
from spca_mpi.wireless.broadcast.capacity import STEPS, Capacity
from spca_mpi.wireless.broadcast.channels import OUT_OF_RANGE, Channels, resolves_noise
from spca_mpi.wireless.broadcast.downlink import downlink_of
from spca_mpi.wireless.broadcast.regularized import Regularized
from spca_mpi.wireless.broadcast.weighted import WeightedCapacity, stored_form


@dataclass(frozen=True)
class Choices:
    """The arguments of `mimo_bc` that say how to solve."""

    method: str
    step: str | None
    step_size: float | None
    rate: float | None
    tau: float

    def rule(self, users: int) -> StepRule:
        if self.method == "fixed-step":
            return step_rule(self.step or "constant", self.step_size or 1 / users, self.rate)
        if self.method == "regularized":
            return step_rule(self.step or "decreasing", self.step_size or 0.9, self.rate)
        return step_rule(self.step or "exact", self.step_size, self.rate)


class Single:
    """This rank's users. Without `weights` each has 1. Every method is collective."""

    def __init__(self, job: Job, channels: Channels, power: float, weights: Array | None) -> None:
        self.job, self.channels, self.power = job, channels, power
        self.H, self.is_weighted = channels.H[0], weights is not None
        self.weights = np.ones(channels.owned) if weights is None else weights
        peaks, heaviest, fewest = job.group.spans(
            np.abs(self.H).max(initial=0), self.weights.max(initial=0), channels.antennas.min(initial=self.H.shape[2])
        )
        if not resolves_noise(power, peaks.high):
            raise InputError(OUT_OF_RANGE)
        self._unit, self._is_padded = heaviest.high, fewest.low < self.H.shape[2]

    def solve(self, choices: Choices, limits: Limits, callback: Callback | None, resume: Snapshot | None) -> Result:
        job, Q = self.job, self._start()
        rule = choices.rule(job.layout.total)
        if resume := job.snapshot(resume):
            subcarriers, users, receive, _ = Q.shape
            stored = resumed_array(resume, "x", stored_form(Q).shape)
            Q = stored.reshape(users, subcarriers, receive, receive).swapaxes(0, 1).copy()
        monitor = job.monitor(limits, callback, resume)
        solver = self._solver(Q, choices, monitor.deadline)
        iterate(solver, rule, monitor)
        return self._report(solver.solution.reshape(Q.shape) * self.power, choices.method, monitor)

    def _start(self) -> Array:
        antennas = np.array([self.channels.antennas[self.weights > 0].sum()])
        return self.channels.equal_powers(self.weights, self.job.group.allreduce("setup", antennas)[0])

    def _solver(self, Q: Array, choices: Choices, deadline: float) -> Capacity | WeightedCapacity:
        job, power = self.job, self.power
        scaled = self.H * math.sqrt(power)  # the iteration runs on a budget of 1, whatever the units
        if self.is_weighted or len(scaled) > 1:
            return WeightedCapacity(job.wire, scaled, Q, self.weights / self._unit, self._unit)
        if choices.method == "regularized":
            return Regularized(job.wire, job.team, scaled[0], Q[0], min(choices.tau * power * power, 1e300), deadline)
        return Capacity(job.wire, job.team, scaled[0], Q[0])

    def _report(self, Q: Array, method: str, monitor: Monitor) -> Result:
        job, channels = self.job, self.channels
        weights = job.gather("result", self.weights) if self.is_weighted else None
        arrays = {"antennas": job.gather("result", channels.antennas)} if self._is_padded else {}
        x, precoders, rates, order = downlink_of(job, self.H, Q, weights)
        details: dict[str, Any] = {
            "bits": monitor.latest.objective / math.log(2),
            "power": self.power,
            **channels.details(job.layout.total),
            "served_users": int(np.count_nonzero(rates.sum(axis=0))),
        }
        arrays |= {"precoders": channels.as_given(precoders), "rates": rates.sum(axis=0)}
        if "subcarrier" in channels.axes:
            arrays["subcarrier_rates"] = rates
        if weights is not None:
            details["sum_rate"] = float(rates.sum())
            arrays |= {"weights": weights, "encoding_order": order}
        x, Q = channels.as_given(x), channels.as_given(Q)
        return job.report("mimo-bc", method, monitor, x, Q, STEPS, details, arrays if job.group.is_root else {})
