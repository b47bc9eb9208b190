"""STELA through `spca_mpi.jacobi`, beside the built-in one. Run it alone or under mpiexec."""

import numpy as np
from scipy.sparse import csr_array

import spca_mpi


class Misfit:
    """F(z) = ½‖z − b‖²."""

    def __init__(self, b):
        self.b = b

    def value(self, z):
        return np.sum((z - self.b) ** 2) / 2

    def gradient(self, z):
        return z - self.b


class Columns:
    """One rank's columns of A, with the penalty μ‖x‖₁. Fortran order is the fastest."""

    def __init__(self, A, b, mu):
        self.rows, self.b, self.mu = np.ascontiguousarray(A.T), b, mu
        self.squares = np.vecdot(self.rows, self.rows)

    def image(self, x):
        return (csr_array(x[None]) @ self.rows)[0]  # reads only the columns that move

    def best_response(self, x, z):
        pull = self.squares * x - self.rows @ (z - self.b)
        return (pull - np.clip(pull, -self.mu, self.mu)) / np.where(self.squares > 0, self.squares, 1)

    def penalty(self, x):
        return self.mu * np.abs(x).sum()


if __name__ == "__main__":
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    width = len(range(comm.rank, 400, comm.size))
    A = np.random.default_rng([1, comm.rank]).standard_normal((200, width))  # no rank sees another's columns
    b, mu = np.random.default_rng(0).standard_normal(200), 15.0

    result = spca_mpi.jacobi(Misfit(b), Columns(A, b, mu), np.zeros(width), comm=comm)

    built_in = spca_mpi.lasso(A, b, mu, comm=comm)
    assert result.converged and np.isclose(result.objective, built_in.objective, rtol=1e-6)
    if comm.rank == 0:
        print(result, built_in, sep="\n")
