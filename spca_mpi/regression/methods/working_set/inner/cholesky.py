"""Kernels that keep a Cholesky factor up to date as columns come and go, in O(n²) a change.

The factor is upper triangular, RᵀR = H, in the leading n × n corner of a larger array.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel


@kernel
def forward(R: Array, n: int, sides: Array, count: int) -> None:
    """Solve Rᵀy = side in place for the first `count` rows of `sides`, four rows of R at a time."""
    whole, like = n - n % 4, simd.zeros(R)
    for j in range(0, whole, 4):
        r0, r1, r2, r3 = R[j], R[j + 1], R[j + 2], R[j + 3]
        for side in range(count):
            y0 = sides[side, j] / R[j, j]
            y1 = (sides[side, j + 1] - y0 * R[j, j + 1]) / R[j + 1, j + 1]
            y2 = (sides[side, j + 2] - y0 * R[j, j + 2] - y1 * R[j + 1, j + 2]) / R[j + 2, j + 2]
            y3 = sides[side, j + 3] - y0 * R[j, j + 3] - y1 * R[j + 1, j + 3] - y2 * R[j + 2, j + 3]
            y3 /= R[j + 3, j + 3]
            sides[side, j], sides[side, j + 1], sides[side, j + 2], sides[side, j + 3] = y0, y1, y2, y3
            for i in range(j + 4, n, simd.width(like)):
                left = n - i
                taken = simd.load(r0, i, left, like) * y0 + simd.load(r1, i, left, like) * y1
                taken += simd.load(r2, i, left, like) * y2 + simd.load(r3, i, left, like) * y3
                simd.store(sides[side], i, left, simd.load(sides[side], i, left, like) - taken)
    for side in range(count):
        for j in range(whole, n):
            sides[side, j] /= R[j, j]
            add_multiple(sides[side], -sides[side, j], R[j], j + 1, n)


@kernel
def backward(R: Array, n: int, y: Array, out: Array) -> None:
    """Solve R·out = y, four rows at a time."""
    whole, zeros = n - n % 4, simd.zeros(R)
    for j in range(n - 1, whole - 1, -1):
        out[j] = (y[j] - dot(R[j], out, j + 1, n)) / R[j, j]
    for j in range(whole - 4, -1, -4):
        r0, r1, r2, r3 = R[j], R[j + 1], R[j + 2], R[j + 3]
        s0 = s1 = s2 = s3 = zeros
        for i in range(j + 4, n, simd.width(zeros)):
            left = n - i
            known = simd.load(out, i, left, zeros)
            s0, s1 = s0 + simd.load(r0, i, left, zeros) * known, s1 + simd.load(r1, i, left, zeros) * known
            s2, s3 = s2 + simd.load(r2, i, left, zeros) * known, s3 + simd.load(r3, i, left, zeros) * known
        x3 = (y[j + 3] - simd.total(s3)) / r3[j + 3]
        x2 = (y[j + 2] - simd.total(s2) - r2[j + 3] * x3) / r2[j + 2]
        x1 = (y[j + 1] - simd.total(s1) - r1[j + 3] * x3 - r1[j + 2] * x2) / r1[j + 1]
        x0 = (y[j] - simd.total(s0) - r0[j + 3] * x3 - r0[j + 2] * x2 - r0[j + 1] * x1) / r0[j]
        out[j], out[j + 1], out[j + 2], out[j + 3] = x0, x1, x2, x3


@kernel
def dot(u: Array, v: Array, start: int, stop: int) -> float:
    """Over these entries."""
    sums = simd.zeros(u)
    for i in range(start, stop, simd.width(sums)):
        sums += simd.load(u, i, stop - i, sums) * simd.load(v, i, stop - i, sums)
    return simd.total(sums)


@kernel
def add_multiple(u: Array, factor: float, v: Array, start: int, stop: int) -> None:
    """u += factor·v, over these entries."""
    like = simd.zeros(u)
    for i in range(start, stop, simd.width(like)):
        simd.store(u, i, stop - i, simd.load(u, i, stop - i, like) + simd.load(v, i, stop - i, like) * factor)


@kernel
def copy(u: Array, v: Array) -> None:
    """u[:] = v."""
    like = simd.zeros(u)
    for i in range(0, len(u), simd.width(like)):
        simd.store(u, i, len(u) - i, simd.load(v, i, len(u) - i, like))


@kernel
def delete(R: Array, n: int, place: int, y: Array, spare: Array) -> None:
    """Take a column out of H by Givens rotations, which also keep y = R⁻ᵀ·side true."""
    like = simd.zeros(R)
    for j in range(place + 1):
        into, shift = (R[j], 1) if j < place else (spare, 0)
        for i in range(place + 1, n, simd.width(like)):
            simd.store(into, i - shift, n - i, simd.load(R[j], i, n - i, like))
    left_over = y[place]
    for j in range(place + 1, n):  # row j absorbs the spare row's leading entry, and moves up and left
        length = np.sqrt(R[j, j] ** 2 + spare[j] ** 2)
        c, s = R[j, j] / length, spare[j] / length
        for i in range(j, n, simd.width(like)):
            a, b = simd.load(R[j], i, n - i, like), simd.load(spare, i, n - i, like)
            simd.store(R[j - 1], i - 1, n - i, a * c + b * s)
            simd.store(spare, i, n - i, b * c - a * s)
        y[j - 1], left_over = c * y[j] + s * left_over, c * left_over - s * y[j]
