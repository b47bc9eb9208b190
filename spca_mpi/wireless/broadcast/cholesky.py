"""Kernels for many matrices of the transmitter's size, S = I + signal, by way of Cholesky's factor.

They read and write only lower triangles.
"""

import math

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel

_MOST_SHIFTS = 60


@kernel
def invert_factor(signal: Array, W: Array) -> float:
    """Write W = L⁻¹, for S = LLᴴ. Returns log det S, in which a faint signal is not lost beside I."""
    n, log_det = len(W), 0.0
    for i in range(n):
        excess = signal[i, i].real
        for j in range(i):
            entry = signal[i, j]
            for k in range(j):
                entry -= W[i, k] * W[j, k].conjugate()
            W[i, j] = entry = entry * W[j, j].real
            excess -= entry.real**2 + entry.imag**2
        excess = max(excess, 0.0)
        log_det += math.log1p(excess)
        W[i, i] = 1 / math.sqrt(1 + excess)
    for i in range(n):
        for k in range(i):
            factor, W[i, k] = -W[i, k] * W[i, i].real, 0.0
            for j in range(k + 1):
                W[i, j] += factor * W[k, j]
    return log_det


@kernel
def add_inverse(W: Array, weight: float, out: Array) -> None:
    """Add weight·S⁻¹ = weight·WᴴW."""
    for k in range(len(W)):
        for i in range(k + 1):
            factor = W[k, i].conjugate() * weight
            for j in range(i + 1):
                out[i, j] += factor * W[k, j]


@kernel
def relative_eigenvalues(change: Array, W: Array, values: Array, work: Array, beside: Array) -> None:
    """Those of S⁻¹·change. `work` has room for two matrices, and `beside` for a real vector."""
    n, M, half = len(W), work[0], work[1]
    for i in range(n):
        for j in range(i + 1):
            M[i, j], M[j, i] = change[i, j], change[i, j].conjugate()
    for i in range(n):
        for j in range(i + 1):
            half[i, j] = 0.0
        for k in range(i + 1):
            for j in range(i + 1):
                half[i, j] += W[i, k] * M[k, j]
    for i in range(n):
        for j in range(i + 1):
            total = 0j
            for k in range(j + 1):
                total += half[i, k] * W[j, k].conjugate()
            M[i, j] = total
    _tridiagonalise(M, values, beside, half[0])
    _implicit_ql(values, beside)


@kernel
def _tridiagonalise(M: Array, diagonal: Array, beside: Array, p: Array) -> None:
    """By Householder's reflections, from the last row up. `beside[i]` joins rows i and i + 1."""
    n = len(M)
    beside[n - 1] = 0.0
    for last in range(n - 1, 0, -1):
        v, squares = M[last], 0.0
        for j in range(last):
            v[j] = v[j].conjugate()
            squares += v[j].real ** 2 + v[j].imag ** 2
        diagonal[last], beside[last - 1] = v[last].real, math.sqrt(squares)
        if last == 1 or squares < 1e-290:
            continue
        length, corner = beside[last - 1], math.sqrt(v[last - 1].real ** 2 + v[last - 1].imag ** 2)
        v[last - 1] = v[last - 1] * (1 + length / corner) if corner > 1e-20 * length else length
        scale, overlap = 1 / (squares + length * corner), 0.0
        for i in range(last):
            total = M[i, i].real * v[i]
            for j in range(i):
                total += M[i, j] * v[j]
                p[j] += M[i, j].conjugate() * v[i]
            p[i] = total
        for i in range(last):
            p[i] *= scale
            overlap += (v[i].conjugate() * p[i]).real
        for i in range(last):
            p[i] -= v[i] * (0.5 * scale * overlap)
            for j in range(i + 1):
                M[i, j] -= v[i] * p[j].conjugate() + p[i] * v[j].conjugate()
    diagonal[0] = M[0, 0].real


@kernel
def _implicit_ql(diagonal: Array, beside: Array) -> None:
    """Leave the eigenvalues of a real tridiagonal matrix in `diagonal`, by rotations with Wilkinson's shift."""
    n, negligible = len(diagonal), 1e-145
    for i in range(n):
        negligible = max(negligible, 1e-15 * (abs(diagonal[i]) + beside[i]))
    for first in range(n):
        for _ in range(_MOST_SHIFTS):
            end = first
            while abs(beside[end]) > negligible:
                end += 1
            if end == first:
                break
            ratio = (diagonal[first + 1] - diagonal[first]) / (2 * beside[first])
            shift = diagonal[first] - beside[first] / (ratio + math.copysign(math.sqrt(ratio**2 + 1), ratio))
            sine, cosine, moved, bulge = 1.0, 1.0, 0.0, diagonal[end] - shift
            for i in range(end - 1, first - 1, -1):
                across, along = sine * beside[i], cosine * beside[i]
                radius = beside[i + 1] = math.sqrt(across**2 + bulge**2)
                sine, cosine = (across / radius, bulge / radius) if radius > 0 else (0.0, 1.0)
                lower = diagonal[i + 1] - moved
                turned = (diagonal[i] - lower) * sine + 2 * cosine * along
                moved = sine * turned
                diagonal[i + 1], bulge = lower + moved, cosine * turned - along
            diagonal[first] -= moved
            beside[first], beside[end] = bulge, 0.0
