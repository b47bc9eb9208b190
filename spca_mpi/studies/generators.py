"""The paper's problems from a seed. Each rank makes only its own share, and gets the same numbers on any ranks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.runtime import memory

#: Columns or users that share a random stream.
_CHUNK = 32


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _complex_normal(random: np.random.Generator, *shape: int) -> Array:
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def _chunks(share: slice) -> Iterator[tuple[int, slice]]:
    """The first index of each chunk that overlaps `share`, and the overlap within the chunk."""
    for first in range(share.start - share.start % _CHUNK, share.stop if share.stop > share.start else 0, _CHUNK):
        yield first, slice(max(share.start - first, 0), min(share.stop - first, _CHUNK))


class PaperLasso:
    """Gaussian A with unit rows, Gaussian nonzeros in `x_true`, and b = A·x_true + noise of variance 1e-4.

    Building one is collective: the row norms and b are sums over all columns. They are added up in fixed
    point, where the order of addition makes no difference.
    """

    def __init__(
        self,
        rows: int,
        columns: int,
        density: float,
        seed: int,
        group: Group | None = None,
        topology: str = "colocated",
    ) -> None:
        group = group or Group()
        with group.together():
            memory.fits(f"generating {rows} × {columns}", 24 * columns * group.is_root + 32 * _CHUNK * rows)
            nonzeros = max(round(checks.number("density", density, most=1) * columns), 1)
        self.rows, self.seed = rows, seed
        self.mine = share_of(columns, group.rank, group.size, topology)
        x_true, noise = np.empty(0), np.empty(rows)
        if group.is_root:
            random, x_true = _stream(seed, 0), np.zeros(columns)
            x_true[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)
            noise = 0.01 * random.standard_normal(rows)
        self.x_true = x_true  #: on rank 0

        # A chunk is counted by the owner of its first column.
        start, stop = (min(-(-edge // _CHUNK) * _CHUNK, columns) for edge in (self.mine.start, self.mine.stop))
        counted = group.scatter("setup", x_true, group.table("setup", stop - start), stop - start)
        unit, sums = 2.0 ** (60 - (columns + 256).bit_length()), np.zeros((2, rows), np.int64)
        for first in range(start, stop, _CHUNK):
            chunk, x = self._gaussian(first)[: columns - first], counted[first - start :][:_CHUNK]
            terms = [(chunk * chunk).sum(axis=0), (chunk * x[:, None]).sum(axis=0)]
            sums += np.rint(np.array(terms) * unit).astype(np.int64)
        squares, products = group.allreduce("setup", sums) / unit
        self._row_norms = np.sqrt(squares)
        self.b = products / self._row_norms + group.broadcast("setup", noise)

    def columns(self) -> Iterator[Array]:
        """This rank's columns in order, a few at a time, one to a row."""
        return (self._gaussian(first)[overlap] / self._row_norms for first, overlap in _chunks(self.mine))

    def block(self) -> Array:
        """This rank's columns, in Fortran order."""
        out, done = np.empty((self.mine.stop - self.mine.start, self.rows)), 0
        for columns in self.columns():
            out[done : done + len(columns)], done = columns, done + len(columns)
        return out.T

    def _gaussian(self, first: int) -> Array:
        return _stream(self.seed, 1, first).standard_normal((_CHUNK, self.rows))


def paper_lasso(rows: int, columns: int, density: float, seed: int) -> tuple[Array, Array]:
    """The whole A and b, in one process."""
    problem = PaperLasso(rows, columns, density, seed)
    return problem.block(), problem.b


def paper_channels(users: slice, receive: int, transmit: int, seed: int) -> Array:
    """These users' complex Gaussian channels of unit variance."""
    parts = [
        _complex_normal(_stream(seed, 2, first), _CHUNK, receive, transmit)[overlap]
        for first, overlap in _chunks(users)
    ]
    return np.concatenate([np.empty((0, receive, transmit), complex), *parts])


