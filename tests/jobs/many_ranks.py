"""Solves of every kind on any communicator. As a script under mpiexec, it prints their counts."""

import json
from functools import partial

import numpy as np
import scipy.sparse

import spca_mpi
from spca_mpi.comm.partition import share_of
from spca_mpi.studies.generators import chain_lasso, paper_channels, paper_network, pursuit_problem


def solves(comm):
    """Yields a name and a call."""
    chain, tall = chain_lasso(300, 900, 0.9, 30, 0), chain_lasso(4100, 100, 0.9, 20, 0)
    sparse = scipy.sparse.csc_array(np.abs(chain[0]) * (chain[0] > 1)), chain[1]

    def regression(solver, A, b, topology="colocated", **options):
        mine = share_of(A.shape[1], comm.rank, comm.size, topology)
        return partial(solver, A[:, mine], b, topology=topology, **options)

    for topology in ("central", "colocated", "decentralized"):
        users = share_of(40, comm.rank, comm.size, topology)
        yield f"stela {topology}", regression(spca_mpi.lasso, *chain, topology, max_iter=10)
        yield (
            f"mimo {topology}",
            partial(spca_mpi.mimo_bc, paper_channels(users, 2, 3, 0), 10, topology=topology, tol=1e-3),
        )
        yield (
            f"efficiency {topology}",
            partial(spca_mpi.energy_efficiency, **paper_network(40, users, 0), topology=topology),
        )
    working_set = partial(regression, spca_mpi.lasso, method="working-set")
    yield "working-set", working_set(*chain, "central", intercept=True)
    yield "conjugate", working_set(*chain, inner="conjugate")
    yield "sparse", working_set(*sparse, inner="conjugate", mu_ratio=0.3)
    yield "tall", working_set(*tall, inner="gram")
    yield "compact", regression(spca_mpi.lasso, *chain, "central", method="quasi-newton", wire="compact", max_iter=10)
    yield "sparsa", regression(spca_mpi.lasso, *chain, "decentralized", method="sparsa", max_iter=5)
    yield "cv", regression(spca_mpi.lasso_path, *chain, points=3, min_ratio=0.2, cv=2)
    yield "pursuit", regression(spca_mpi.basis_pursuit, *pursuit_problem("gaussian", 100, 300, 8, 1, 0))


def counts(comm):
    found = {}
    for name, solve in solves(comm):
        result = solve(comm=comm)
        owned = [rank["owned"] for rank in result.per_rank]
        found[name] = [result.stop_reason, result.iterations, result.signaling, owned]
    return found


if __name__ == "__main__":
    from mpi4py import MPI

    found = MPI.COMM_WORLD.gather(counts(MPI.COMM_WORLD))
    if found:
        assert found[0] == found[-1]
        print(json.dumps(found[0]))
