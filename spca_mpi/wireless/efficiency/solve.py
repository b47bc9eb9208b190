"""`energy_efficiency`, the public entry to power control in massive MIMO networks."""

from functools import partial
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job, collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Callback, Limits, Snapshot, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.core.steps import step_rule
from spca_mpi.wireless.efficiency.draws import Draws
from spca_mpi.wireless.efficiency.power_control import STEPS, Network, PowerControl
from spca_mpi.wireless.efficiency.run import run_starts
from spca_mpi.wireless.efficiency.slbm import Slbm
from spca_mpi.wireless.efficiency.starts import checked_starts
from spca_mpi.wireless.per_user import per_user

METHODS = ("spca", "slbm")
_OF_EACH_SOLVE = ("circuit_power", "method", "starts", "step", "step_size", "rate", "tol", "max_iter")


def energy_efficiency(
    w: Any,
    phi: Any,
    noise: Any,
    circuit_power: float,
    p_min: Any,
    p_max: Any,
    *,
    method: str = "spca",
    starts: str | int = "paper",
    comm: Any = None,
    topology: str | None = None,
    step: str = "armijo",
    step_size: float | None = None,
    rate: float | None = None,
    x0: Any = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
) -> Result:
    """A stationary point of the sum rate over the power spent. Collective when `comm` is given.

    Parameters
    ----------
    w : (K_p, K) or (draws, K, K) array
        This rank's rows of the gains, or its draws: ``w[k, j]`` is from user j to receiver k. Blocks join in rank
        order.
    phi, noise, p_min, p_max, x0 : float, (K_p,) or (K,) array
        Each user's self-interference, noise power, bounds, and start. The default start is halfway
        between the bounds. With draws, each may also be a (draws, K) array.
    circuit_power
        The power spent whatever the users send, in the unit of the bounds.
    method : {"spca", "slbm"}
        The paper's method or its baseline, which needs positive lower bounds.
    starts : {"paper", "auto"} or int
        The problem has many local optima. "paper" runs from one start, `x0`. "auto" goes on to the promising ones
        among many others, and returns the best point. A number runs so many in all, the most promising first.
        The limits and the callback apply to all starts together.
    tol
        The bound on ``stationarity``: the largest entry of the projected gradient, with powers in units of
        the total power (at most ten times the users' own) and the efficiency in units of itself.

    The other parameters are those of `lasso`.

    Returns
    -------
    Result
        `objective` is in nats per unit of power, and `x` holds the powers. Draws give an
        [experiment](../experiments.md).

    Details of energy-efficiency
    ----------------------------
    stationarity
        The measure that is held against the tolerance. It is free of the unit of power.
    projected_gradient
        ‖clip(p + ∇f) − p‖∞ in the problem's own units.
    sum_rate, total_power
        The objective's numerator in nats, and its denominator, the circuit power included.
    shape
        That of the whole w.
    better_objective
        After one start: the objective of a better point, if a cheap probe has found one. Else None, which proves
        nothing.
    starts, start
        With several starts: how many were begun, and the one that led to x. The paper's is 0.
    optima, optima_spread
        With several starts: the number of different stationary points that they converged to, and the share by which
        the worst one's objective is below the best one's.

    Arrays of energy-efficiency
    ---------------------------
    rates : (users,)
        Each user's rate in nats.
    better_powers : (users,)
        The point that has `better_objective`, if there is one.
    optima_objectives : (optima,)
        With several starts: the objective at each of those stationary points, the best first.
    optima_powers : (optima, users)
        With several starts: those points.

    History of energy-efficiency
    ----------------------------
    stationarity, projected_gradient, sum_rate
        Those of each iterate.
    start
        With several starts: the one that the iterate belongs to. A move to the next start is an iteration without a
        ``step``, and so is the return to the best point, which is always the last row. ``error`` is infinite where a
        start ends, since the run goes on.
    """
    options = options_among(locals(), data=("w", "phi", "noise", "p_min", "p_max", "x0"))
    with collective(comm, trace) as job:
        group = job.group
        with group.together(options):
            limits = Limits.checked(tol, 100_000 if max_iter is None else max_iter, max_time)
            slbm = checks.choice("method", method, METHODS) == "slbm"
            count = checked_starts(starts)
            rule = step_rule("unit" if slbm else step, step_size, rate)
            circuit_power = checks.number("circuit_power", circuit_power)
            w = _checked_gains(w)
        job.place(len(w), topology, "colocated")
        given = {"phi": phi, "noise": noise, "p_min": p_min, "p_max": p_max}
        if _are_draws(job, w):
            alone = partial(energy_efficiency, **{name: options[name] for name in _OF_EACH_SOLVE})
            draws = Draws(job, w, given if x0 is None else given | {"x0": x0}, alone)
            return draws.solve(method, limits, callback, resume)
        users, mine = job.layout.total, job.layout.mine
        with group.together():
            if not users or (len(w) and w.shape[1] != users):
                raise InputError(f"w must be square, with a row for each user; it is {users} × {w.shape[1]}")
            phi, noise, p_min, p_max = (per_user(name, value, mine, users) for name, value in given.items())
            if (noise == 0).any():
                raise InputError("noise must be positive")
            if (p_min > p_max).any():
                raise InputError(f"p_min is above p_max for user {mine.start + (p_min > p_max).argmax()}")
            if slbm and (p_min == 0).any():
                raise InputError("slbm works on log p, so it needs p_min > 0; the default method takes 0")
            start = (p_min + p_max) / 2 if x0 is None else np.clip(per_user("x0", x0, mine, users), p_min, p_max)

        cross, own = w.reshape(len(w), users), (np.arange(len(w)), np.arange(mine.start, mine.stop))
        strongest = np.maximum(cross.max(axis=1), phi) / noise
        (loudness,) = group.spans(max(strongest.max(initial=0), 1 / circuit_power))
        gain, cross[own] = cross[own], 0.0
        p_min, p_max, start = (_for_all_users(job, part) for part in (p_min, p_max, start))
        if resume := job.snapshot(resume, spread=()):
            start = resumed_array(resume, "x", (users,))
        monitor = job.monitor(limits, callback, resume)
        kind = Slbm if slbm else PowerControl
        network = Network(cross, gain, phi, noise, circuit_power, p_min, p_max, mine, 1 / loudness.high)
        solver, details, arrays = run_starts(kind(job.wire, network, start, monitor.deadline), rule, monitor, count)

        rates = job.gather("result", solver.user_rates())
        details |= {"total_power": solver.total, "shape": [users, users]}
        arrays = {"rates": rates, **arrays} if group.is_root else {}
        return job.report("energy-efficiency", method, monitor, solver.p, solver.p[mine], STEPS, details, arrays)


def _checked_gains(w: Any) -> Array:
    """A copy of a matrix. Draws are checked one by one, since a bad one spoils no other."""
    w = checks.numeric("w", np.empty((0, 0)) if w is None else w)
    if w.ndim not in (2, 3):
        raise InputError(f"w must be a matrix, or draws of one; it has shape {w.shape}")
    return w if w.ndim == 3 and len(w) else checks.nonnegative("w", checks.finite("w", w))


def _are_draws(job: Job, w: Array) -> bool:
    """Collective."""
    (axes,) = job.group.spans(w.ndim if len(w) else None)
    if axes.varies:
        raise InputError("some ranks pass rows of w, and others draws")
    if not axes.given and w.ndim == 3:
        raise InputError("w has no draws")
    return axes.high == 3


def _for_all_users(job: Job, own: Array) -> Array:
    """A vector whole on every rank. One that is the same for all users is not sent. Collective."""
    if job.group.size == 1:
        return own
    lowest, highest = job.group.spans(*((own.min(), own.max()) if len(own) else (None, None)))
    return np.full(job.layout.total, lowest.low) if lowest.low == highest.high else job.wire.join("setup", own)
