"""The downlink of all subcarriers, on rank 0, from the ranks' users. `duality` has that of one."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.comm.partition import edges_of
from spca_mpi.core.checks import Array
from spca_mpi.wireless.broadcast.duality import precode


class Downlink(NamedTuple):
    """The first three start with the axes (subcarriers, users). Off rank 0 there are no users."""

    uplink: Array  #: its covariances
    precoders: Array
    rates: Array
    order: Array  #: of encoding


def encoding_order(weights: Array) -> Array:
    """The highest weight goes first, and among equals the last user."""
    return np.argsort(weights, kind="stable")[::-1].copy()


def downlink_of(job: Job, H: Array, Q: Array, weights: Array | None) -> Downlink:
    """For this rank's H and Q, and on rank 0 all users' `weights`. Only served channels are sent. Collective."""
    subcarriers, _, receive, transmit = H.shape
    H, Q = H.swapaxes(0, 1), Q.swapaxes(0, 1)
    channels = job.group.collect("duality", H[Q.any(axis=(2, 3))])
    Q = job.gather("result", Q)
    is_served = np.count_nonzero(Q, axis=(2, 3)) > 0
    places = is_served.cumsum().reshape(is_served.shape) - 1  # in `channels`

    order = encoding_order(np.ones(len(Q)) if weights is None else weights)
    # `precode` takes a subcarrier's served users from the last to be encoded to the first.
    subcarrier, turn = is_served[order[::-1]].T.nonzero()
    user = order[::-1][turn]
    precode_all = _shared if subcarriers > 1 else _in_turn
    found = precode_all(job, channels[places[user, subcarrier]], Q[user, subcarrier], is_served.sum(axis=0))

    precoders, rates = np.zeros((subcarriers, len(Q), transmit, receive), complex), np.zeros((subcarriers, len(Q)))
    precoders[subcarrier, user], rates[subcarrier, user] = found
    return Downlink(np.ascontiguousarray(Q.swapaxes(0, 1)), precoders, rates, order)


def _in_turn(job: Job, H: Array, Q: Array, served: Array) -> tuple[Array, Array]:
    """`precode`, for subcarriers whose users follow one another in H and Q. Each has so many `served`."""
    precoders, rates = np.empty_like(H.swapaxes(1, 2), order="C"), np.empty(len(H))
    for start, stop in pairwise(np.unique(np.append(0, served.cumsum()))):
        precoders[start:stop], rates[start:stop] = precode(job.team, H[start:stop], Q[start:stop])
    return precoders, rates


def _shared(job: Job, H: Array, Q: Array, served: Array) -> tuple[Array, Array]:
    """`_in_turn` on rank 0's arrays, with a share of the subcarriers for each rank. Collective."""
    group = job.group
    edges = edges_of(len(served), group.size, job.topology)
    shares, counts = np.diff(edges), np.diff(np.append(0, served.cumsum())[edges])
    own = group.scatter("duality", served, shares, shares[group.rank])
    H, Q = (group.scatter("duality", array, counts, own.sum()) for array in (H, Q))
    precoders, rates = _in_turn(job, H, Q, own)
    return group.gather("duality", precoders, counts), group.gather("duality", rates, counts)
