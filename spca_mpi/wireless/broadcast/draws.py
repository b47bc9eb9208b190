"""Broadcast capacity as an `Experiment`: many draws of H, each at many powers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core import stopwatch
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Limits, Snapshot
from spca_mpi.core.result import Result
from spca_mpi.wireless.broadcast.channels import OUT_OF_RANGE, Channels, resolves_noise
from spca_mpi.wireless.broadcast.downlink import encoding_order
from spca_mpi.wireless.broadcast.weighted import stored_form
from spca_mpi.wireless.broadcast.whole_solve import Uplink, solve_draws
from spca_mpi.wireless.experiment import Experiment, Solves, Status

#: With more transmit antennas, `Capacity` and its BLAS are faster than the kernel, on the problems that it takes.
_FEW_ANTENNAS = 24
#: The multiplications in one iteration of all the draws in a batch. They take about a tenth of a second to solve.
#: A draw that has more is a single solve, which heeds a time limit.
_BATCH_WORK = 2e6


class Draws:
    """This rank's draws. Without `weights` each user has 1."""

    def __init__(self, job: Job, channels: Channels, powers: Array, weights: Array | None, limits: Limits) -> None:
        self.job, self.channels, self.powers, self.limits = job, channels, powers, limits
        _, subcarriers, users, receive, transmit = channels.H.shape
        self._deadline = stopwatch.working() + limits.max_time
        self._suits_blas = weights is None and subcarriers == 1 and transmit > _FEW_ANTENNAS
        self.weights = np.ones(users) if weights is None else weights
        self._work = subcarriers * transmit**2 * (users * receive + len(np.unique(self.weights)) * transmit)
        self._start = channels.equal_powers(self.weights, channels.antennas[self.weights > 0].sum())
        x = channels.as_given(np.full_like(self._start, math.nan))
        self.solves = Solves.blank(job, len(powers), x=x, rates=np.full(users, math.nan))

    def experiment(self, alone: Callable[..., Result], is_exact: bool) -> Experiment:
        """`alone` is `mimo_bc` with the options of one solve; `is_exact` says that they are the paper's method."""
        if self._suits_blas or self._work > _BATCH_WORK or not is_exact:
            return Experiment(self.job, self.solves, self._inputs, partial(self._one_by_one, alone), 1)
        batch = self.job.team.size * math.ceil(_BATCH_WORK / self._work)
        return Experiment(self.job, self.solves, self._inputs, self._compiled, batch)

    def _inputs(self, draw: int, point: int) -> list[Any]:
        return [self.channels.H[draw], self.powers[point], self.weights]

    def _starts(self, draws: Array, point: int) -> Array:
        """For a budget of 1: where the last power's solve has converged, or else equal powers."""
        if point == 0:
            return np.tile(self._start, (len(draws), 1, 1, 1, 1))
        starts = self.solves["x"][draws, point - 1].reshape(-1, *self._start.shape) / self.powers[point - 1]
        starts[self.solves["status"][draws, point - 1] != Status.CONVERGED] = self._start
        return starts

    def _one_by_one(self, alone: Callable[..., Result], draws: Array, point: int) -> None:
        (draw,), (start,) = draws, self._starts(draws, point)
        H, resume = self.channels.as_given(self.channels.H[draw]), Snapshot(0, {"x": stored_form(start)}, {})
        left = max(self._deadline - stopwatch.working(), 0) if self._deadline < math.inf else None
        self.solves.record(draw, point, partial(alone, H, self.powers[point], resume=resume, max_time=left))

    def _compiled(self, draws: Array, point: int) -> None:
        H, power, unit = self.channels.H, float(self.powers[point]), self.weights.max()
        draws = self._usable(draws, point)
        Q, out = self._starts(draws, point), np.empty((len(draws), 3 + len(self.weights)))
        flat_H, flat_Q = H.reshape(len(H), -1), Q.reshape(len(Q), Q.shape[1] * Q.shape[2], *Q.shape[3:])

        def solve(part: slice) -> None:
            link = Uplink.of(H.shape[1:], self.weights / unit, encoding_order(self.weights))
            tol, max_iter = self.limits.tol, min(self.limits.max_iter, 2**62)
            solve_draws(link, flat_H, draws[part], power, tol, max_iter, flat_Q[part], out[part])

        self.job.team.split(solve, len(draws), 100 * self._work * len(draws))
        objectives, gaps, iterations = out[:, :3].T
        cut_short = np.where(iterations >= self.limits.max_iter, Status.MAX_ITER, Status.STALLED)
        outcome = {
            "status": np.where(gaps <= self.limits.tol, Status.CONVERGED, cut_short),
            "objectives": unit * objectives,
            "gaps": gaps,
            "solve_iterations": iterations,
            "x": power * Q.reshape(-1, *self.solves["x"].shape[2:]),
            "rates": out[:, 3:],
        }
        for name, values in outcome.items():
            self.solves[name][draws, point] = values

    def _usable(self, draws: Array, point: int) -> Array:
        """These draws without the bad ones, which are marked."""
        peaks = np.abs(self.channels.H[draws]).max(axis=(1, 2, 3, 4))
        is_good = resolves_noise(self.powers[point], peaks)
        for draw, peak in zip(draws[~is_good].tolist(), peaks[~is_good], strict=True):
            self.solves.refuse(draw, point, OUT_OF_RANGE if np.isfinite(peak) else "H holds NaN or infinity")
        return draws[is_good]
