"""Products of complex matrices, shared among a rank's threads."""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.threads import Team

#: Complex multiplications that BLAS does in the time of one entry of a pass.
_BLAS_SPEED = 2
#: Triangular and Hermitian matrices go in bands of so many antennas, which leaves out most of the other half.
_BAND = 64


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def batches(H: Array, antennas: int) -> list[slice]:
    """Runs of users with about so many receive antennas between them."""
    size = max(antennas // H.shape[1], 1)
    return [slice(first, first + size) for first in range(0, len(H), size)]


def product(team: Team, rows: Array, matrix: Array, out: Array | None = None) -> Array:
    """rows·matrix. The threads divide its longer side, since each packs the whole of the other factor."""
    out = np.empty((len(rows), matrix.shape[1]), complex) if out is None else out
    work = _work(rows, matrix)
    if len(rows) >= matrix.shape[1]:
        team.split(lambda part: np.matmul(rows[part], matrix, out=out[part]), len(rows), work)
    else:
        team.split(lambda part: np.matmul(rows, matrix[:, part], out=out[:, part]), matrix.shape[1], work)
    return out


def triangular_product(team: Team, rows: Array, upper: Array, out: Array) -> Array:
    """rows·upper."""

    def multiply(part: slice) -> None:
        for first in range(0, len(upper), _BAND):
            last = first + _BAND
            np.matmul(rows[part, :last], upper[:last, first:last], out=out[part, first:last])

    team.split(multiply, len(rows), _work(rows, upper))
    return out


def hermitian_product(team: Team, left: Array, right: Array) -> Array:
    """leftᴴ·right, for two arrays of rows that make it Hermitian."""
    size = left.shape[1]
    if size <= _BAND and team.parts(_work(left, right)) == 1:  # then calls cost as much as the arithmetic
        return left.conj().T @ right

    def multiply(part: slice) -> Array:
        columns, out = left[part].conj().T, np.empty((size, size), complex)
        for first in range(0, size, _BAND):
            last = first + _BAND
            np.matmul(columns[first:last], right[part, first:], out=out[first:last, first:])
            out[last:, first:last] = adjoint(out[first:last, last:])
        return out

    total, *others = team.split(multiply, len(left), _work(left, right))
    for other in others:
        total += other
    return total


def _work(rows: Array, matrix: Array) -> float:
    return rows.size * matrix.shape[1] / _BLAS_SPEED
