"""The uplink's receivers, which cancel the users before them: H_k B_k⁻¹, with B_k = I + Σ_{j>k} H_jᴴ Q_j H_j.

Both ways go from the last batch of users to the first. The faster one loses digits as the signals grow.
"""

import numpy as np
from scipy.linalg.lapack import zpotrf, ztrtri

from spca_mpi.core.checks import Array
from spca_mpi.runtime.threads import Team
from spca_mpi.wireless.broadcast.products import adjoint, batches, hermitian_product, product

#: Receive antennas in a batch, for either way.
_INVERSE_BATCH, _ROOT_BATCH = 48, 24
#: The received power, over that of the noise, up to which the inverse serves.
_LOUDEST = 1e6


def receivers(team: Team, H: Array, roots: Array) -> tuple[Array, Array]:
    """Each user's HB⁻¹ and HB⁻¹Hᴴ, from the `roots` of the covariances."""
    is_loud = np.linalg.norm(roots @ H) ** 2 > _LOUDEST
    filters, gains = (_by_roots if is_loud else _by_inverse)(team, H, roots)
    return filters, (gains + adjoint(gains)) / 2


def _by_inverse(team: Team, H: Array, roots: Array) -> tuple[Array, Array]:
    """Keeps B⁻¹ itself, by Woodbury's identity.

    With Z a batch's streams, last user first, each user needs a leading block of I + ZB⁻¹Zᴴ.
    One Cholesky factor serves them all.
    """
    _, receive, transmit = H.shape
    H, roots = np.ascontiguousarray(H[::-1]), roots[::-1]
    filters, inverse = np.empty(H.shape, complex), np.eye(transmit, dtype=complex)
    for batch in batches(H, _INVERSE_BATCH):
        rows = H[batch].reshape(-1, transmit)
        owners, weights = np.arange(len(rows)) // receive, _block_diagonal(roots[batch])
        whitened = product(team, rows, inverse)
        crossed = weights @ (whitened @ adjoint(rows))
        factor = zpotrf(np.eye(len(rows)) + crossed @ weights, lower=True)[0]
        unmix = ztrtri(factor, lower=True)[0]
        updates, overlaps = unmix @ weights @ whitened, unmix @ crossed * (owners[:, None] < owners)
        filters[batch] = (whitened - adjoint(overlaps) @ updates).reshape(-1, receive, transmit)
        if batch.stop < len(H):
            inverse -= hermitian_product(team, updates, updates)
    return filters[::-1], (filters @ adjoint(H))[::-1]


def _block_diagonal(blocks: Array) -> Array:
    count, size, _ = blocks.shape
    out, places = np.zeros((count, size, count, size), complex), np.arange(count)
    out[places, :, places] = blocks
    return out.reshape(count * size, -1)


def _by_roots(team: Team, H: Array, roots: Array) -> tuple[Array, Array]:
    """Keeps only a root of B⁻¹, and subtracts nothing large.

    Once whitened by the later batches, a batch's users span few dimensions.
    """
    users, receive, transmit = H.shape
    filters, gains = np.empty(H.shape, complex), np.empty((users, receive, receive), complex)
    W = np.eye(transmit, dtype=complex)  # WWᴴ = B⁻¹ after this batch
    for batch in reversed(batches(H, _ROOT_BATCH)):
        basis, small = np.linalg.qr(adjoint(product(team, H[batch].reshape(-1, transmit), W)))
        channels, identity = small.reshape(len(small), -1, receive).transpose(1, 0, 2), np.eye(len(small))
        streams = channels @ roots[batch]
        later = np.cumsum((streams @ adjoint(streams))[:0:-1], axis=0)[::-1]
        solved = channels.copy()
        solved[:-1] = np.linalg.solve(identity + later, channels[:-1])
        gains[batch] = adjoint(channels) @ solved
        span = product(team, W, basis)
        filters[batch] = (adjoint(solved).reshape(-1, len(small)) @ adjoint(span)).reshape(-1, receive, transmit)
        if batch.start:
            factor = np.linalg.qr(np.vstack((adjoint(streams).reshape(-1, len(small)), identity)), "r")
            W += product(team, span, (np.linalg.inv(factor) - identity) @ adjoint(basis))
    return filters, gains
