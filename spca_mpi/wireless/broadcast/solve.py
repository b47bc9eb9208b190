"""`mimo_bc`, the public entry to MIMO broadcast capacity."""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job, collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.channel_axes import AXES, named_axes
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Callback, Limits, Snapshot
from spca_mpi.core.result import Result
from spca_mpi.wireless.broadcast.channels import Channels, agreed, as_one_draw, of_first_owner, own_channels
from spca_mpi.wireless.broadcast.draws import Draws
from spca_mpi.wireless.broadcast.duality import covariances
from spca_mpi.wireless.broadcast.single import Choices, Single
from spca_mpi.wireless.experiment import checksum_of
from spca_mpi.wireless.per_user import per_user

METHODS = ("spca", "fixed-step", "regularized")


def mimo_bc(
    H: Any,
    power: Any,
    *,
    weights: Any = None,
    axes: Any = None,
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
    H : (users, receive, transmit) array, or list of arrays
        This rank's downlink channels; blocks join in rank order, and may be empty. In a list, users may differ in
        their numbers of receive antennas. With draws, a rank passes its draws, each with all users.
    power : float or sequence
        The transmitter's budget, linear, for all subcarriers together. A sequence is a sweep.
    weights : (users,) array
        Maximise Σ weight·rate. They are those of all users, or of this rank's. Ties and zeros are fine.
    axes : str or sequence
        H's axes, in any order: ``user``, ``receive``, ``transmit``, and perhaps ``draw`` and ``subcarrier``.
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
        `objective` is the sum rate in nats, or the weighted one. On rank 0, `x` holds the uplink covariances,
        ([subcarriers,] users, receive, receive). Draws or a sweep give an [experiment](../experiments.md).

    Details of mimo-bc
    ------------------
    bits
        The objective in bit/s/Hz.
    upper_bound
        A certified bound on the capacity, in nats.
    ascent
        The paper's error Re tr(∇f·(BQ − Q)), at the last iterate that had a direction.
    power, shape
        The budget, and the shape of the whole H.
    axes
        The length of each of H's axes, by the name that it was read under.
    sum_rate
        With weights: the plain sum of the rates, in nats.
    served_users
        How many have a positive rate.

    Arrays of mimo-bc
    -----------------
    rates : (users,)
        Each user's rate in nats, summed over the subcarriers.
    subcarrier_rates : (subcarriers, users)
        With subcarriers: its terms.
    precoders : ([subcarriers,] users, transmit, receive)
        Factors of the transmit covariances, which reach those rates by dirty-paper coding.
    downlink : ([subcarriers,] users, transmit, transmit)
        The transmit covariances, unless they were declined.
    weights, encoding_order : (users,)
        With weights: those, and the users in the order of encoding. Each hears only those that come after it.
    antennas : (users,)
        If the users' numbers of receive antennas differ: those. The other arrays are padded with zeros.

    History of mimo-bc
    ------------------
    gap, upper_bound, ascent
        Those of each iterate.
    """
    options = options_among(locals(), data=("H", "weights"))
    with collective(comm, trace) as job:
        with job.group.together(options):
            powers = _checked_powers(power)
            limits = Limits.checked(tol, 100_000 if max_iter is None else max_iter, max_time)
            method, tau = checks.choice("method", method, METHODS), checks.number("tau", tau, zero=True)
            choices, channels = Choices(method, step, step_size, rate, tau), own_channels(H, named_axes(axes))
        channels = agreed(job.group, channels)
        job.place(channels.owned, topology, "colocated")
        weights = _own_weights(job, channels, weights)
        if method == "regularized" and (weights is not None or channels.H.shape[1] > 1):
            raise InputError("the regularized baseline takes neither weights nor subcarriers; the other methods do")
        if "draw" in channels.axes or powers.ndim:
            return _experiment(job, channels, powers.ravel(), weights, choices, limits, callback, resume)
        result = Single(job, channels, powers.item(), weights).solve(choices, limits, callback, resume)
    if downlink and result.arrays:
        result._defer_array("downlink", partial(covariances, result.precoders))
    return result


def _checked_powers(power: Any) -> Array:
    """A vector for a sweep, and otherwise a scalar, for which an array of one entry serves."""
    if isinstance(power, list | tuple | range) or np.size(power) != 1:
        if not np.size(power := checks.vector("power", power)):
            raise InputError("power is an empty list")
        return np.array([checks.number("power", one) for one in power])
    return np.array(checks.number("power", power))


def _own_weights(job: Job, channels: Channels, weights: Any) -> Array | None:
    """Those of the users on this rank, if any rank has some. One that owns nothing may leave them out. Collective."""
    has_draws, users = "draw" in channels.axes, channels.H.shape[2]
    (given,) = job.group.spans(None if weights is None and not channels.owned else weights is not None)
    if given.varies:
        raise InputError("some ranks pass weights, and some that own a part of H do not")
    if not given.high:
        return None
    mine, total = (slice(0, users), users) if has_draws else (job.layout.mine, job.layout.total)
    with job.group.together():
        weights = checks.vector("weights", 1.0 if weights is None else weights)
        own = per_user("weights", weights, mine, total)
    own = of_first_owner(job.group, channels, "weights", own) if has_draws else own
    is_whole = len(weights) == total and channels.owned
    wholes, heaviest = job.group.spans(checksum_of([weights]) if is_whole else None, own.max(initial=0))
    if wholes.varies:
        raise InputError("the ranks pass weights for all users, and they differ")
    if not heaviest.high:
        raise InputError("the weights are all zero")
    return own


def _experiment(
    job: Job,
    channels: Channels,
    powers: Array,
    weights: Array | None,
    choices: Choices,
    limits: Limits,
    callback: Callback | None,
    resume: Snapshot | None,
) -> Result:
    details = channels.details(job.layout.total)
    if "draw" not in channels.axes:
        weights = None if weights is None else job.wire.join("setup", weights)
        channels = as_one_draw(job, channels)
        job.place(channels.owned, "colocated", "colocated")
    choices.rule(channels.H.shape[2])  # a bad stepsize is no fault of the draws
    axes = [axis for axis in AXES[1:] if axis in channels.axes]
    alone = partial(
        mimo_bc, weights=weights, axes=axes, downlink=False, tol=limits.tol, max_iter=limits.max_iter, **asdict(choices)
    )
    is_exact = choices.method == "spca" and choices.step in (None, "exact")
    experiment = Draws(job, channels, powers, weights, limits).experiment(alone, is_exact)
    monitor = experiment.run(limits, callback, resume)
    points = [{"power": power, "power_db": round(10 * math.log10(power), 10)} for power in powers.tolist()]
    arrays = {} if weights is None else {"weights": weights}
    if channels.antennas.min() < channels.H.shape[3]:
        arrays["antennas"] = channels.antennas
    return experiment.report("mimo-bc", choices.method, monitor, details, points, arrays)


def user_table(result: Result) -> dict[str, Any]:
    """Each user's rate and transmit power, from rank 0's result."""
    powers = np.linalg.norm(result.precoders, axis=(-2, -1)) ** 2
    return {
        "user": np.arange(len(result.rates)),
        **({"weight": result.weights} if hasattr(result, "weights") else {}),
        "rate_nats": result.rates,
        "rate_bits": result.rates / math.log(2),
        "downlink_power": np.atleast_2d(powers).sum(axis=0),
    }
