"""W with WWᴴ = S⁻¹, from the signal S − I; and the eigenvalues of S⁻¹ΔS. The cheapest sound way depends on the size."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import zheev, zhegst, zlauum, zpotrf, ztrtri

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel
from spca_mpi.wireless.broadcast.hermitian import change_basis, diagonalise

#: Up to so many antennas, Jacobi rotations cost less than a call to LAPACK.
_FEW_ANTENNAS = 6
#: From so many, Cholesky's factor of S stands in for its eigenvectors, if tr(S − I) is within these bounds.
_MANY_ANTENNAS, _FAINTEST, _LOUDEST = 12, 0.1, 1e8


@dataclass(slots=True)
class Whitening:
    W: Array
    rate: float  #: log det S
    used: float  #: tr(I − S⁻¹), which is Σ tr(G_k Q_k)
    factor: Array | None = None  #: W⁻¹, if that is triangular
    _inverse: Array | None = None  # the lower half of S⁻ᵀ, once `trace` has needed it

    def trace(self, change: Array) -> float:
        """The sum of the `eigenvalues`, for a triangular W. It takes a tenth of their time."""
        if self._inverse is None:
            self._inverse = zlauum(self.W)[0].T
        lower = self._inverse
        return float(2 * (lower.ravel() @ change.ravel()).real - lower.diagonal().real @ change.diagonal().real)

    def eigenvalues(self, change: Array) -> Array:
        """Of Wᴴ·change·W."""
        if self.factor is not None:
            return np.linalg.eigvalsh(zhegst(change.conj().T, self.factor, overwrite_a=True)[0], "U")
        if len(change) > _FEW_ANTENNAS:
            return zheev(self.W.conj().T @ change @ self.W, compute_v=0)[0]
        values = np.empty(len(change))
        _eigenvalues(change, self.W, values, np.empty((2, *change.shape), complex))
        return values


def whiten(signal: Array) -> Whitening:
    antennas = len(signal)
    if antennas <= _FEW_ANTENNAS:
        W = np.empty(signal.shape, complex)
        return Whitening(W, *_whiten(signal.copy(), W))
    if antennas >= _MANY_ANTENNAS and _FAINTEST < signal.trace().real < _LOUDEST:
        factor = _cholesky(signal)
        W, rate = ztrtri(factor)[0], 2 * float(np.log(factor.diagonal().real).sum())
        return Whitening(W, rate, antennas - float(np.linalg.norm(W)) ** 2, factor)
    powers, directions, _ = zheev(signal)
    powers = np.maximum(powers, 0)
    rate, used = float(np.log1p(powers).sum()), float((powers / (1 + powers)).sum())
    return Whitening(directions / np.sqrt(1 + powers), rate, used)


def _cholesky(signal: Array) -> Array:
    S = signal.conj().T  # a copy in LAPACK's order, made without transposing
    np.einsum("ii->i", S)[:] += 1
    return zpotrf(S, overwrite_a=True)[0]


@kernel
def _whiten(signal: Array, W: Array) -> tuple[float, float]:
    """It overwrites the signal."""
    n, rate, used = len(W), 0.0, 0.0
    for i in range(n):
        for j in range(n):
            W[i, j] = 1.0 if i == j else 0.0
    diagonalise(signal, W)
    for j in range(n):
        power = max(signal[j, j].real, 0.0)
        rate, used = rate + math.log1p(power), used + power / (1 + power)
        for i in range(n):
            W[i, j] *= 1 / math.sqrt(1 + power)
    return rate, used


@kernel
def _eigenvalues(change: Array, W: Array, out: Array, work: Array) -> None:
    change_basis(change, W, work[0], work[1])
    diagonalise(work[0], work[1, :0])
    for i in range(len(out)):
        out[i] = work[0, i, i].real
