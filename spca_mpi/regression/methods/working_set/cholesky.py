"""Kernels that keep a Cholesky factor up to date as columns come and go, in O(n²) a change.

The factor is upper triangular, RᵀR = H, in the leading n × n corner of a larger array.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel


@kernel
def forward(R: Array, n: int, sides: Array, count: int) -> None:
    """Solve Rᵀy = side in place for the first `count` rows of `sides`, four rows of R at a time."""
    whole = n - n % 4
    for j in range(0, whole, 4):
        r0, r1, r2, r3 = R[j, j + 4 : n], R[j + 1, j + 4 : n], R[j + 2, j + 4 : n], R[j + 3, j + 4 : n]
        for side in range(count):
            y0 = sides[side, j] / R[j, j]
            y1 = (sides[side, j + 1] - y0 * R[j, j + 1]) / R[j + 1, j + 1]
            y2 = (sides[side, j + 2] - y0 * R[j, j + 2] - y1 * R[j + 1, j + 2]) / R[j + 2, j + 2]
            y3 = sides[side, j + 3] - y0 * R[j, j + 3] - y1 * R[j + 1, j + 3] - y2 * R[j + 2, j + 3]
            y3 /= R[j + 3, j + 3]
            sides[side, j], sides[side, j + 1], sides[side, j + 2], sides[side, j + 3] = y0, y1, y2, y3
            rest = sides[side, j + 4 : n]
            for i in range(len(rest)):
                rest[i] -= y0 * r0[i] + y1 * r1[i] + y2 * r2[i] + y3 * r3[i]
    for side in range(count):
        for j in range(whole, n):
            for i in range(whole, j):
                sides[side, j] -= sides[side, i] * R[i, j]
            sides[side, j] /= R[j, j]


@kernel
def backward(R: Array, n: int, y: Array, out: Array) -> None:
    """Solve R·out = y."""
    for j in range(n - 1, -1, -1):
        out[j] = (y[j] - dot(R[j, j + 1 : n], out[j + 1 : n])) / R[j, j]


@kernel
def dot(u: Array, v: Array) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@kernel
def delete(R: Array, n: int, place: int, y: Array, spare: Array) -> None:
    """Take a column out of H by Givens rotations, which also keep y = R⁻ᵀ·side true."""
    for j in range(place):
        into, source = R[j, place : n - 1], R[j, place + 1 : n]
        for i in range(len(into)):
            into[i] = source[i]
    for i in range(place + 1, n):
        spare[i] = R[place, i]
    left_over = y[place]
    for j in range(place + 1, n):  # row j absorbs the spare row's leading entry, and moves up and left
        into, source, rest = R[j - 1, j - 1 : n - 1], R[j, j:n], spare[j:n]
        length = np.sqrt(source[0] ** 2 + rest[0] ** 2)
        c, s = source[0] / length, rest[0] / length
        for i in range(len(into)):
            a, b = source[i], rest[i]
            into[i], rest[i] = c * a + s * b, c * b - s * a
        y[j - 1], left_over = c * y[j] + s * left_over, c * left_over - s * y[j]
