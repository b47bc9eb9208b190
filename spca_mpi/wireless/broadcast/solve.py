"""`mimo_bc`, the public entry to MIMO broadcast capacity."""

import math
from functools import partial
from typing import Any

import numpy as np

from spca_mpi.comm.job import collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.core.loop import iterate
from spca_mpi.core.monitor import Callback, Limits, Snapshot, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.core.steps import step_rule
from spca_mpi.wireless.broadcast.capacity import STEPS, Capacity
from spca_mpi.wireless.broadcast.duality import covariances, precode
from spca_mpi.wireless.broadcast.regularized import Regularized

METHODS = ("spca", "fixed-step", "regularized")


def mimo_bc(
    H: Any,
    power: float,
    *,
    method: str = "spca",
    comm: Any = None,
    topology: str | None = None,
    step: str | None = None,
    step_size: float | None = None,
    rate: float | None = None,
    tau: float = 1e-5,
    downlink: bool = True,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
) -> Result:
    """The sum capacity of a MIMO broadcast channel with unit noise. Collective when `comm` is given.

    Parameters
    ----------
    H : (users, receive, transmit) array
        This rank's downlink channels; blocks join in rank order, and may be empty.
    power
        The transmitter's budget, linear.
    method : {"spca", "fixed-step", "regularized"}
        The paper's exact line search; or its baselines, the stepsize 1/users, and the approximation
        regularised by `tau` with a stepsize that decreases at `rate`.
    downlink
        Whether the result offers the full transmit covariances. They are formed only when they are read.
    tol
        The certified distance from capacity, relative to the sum rate.

    The other parameters are those of `lasso`.

    Returns
    -------
    Result
        `objective` is the sum rate in nats. On rank 0, `x` holds the (users, receive, receive) uplink covariances.

    Details of mimo-bc
    ------------------
    bits
        The sum rate in bit/s/Hz.
    upper_bound
        A certified bound on the capacity, in nats.
    ascent
        The paper's error Re tr(∇f·(BQ − Q)), at the last iterate that had a direction.
    power, shape
        The budget, and the shape of the whole H.
    served_users
        How many have a positive rate.

    Arrays of mimo-bc
    -----------------
    rates : (users,)
        Each user's rate in nats.
    precoders : (users, transmit, receive)
        Factors of the transmit covariances, which reach those rates by dirty-paper coding.
    downlink : (users, transmit, transmit)
        The transmit covariances, unless they were declined.

    History of mimo-bc
    ------------------
    gap, upper_bound, ascent
        Those of each iterate.
    """
    options = options_among(locals(), data=("H",))
    with collective(comm, trace) as job:
        group = job.group
        with group.together(options):
            power, tau = checks.number("power", power), checks.number("tau", tau, zero=True)
            limits = Limits.checked(tol, 100_000 if max_iter is None else max_iter, max_time)
            checks.choice("method", method, METHODS)
            H = checks.finite("H", np.empty((0, 1, 1)) if H is None else H, real=False).astype(complex, copy=False)
            if H.ndim != 3 or 0 in H.shape[1:]:
                raise InputError(f"H must have shape (users, receive antennas, transmit antennas); it has {H.shape}")
        shape = H.shape if len(H) else (None, None, None)
        receivers, transmitters, peaks = group.spans(shape[1], shape[2], np.abs(H).max(initial=0))
        if not receivers.given:
            raise InputError("H has no users")
        antennas, most = ((int(pair[0]), int(pair[1])) for pair in zip(receivers, transmitters, strict=True))
        if antennas != most:
            raise InputError(f"the ranks' (receive, transmit) antenna counts differ: from {antennas} to {most}")
        H, peak = H.reshape(-1, *antennas), peaks.high or 1.0
        if not -100 < math.log10(power) + 2 * math.log10(peak) < 15:
            raise InputError("power·max|H|² must lie between 1e-100 and 1e15 for float64 to resolve the noise")
        job.place(len(H), topology, "colocated")
        users, receive = job.layout.total, H.shape[1]

        if method == "fixed-step":
            step, step_size = step or "constant", step_size or 1 / users
        elif method == "regularized":
            step, step_size = step or "decreasing", step_size or 0.9
        rule = step_rule(step or "exact", step_size, rate)
        Q = np.tile(np.eye(receive, dtype=complex) / (users * receive), (len(H), 1, 1))
        if resume := job.snapshot(resume):
            Q = resumed_array(resume, "x", Q.shape)
        monitor = job.monitor(limits, callback, resume)
        scaled = H * math.sqrt(power)  # the iteration runs on a budget of 1, whatever the units
        if method == "regularized":
            solver: Capacity = Regularized(
                job.wire, job.team, scaled, Q, min(tau * power * power, 1e300), monitor.deadline
            )
        else:
            solver = Capacity(job.wire, job.team, scaled, Q)
        iterate(solver, rule, monitor)

        Q = solver.solution * power
        x, served = job.gather("result", Q), group.collect("duality", H[Q.any(axis=(1, 2))])
        arrays = dict(zip(("precoders", "rates"), precode(job.team, served, x), strict=True)) if group.is_root else {}
        details = {
            "bits": monitor.latest.objective / math.log(2),
            "power": power,
            "shape": [users, *antennas],
            "served_users": int(np.count_nonzero(arrays.get("rates", 0))),
        }
        result = job.report("mimo-bc", method, monitor, x, Q, STEPS, details, arrays)
    if downlink and arrays:
        result._defer_array("downlink", partial(covariances, arrays["precoders"]))
    return result


def user_table(result: Result) -> dict[str, Any]:
    """Each user's rate and transmit power, from rank 0's result."""
    return {
        "user": np.arange(len(result.rates)),
        "rate_nats": result.rates,
        "rate_bits": result.rates / math.log(2),
        "downlink_power": np.linalg.norm(result.precoders, axis=(1, 2)) ** 2,
    }
