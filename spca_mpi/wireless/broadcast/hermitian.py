"""Kernels for the small complex matrices of one user, where a call to LAPACK would cost more than the work."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel


@kernel
def diagonalise(M: Array, vectors: Array) -> None:
    """Jacobi rotations leave the eigenvalues of Hermitian M on its diagonal, and its eigenvectors in `vectors`."""
    n, trace = len(M), 0.0
    for i in range(n):
        trace += abs(M[i, i].real)
        for j in range(n):
            vectors[i, j] = 1.0 if i == j else 0.0
    for _ in range(30):
        rotated = False
        for p in range(n):
            for q in range(p + 1, n):
                size = np.sqrt(M[p, q].real ** 2 + M[p, q].imag ** 2)
                if size <= 1e-16 * trace:
                    continue
                rotated = True
                half = (M[q, q].real - M[p, p].real) / 2
                t = size / (abs(half) + np.sqrt(half**2 + size**2)) * (1.0 if half >= 0 else -1.0)
                c = 1 / np.sqrt(1 + t * t)
                s = M[p, q] * (t * c / size)
                M[p, p], M[q, q], M[p, q], M[q, p] = (M[p, p].real - t * size, M[q, q].real + t * size, 0.0, 0.0)
                for i in range(n):
                    if i != p and i != q:
                        a, b = c * M[i, p] - s.conjugate() * M[i, q], s * M[i, p] + c * M[i, q]
                        M[i, p], M[i, q], M[p, i], M[q, i] = a, b, a.conjugate(), b.conjugate()
                    a, b = vectors[i, p], vectors[i, q]
                    vectors[i, p], vectors[i, q] = c * a - s.conjugate() * b, s * a + c * b
        if not rotated:
            break


@kernel
def exceeds(M: Array, level: float, work: Array) -> bool:
    """Whether Hermitian M has an eigenvalue at or above `level`: then level·I − M has no Cholesky factor."""
    for j in range(len(M)):
        for i in range(j, len(M)):
            entry = (level if i == j else 0.0) - M[i, j]
            for k in range(j):
                entry -= work[i, k] * work[j, k].conjugate() * work[k, k].real
            if i > j:
                work[i, j] = entry * (1 / work[j, j].real)
            elif entry.real > 0:
                work[j, j] = entry
            else:
                return True
    return False


@kernel
def without_own_signal(G: Array, Q: Array, out: Array, work: Array) -> None:
    """out = (I − GQ)⁻¹G, by Gauss–Jordan elimination with row pivoting."""
    n = len(G)
    for i in range(n):
        for j in range(n):
            out[i, j], work[i, j] = G[i, j], 1.0 if i == j else 0.0
            for k in range(n):
                work[i, j] -= G[i, k] * Q[k, j]
    for j in range(n):
        pivot, largest = j, 1e-300
        for i in range(j, n):
            size = work[i, j].real ** 2 + work[i, j].imag ** 2
            if size > largest:
                pivot, largest = i, size
        inverse = work[pivot, j].conjugate() * (1 / largest)
        for k in range(n):
            work[pivot, k], work[j, k] = work[j, k], work[pivot, k] * inverse
            out[pivot, k], out[j, k] = out[j, k], out[pivot, k] * inverse
        for i in range(n):
            factor = work[i, j] if i != j else 0j
            for k in range(n):
                work[i, k] -= factor * work[j, k]
                out[i, k] -= factor * out[j, k]
    for i in range(n):
        for j in range(i + 1):
            out[i, j] = (out[i, j] + out[j, i].conjugate()) * 0.5
            out[j, i] = out[i, j].conjugate()
