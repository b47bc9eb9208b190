import time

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


@pytest.mark.parametrize(
    "silent", [pytest.param(1, marks=pytest.mark.slow), pytest.param(4, marks=pytest.mark.slow), 5]
)
def test_users_with_no_gain_change_no_verdict(comm, topology, silent):
    H, w = paper_channels(slice(0, 5), 2, 3, 0), paper_network(5, slice(0, 5), 0)["w"]
    H[:silent], w[:silent] = 0, 0
    mine = uneven(5, comm, topology)
    runs = [
        (mimo_bc, H, (10,), {}),
        (mimo_bc, H, (10,), {"method": "regularized", "max_time": 100}),
        (energy_efficiency, w, (0, 1e3, 1e9, 0, 1), {}),
        (energy_efficiency, w, (0, 1, 0.01, 1e-4, 0.01), {"method": "slbm", "max_time": 100}),
    ]
    for solve, rows, arguments, options in runs:
        alone = solve(rows, *arguments, **options)
        result = solve(rows[mine], *arguments, **options, comm=comm, topology=topology)
        assert alone.converged and result.converged
        assert result.objective == pytest.approx(alone.objective, rel=1e-6, abs=0)


@pytest.mark.parametrize(("height", "max_time"), [(1e-12, 100), (1e12, None), (1, 0.01)])
def test_minimize_ends_alike_on_every_rank(comm, topology, height, max_time):
    A, b, _ = problem(20, 3)
    result = minimize(
        lambda x: height * np.sum((A @ x - b) ** 2) / 2,
        lambda x: height * A.T @ (A @ x - b),
        np.zeros(3),
        approximation=framework.Jacobi(),
        constraint=framework.Ball(100),
        max_time=max_time,
        comm=comm,
        topology=topology,
    )
    np.testing.assert_array_equal(result.x_local, comm.bcast(result.x))
    if height != 1:
        assert result.converged and result.x_local == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-5)


def test_jacobi_blocks_of_a_complex_matrix(comm, topology):
    Z = np.array([[3 + 4j, 0.5j, -2], [0.1, 2j, -4 + 3j]])
    options = {"approximation": framework.Jacobi([[5], [0, 1, 2, 3], [4]]), "penalty": framework.L1(1)}
    result = minimize(
        lambda X: np.linalg.norm(X - Z) ** 2 / 2, lambda X: X - Z, 0 * Z, **options, comm=comm, topology=topology
    )
    assert result.converged and result.x_local == pytest.approx(Z * np.maximum(1 - 1 / np.abs(Z), 0), abs=1e-6)


def test_max_time_leaves_the_ranks_calling_f_in_step(comm, topology):
    """If f sums over the ranks, one call too many is a hang. Here rank 0 is slow, so the others' clocks mislead."""
    weights, calls = np.logspace(0, 6, 40), []

    def f(x):
        calls.append(x)
        time.sleep(0.005 if comm.rank == 0 else 0)
        return weights @ x**2 / 2

    def gradient(x):
        return weights * x

    options = {"approximation": framework.DC(f, gradient), "max_time": 0.05}
    result = minimize(f, gradient, 1 / weights, **options, comm=comm, topology=topology)
    assert result.stop_reason == "max_time"
    assert len(calls) == comm.bcast(len(calls))
