"""Consensus ADMM for LASSO, measured, and drawn beside STELA in one report.

    mpiexec -n 4 python admm.py        # then open report/index.html

ADMM gives each rank some rows of A, and STELA some columns. The error of both is the relative duality gap.
"""

import subprocess
import sys

import numpy as np
from mpi4py import MPI
from scipy.linalg import cho_factor, cho_solve
from threadpoolctl import threadpool_limits

import spca_mpi

threadpool_limits(1)  # measure leaves the threads to you, and the ranks share the cores
world = MPI.COMM_WORLD
random = np.random.default_rng(0)
A = random.standard_normal((600, 300))
b = A[:, :15].sum(axis=1) + random.standard_normal(600)
mu, rho, tol = 0.1 * np.abs(A.T @ b).max(), 600 / world.size, 1e-6


def objective_and_gap(x):
    """From the whole A, and so outside the count: it serves the plot, and not the algorithm."""
    r = A @ x - b
    s = min(1, mu / np.abs(A.T @ r).max())
    objective = r @ r / 2 + mu * np.abs(x).sum()
    return objective, (objective + s * r @ b + s**2 * r @ r / 2) / objective


rows = slice(world.rank, None, world.size)
with spca_mpi.measure(world, name="consensus ADMM", trace=True) as run:
    factor = cho_factor(A[rows].T @ A[rows] + rho * np.eye(300))
    correlation = A[rows].T @ b[rows]
    z, u, total = np.zeros((3, 300))
    for _ in range(1000):
        x = cho_solve(factor, correlation + rho * (z - u))
        with run.step("consensus"):
            run.comm.Allreduce(x + u, total)
        mean = total / world.size
        z = np.sign(mean) * np.maximum(np.abs(mean) - mu / (rho * world.size), 0)
        u = u + x - z

        objective, gap = objective_and_gap(z)
        run.record(objective=objective, error=gap)
        with run.step("control"):
            run.converged = run.comm.bcast(bool(gap <= tol))
        if run.converged:
            break
    run.x = z

columns = np.array_split(np.arange(300), world.size)[world.rank]
stela = spca_mpi.lasso(A[:, columns], b, mu, tol=tol, comm=world, topology="decentralized")
assert run.result.converged and np.isclose(run.result.objective, stela.objective, rtol=2 * tol)

if world.rank == 0:
    for folder, result in (("admm", run.result), ("stela", stela)):
        spca_mpi.save_result(result, folder, overwrite=True)
        print(f"{folder}: {result.iterations} iterations, {result.history['bytes'][-1]:,} bytes")
    report = [sys.executable, "-m", "spca_mpi", "report", "admm", "stela", "--out", "report", "--overwrite"]
    subprocess.run(report, check=True)