def paper_network(count: int, users: slice, seed: int, antennas: int = 50, impairment: float = 0.01) -> dict[str, Any]:
    """The arguments of `energy_efficiency` for some of `count` users, with the paper's dBm values in watts."""
    own = _complex_normal(_stream(seed, 3), count, antennas)
    own_power = np.abs(own) ** 2
    w, phi = np.empty((users.stop - users.start, count)), np.empty(users.stop - users.start)
    for row, k in enumerate(range(users.start, users.stop)):
        # For a Gaussian h_kj, the product h_kkᴴh_kj is Gaussian with variance ‖h_kk‖².
        distortion = impairment * (own_power * own_power[k]).sum(axis=1)
        w[row] = own_power[k].sum() * np.abs(_complex_normal(_stream(seed, 4, k), count)) ** 2 + distortion
        w[row, k], phi[row] = own_power[k].sum() ** 2, distortion[k]
    ones = np.ones(len(phi))
    return {"w": w, "phi": phi, "noise": ones, "circuit_power": 0.01, "p_min": 1e-4 * ones, "p_max": 0.01 * ones}


def cellular_network(count: int, users: slice, seed: int, antennas: int = 50) -> dict[str, Any]:
    """`paper_network` for any number of users: each meets the interference of as many as there are antennas, and each
    such cell has the paper's circuit power. In one cell, thousands of users would all stay at their least power."""
    network, cells = paper_network(count, users, seed, antennas), max(count / antennas, 1.0)
    own = (np.arange(users.stop - users.start), np.arange(users.start, users.stop))
    gains = network["w"][own]
    network["w"] /= cells
    network["w"][own] = gains
    return {**network, "circuit_power": cells * network["circuit_power"]}


def chain_lasso(rows: int, columns: int, correlation: float, nonzeros: int, seed: int) -> tuple[Array, Array]:
    """Gaussian columns, each correlated with the one before, and noise a tenth the size of the signal."""
    random = _stream(seed, 5)
    A = random.standard_normal((columns, rows))
    for k in range(1, columns if correlation else 0):
        A[k] = correlation * A[k - 1] + np.sqrt(1 - correlation**2) * A[k]
    signal = random.standard_normal(nonzeros) @ A[random.choice(columns, nonzeros, replace=False)]
    return A.T, signal + 0.1 * signal.std() * random.standard_normal(rows)


def pursuit_problem(
    kind: str, rows: int, columns: int, nonzeros: int, decades: float, seed: int
) -> tuple[Array, Array]:
    """A "gaussian", partial "dct" or "coherent" dictionary with unit columns, and b = Ax for entries of x that
    span this many `decades`."""
    random = _stream(seed, 6)
    if kind == "dct":
        A = np.cos(np.pi * np.outer(random.choice(columns, rows, replace=False), np.arange(columns) + 0.5) / columns)
    else:
        A = chain_lasso(rows, columns, 0.9 if kind == "coherent" else 0.0, 1, seed)[0]
    A = np.asfortranarray(A / np.linalg.norm(A, axis=0))
    values = random.choice([-1.0, 1.0], nonzeros) * 10 ** (decades * random.random(nonzeros))
    return A, A[:, random.choice(columns, nonzeros, replace=False)] @ values


def partial_dct(rows: int, columns: int, nonzeros: int, seed: int) -> tuple[Any, Array]:
    """Random rows of the orthonormal DCT as an operator, and noisy measurements of a vector with Gaussian nonzeros."""
    from scipy.fft import dct, idct
    from scipy.sparse.linalg import LinearOperator

    random = _stream(seed, 0)
    kept, x = np.sort(random.choice(columns, rows, replace=False)), np.zeros(columns)
    x[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)

    def adjoint(r: Array) -> Array:
        spectrum = np.zeros(columns)
        spectrum[kept] = r.ravel()
        return idct(spectrum, norm="ortho", overwrite_x=True)

    A = LinearOperator((rows, columns), lambda x: dct(x.ravel(), norm="ortho")[kept], adjoint, dtype=float)
    return A, A @ x + 0.01 * random.standard_normal(rows)
