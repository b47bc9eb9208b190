"""Downlink covariances and user rates, by uplink–downlink duality (Vishwanath, Jindal and Goldsmith, 2003).

Dirty-paper coding goes from the last user to the first, so user k hears only the users before it. With

    B_k = I + Σ_{j>k} H_jᴴ Q_j H_j,    A_k = I + H_k (Σ_{j<k} Σ_j) H_kᴴ,    B_k^(−½) H_kᴴ A_k^(−½) = F Λ Gᴴ,

the covariance Σ_k = T Q_k Tᴴ, T = B_k^(−½) F Gᴴ A_k^(½), gives user k its uplink rate. The sum over earlier
users passes from rank to rank as one transmit-sized matrix.
"""

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.wireless.capacity import adjoint


def downlink(group: Group, H: Array, Q: Array) -> tuple[Array, Array]:
    """This rank's downlink covariances (users, transmit, transmit) and rates in nats. Collective."""
    users, receive, transmit = H.shape
    served = np.flatnonzero(Q.any(axis=(1, 2)))
    signals = adjoint(H[served]) @ Q[served] @ H[served]
    later_ranks = group.table("duality", signals.sum(axis=0))[group.rank + 1 :].sum(axis=0)
    from_here = np.cumsum(np.concatenate((signals, [later_ranks]))[::-1], axis=0)[::-1]
    whitenings = _power(np.eye(transmit) + from_here[1:], -0.5)

    covariances, rates = np.zeros((users, transmit, transmit), complex), np.zeros(users)
    rates[served] = np.log1p(np.maximum(np.linalg.eigvalsh(whitenings @ signals @ whitenings), 0)).sum(axis=1)
    earlier = np.zeros((transmit, transmit), complex)
    for rank in range(group.size):
        for k, whitening in zip(served, whitenings, strict=True) if rank == group.rank else ():
            interference = np.eye(receive) + H[k] @ earlier @ adjoint(H[k])
            left, _, right = np.linalg.svd(whitening @ adjoint(H[k]) @ _power(interference, -0.5), full_matrices=False)
            T = whitening @ left @ right @ _power(interference, 0.5)
            covariances[k] = T @ Q[k] @ adjoint(T)
            earlier += covariances[k]
        counts = [int(other == rank) for other in range(group.size)]
        earlier = group.allgather("duality", earlier[None][: counts[group.rank]], counts)[0]
    return covariances, rates


def _power(matrices: Array, exponent: float) -> Array:
    """A power of Hermitian matrices that are at least I."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 1)[..., None, :] ** exponent) @ adjoint(vectors)
