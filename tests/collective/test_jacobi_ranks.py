import numpy as np
import pytest
from coupled import FAULTS, FUNCTIONS, Columns, Misfit, broken_stela, members, ridge, ridge_solution, stela

from spca_mpi import InputError, Request, jacobi, lasso

from support import TOPOLOGIES, complex_normal, gap, problem, uneven

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("topology", TOPOLOGIES)]
A, b, MU = problem(30, 20)


def test_stela(comm, topology):
    mine, where = uneven(20, comm, topology), {"comm": comm, "topology": topology}
    own, built_in = (solve(A[:, mine], b, MU, max_iter=8, **where) for solve in (stela, lasso))
    np.testing.assert_allclose(own.x_local, built_in.x_local, atol=1e-10)
    result = stela(A[:, mine], b, MU, tol=1e-12, **where)
    assert result.converged and gap(A, b, MU, comm.bcast(result.x)) < 1e-10


def test_complex_matrices_from_a_snapshot_of_one_process(comm, topology):
    C, B, x0, seen = complex_normal(0, 12, 7), complex_normal(1, 12, 2), np.zeros((7, 2), complex), []
    jacobi(*ridge(C, B, 2), x0, max_iter=3, callback=lambda one: seen.append(one) or Request.SNAPSHOT)
    mine = uneven(7, comm, topology)
    coupling, block = ridge(C[:, mine], B, 2)
    own = (block, x0[mine]) if mine.stop > mine.start else (None, None)
    result = jacobi(coupling, *own, comm=comm, topology=topology, resume=None if comm.rank else seen[-1].snapshot)
    assert result.converged and result.resumed_from == 3
    np.testing.assert_allclose(comm.bcast(result.x), ridge_solution(C, B, 2), atol=1e-4)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_faults(comm, topology, name):
    culprit = 0 if name.startswith("coupling") and topology != "decentralized" else comm.size - 1
    columns, own = A[:, uneven(20, comm, topology)], name if comm.rank == culprit else None
    for (spoil, cause), call in zip(FAULTS.values(), (5, 0, 4, 1), strict=True):
        with pytest.raises(InputError, match=f"{name} on rank {culprit} {cause}"):
            broken_stela(columns, b, MU, own, spoil, [call], comm=comm, topology=topology)


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("block.best_response", lambda best, x: 2 * x - best, "gives no descent"),
        ("block.image", lambda image, x: image + 1, "is not linear"),
    ],
)
def test_wrong_mathematics(comm, topology, name, spoil, cause):
    columns, own = A[:, uneven(20, comm, topology)], name if comm.rank == comm.size - 1 else None
    with pytest.raises(InputError, match=f"{name} on rank {comm.size - 1} {cause}"):
        broken_stela(columns, b, MU, own, spoil, range(10**9), comm=comm, topology=topology)


@pytest.mark.parametrize("fails", [False, True])
def test_a_blocks_own_collectives_stay_in_step(comm, topology, fails):
    columns = A[:, uneven(20, comm, topology)]
    block, calls = Columns(columns, b, MU), []

    def talkative(name):
        def call(*arguments):
            calls.append(comm.allgather(name))
            is_due = fails and comm.rank == comm.size - 1 and len(calls) > 10
            return None if is_due else getattr(block, name)(*arguments)

        return call

    own = members(block, **{name: talkative(name) for name in ("image", "best_response", "penalty")})
    try:
        converged = jacobi(Misfit(b), own, np.zeros(columns.shape[1]), comm=comm, topology=topology).converged
    except InputError:
        converged = False
    assert converged != fails and all(len(set(names)) == 1 for names in calls)
