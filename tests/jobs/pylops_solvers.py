"""pylops-mpi's FISTA or CGLS on a matrix whose blocks of rows are spread over the ranks. Prints x's error."""

import sys

import numpy as np
import pylops
import pylops_mpi
from mpi4py import MPI
from pylops_mpi.optimization.sparsity import fista

solver, iterations = sys.argv[1], int(sys.argv[2])
rank, size, columns = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size, 500
truth = np.random.default_rng(0).standard_normal(columns) * (np.arange(columns) % 50 == 0)
np.random.seed(rank)
rows = np.random.randn(4096 // size, columns) / 64

operator = pylops_mpi.MPIVStack([pylops.MatrixMult(rows)])
x = pylops_mpi.DistributedArray(columns, partition=pylops_mpi.Partition.BROADCAST)
x[:] = truth
y = operator @ x
x[:] = 0
if solver == "fista":
    found, *_ = fista(operator, y, x, niter=iterations, eps=1e-4, alpha=0.5, tol=0)
else:
    found, *_ = pylops_mpi.cgls(operator, y, x, niter=iterations, tol=0)
error = np.abs(found.asarray() - truth).max()
if rank == 0:
    print(error)
