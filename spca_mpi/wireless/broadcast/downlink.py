"""The downlink of all subcarriers, on rank 0, from the ranks' users. `duality` has that of one."""

from typing import NamedTuple

import numpy as np

from spca_mpi.comm.job import Job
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
    precoders, rates = np.zeros((subcarriers, len(Q), transmit, receive), complex), np.zeros((subcarriers, len(Q)))
    for n in np.flatnonzero(is_served.any(axis=0)):
        users = order[is_served[order, n]][::-1]
        precoders[n, users], rates[n, users] = precode(job.team, channels[places[users, n]], Q[users, n])
    return Downlink(np.ascontiguousarray(Q.swapaxes(0, 1)), precoders, rates, order)
