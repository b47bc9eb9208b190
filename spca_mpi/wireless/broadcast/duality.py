"""Downlink covariances and user rates, by uplink–downlink duality (Vishwanath, Jindal and Goldsmith, 2003).

Dirty-paper coding goes from the last user to the first, so user k hears only the users before it. With

    B_k = I + Σ_{j>k} H_jᴴ Q_j H_j,    A_k = I + H_k (Σ_{j<k} Σ_j) H_kᴴ,    B_k^(−½) H_kᴴ A_k^(−½) = F Λ Gᴴ,

the covariance Σ_k = T Q_k Tᴴ, T = B_k^(−½) F Gᴴ A_k^(½), gives user k its uplink rate. Each user needs the sum over
the earlier ones, so the work cannot be shared out; but few users are served, and only their channels are needed.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.wireless.broadcast.capacity import adjoint


def downlink(H: Array, Q: Array) -> tuple[Array, Array]:
    """All users' downlink covariances (users, transmit, transmit) and rates in nats.

    `Q` holds all users' uplink covariances, and `H` the channels of those whose Q is not zero.
    """
    users, (_, receive, transmit) = len(Q), H.shape
    served = np.flatnonzero(Q.any(axis=(1, 2)))
    signals = adjoint(H) @ Q[served] @ H
    from_here = np.cumsum(np.concatenate((signals, np.zeros((1, transmit, transmit))))[::-1], axis=0)[::-1]
    whitenings = _power(np.eye(transmit) + from_here[1:], -0.5)

    covariances, rates = np.zeros((users, transmit, transmit), complex), np.zeros(users)
    rates[served] = np.log1p(np.maximum(np.linalg.eigvalsh(whitenings @ signals @ whitenings), 0)).sum(axis=1)
    earlier = np.zeros((transmit, transmit), complex)
    for k, channel, whitening in zip(served, H, whitenings, strict=True):
        interference = np.eye(receive) + channel @ earlier @ adjoint(channel)
        left, _, right = np.linalg.svd(whitening @ adjoint(channel) @ _power(interference, -0.5), full_matrices=False)
        T = whitening @ left @ right @ _power(interference, 0.5)
        covariances[k] = T @ Q[k] @ adjoint(T)
        earlier += covariances[k]
    return covariances, rates


def _power(matrices: Array, exponent: float) -> Array:
    """A power of Hermitian matrices that are at least I."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 1)[..., None, :] ** exponent) @ adjoint(vectors)
