import numpy as np
import pytest

from spca_mpi import InputError, energy_efficiency, framework, mimo_bc, minimize
from spca_mpi.studies.generators import paper_channels, paper_network

from support import TOPOLOGIES, problem, uneven

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("topology", TOPOLOGIES)]


@pytest.mark.parametrize(("users", "method"), [(2, "spca"), (11, "spca"), (4, "fixed-step"), (2, "regularized")])
def test_capacity(comm, topology, users, method):
    alone = mimo_bc(paper_channels(slice(0, users), 2, 3, 0), 10, method=method)
    result = mimo_bc(
        paper_channels(uneven(users, comm, topology), 2, 3, 0), 10, method=method, comm=comm, topology=topology
    )
    assert result.converged and result.objective == pytest.approx(alone.objective, rel=1e-10)
    for name in ("x", "downlink", "rates") if comm.rank == 0 else ():
        np.testing.assert_allclose(getattr(result, name), getattr(alone, name), atol=1e-4)
    if method == "spca":
        rounds = sum(entry["calls"] for step, entry in result.signaling.items() if step.startswith("S"))
        assert rounds <= (8 if topology == "decentralized" else 7) * (result.iterations + 1)


@pytest.mark.parametrize(("users", "method"), [(2, "spca"), (9, "spca"), (3, "slbm")])
def test_efficiency(comm, topology, users, method):
    alone = energy_efficiency(**paper_network(users, slice(0, users), 0), method=method)
    mine = uneven(users, comm, topology)
    result = energy_efficiency(**paper_network(users, mine, 0), method=method, comm=comm, topology=topology)
    assert result.converged and result.objective == pytest.approx(alone.objective, rel=1e-10)
    np.testing.assert_allclose(result.x_local, alone.x[mine], rtol=1e-4)


@pytest.mark.parametrize("constraint", [framework.Box(-0.5, 0.5), framework.Simplex()])
def test_jacobi_blocks(comm, topology, constraint):
    A, b, _ = problem(20, 7)
    arguments = (lambda x: np.sum((A @ x - b) ** 2) / 2, lambda x: A.T @ (A @ x - b), np.zeros(7))
    result = minimize(
        *arguments, approximation=framework.Jacobi(3), constraint=constraint, comm=comm, topology=topology
    )
    assert result.converged and result.x_local == pytest.approx(minimize(*arguments, constraint=constraint).x, abs=1e-5)
    assert sum(rank["owned"] for rank in result.per_rank) == 7


def test_a_nan_on_the_last_rank(comm, topology):
    H = paper_channels(uneven(8, comm, topology), 2, 2, 0) * (np.nan if comm.rank == comm.size - 1 else 1)
    with pytest.raises(InputError, match="NaN"):
        mimo_bc(H, 1, comm=comm, topology=topology)
