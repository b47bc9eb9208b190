"""Downlink precoders and user rates, by uplink–downlink duality.

Dirty-paper coding goes from the last user to the first, so user k hears only the users before it. With

    B_k = I + Σ_{j>k} H_jᴴ Q_j H_j,    C_k = (H_k B_k⁻¹ H_kᴴ)^½,    A_k = I + H_k (Σ_{j<k} P_j P_jᴴ) H_kᴴ,

the precoder P_k = B_k⁻¹ H_kᴴ C_k⁻¹ (C_k⁻¹ A_k C_k⁻¹)^½ C_k Q_k^½ gives user k its uplink rate, and its covariance is
P_k P_kᴴ. Each user needs the sum over the earlier ones, so the work cannot be shared out. Users go in batches, and only
a batch needs a matrix of the transmitter's size.
"""

import math

import numpy as np
from scipy.linalg.lapack import zheev

from spca_mpi.core.checks import Array
from spca_mpi.runtime import memory
from spca_mpi.runtime.threads import Team
from spca_mpi.wireless.broadcast.products import adjoint, batches, hermitian_product, product
from spca_mpi.wireless.broadcast.receivers import receivers

#: Receive antennas in a batch of transmitters.
_SENT = 96
#: A mode of C_k² below this share of the strongest is outside the channel's range.
_WEAKEST = 1e-14


def precode(team: Team, H: Array, Q: Array) -> tuple[Array, Array]:
    """The precoders (users, transmit, receive) and the rates in nats, for the uplink covariances Q."""
    roots, _ = _roots(Q)
    filters, gains = receivers(team, H, roots)
    rates = np.log1p(np.maximum(np.linalg.eigvalsh(roots @ gains @ roots), 0)).sum(axis=1)
    C, inverses = _roots(gains)
    return adjoint(_transmitters(team, inverses @ H, inverses @ filters, inverses @ inverses, C @ roots)), rates


def covariances(precoders: Array) -> Array:
    """(…, transmit, transmit)."""
    *pairs, transmit, _ = precoders.shape
    require_room(math.prod(pairs), transmit)
    out = np.zeros((*pairs, transmit, transmit), complex)
    for served in map(tuple, np.argwhere(precoders.any(axis=(-2, -1)))):
        np.matmul(precoders[served], adjoint(precoders[served]), out=out[served])
    return out


def require_room(users: int, transmit: int) -> None:
    memory.fits("the downlink covariances", 16 * users * transmit**2, "use the precoders, and skip the downlink")


def _transmitters(team: Team, H: Array, filters: Array, noises: Array, roots: Array) -> Array:
    """Each user's Pᴴ, from its C⁻¹H, C⁻¹HB⁻¹, C⁻² and CQ^½."""
    _, receive, transmit = H.shape
    earlier, beams = np.zeros((transmit, transmit), complex), np.empty(H.shape, complex)
    for batch in batches(H, _SENT):
        rows, heard = H[batch].reshape(-1, transmit), noises[batch]
        if batch.start:
            heard = heard + product(team, rows, earlier).reshape(H[batch].shape) @ adjoint(H[batch])
        leaks = product(team, rows, adjoint(filters[batch].reshape(-1, transmit)))
        mixers = np.empty_like(heard)
        for place, root in enumerate(roots[batch]):
            own = slice(place * receive, (place + 1) * receive)
            before = leaks[own, : own.start]
            values, vectors, _ = zheev(heard[place] + before @ before.conj().T)  # of C⁻¹AC⁻¹
            mixers[place] = vectors * np.abs(values) ** 0.5 @ vectors.conj().T @ root
            leaks[:, own] = leaks[:, own] @ mixers[place]
        beams[batch] = adjoint(mixers) @ filters[batch]
        if batch.stop < len(H):
            rows = beams[batch].reshape(-1, transmit)
            earlier += hermitian_product(team, rows, rows)
    return beams


def _roots(matrices: Array) -> tuple[Array, Array]:
    """The square roots of positive semidefinite matrices, and their pseudo-inverses."""
    values, vectors = np.linalg.eigh(matrices)
    roots = np.sqrt(np.maximum(values, 0))[:, None, :]
    inverses = 1 / np.where(roots**2 > _WEAKEST * roots[:, :, -1:] ** 2, roots, np.inf)
    return vectors * roots @ adjoint(vectors), vectors * inverses @ adjoint(vectors)
