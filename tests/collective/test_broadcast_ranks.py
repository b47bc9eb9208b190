"""Weights, subcarriers and experiments give one process's answers on any ranks."""

import numpy as np
import pytest

from spca_mpi import InputError, energy_efficiency, mimo_bc

from support import TOPOLOGIES, complex_normal, uneven

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("topology", TOPOLOGIES)]
AXES = "user,subcarrier,receive,transmit"


def unequal_users(count):
    return [complex_normal(k, 3, 1 + k % 3, 4) for k in range(count)]


@pytest.mark.parametrize(
    "weights", [None, [0, 2], [1, 3, 0, 3, 0.5, 2, 1, 1], [0, 0, 0, 2, 2, 2, 2, 2], [*range(11), 3]]
)
def test_weights_and_subcarriers(comm, topology, weights):
    users = unequal_users(len(weights or range(5)))
    alone, mine = mimo_bc(users, 10, weights=weights, axes=AXES), uneven(len(users), comm, topology)
    result = mimo_bc(users[mine], 10, weights=weights and weights[mine], axes=AXES, comm=comm, topology=topology)
    assert result.converged and result.objective == pytest.approx(alone.objective, rel=1e-10)
    np.testing.assert_allclose(result.x_local, alone.x[:, mine], atol=1e-4)
    for name in ("x", "downlink", "subcarrier_rates", "antennas") if comm.rank == 0 else ():
        np.testing.assert_allclose(getattr(result, name), getattr(alone, name), atol=1e-4)


def test_a_sweep_of_users_that_are_spread(comm, topology):
    users, options = unequal_users(6), {"weights": range(6), "axes": AXES}
    result = mimo_bc(users[uneven(6, comm, topology)], [1, 10], **options, comm=comm, topology=topology)
    assert result.converged and result.objective == pytest.approx(mimo_bc(users, 10, **options).objective, rel=2e-6)


def test_draws(comm, topology):
    H, mine = complex_normal(0, 9, 3, 2, 2), uneven(9, comm, topology)
    H[8] = np.nan
    runs = [
        (mimo_bc, H, ([1, 10],), {"axes": "draw,user,receive,transmit"}),
        (energy_efficiency, np.abs(complex_normal(0, 9, 3, 3)), (0, 1 + np.arange(27).reshape(9, 3), 1, 0, 1), {}),
    ]
    for solve, draws, arguments, options in runs:
        alone = solve(draws, *arguments, **options)
        result = solve(draws[mine], *arguments, **options, comm=comm, topology=topology)
        assert result.experiment == alone.experiment and set(alone.notes) <= set(result.notes)
        assert (result.objective, result.iterations) == (alone.objective, alone.iterations)
        np.testing.assert_array_equal(result.x_local, alone.x[mine])


def test_an_idle_rank_learns_the_weights_and_antennas_of_draws(comm, topology):
    mine, options = (
        uneven(3, comm, topology),
        {"axes": "user,draw,receive,transmit", "comm": comm, "topology": topology},
    )
    own = [user[mine] for user in unequal_users(3)] if mine.stop > mine.start else None
    result = mimo_bc(own, 10, weights=own and [3, 2, 1], **options)
    if comm.rank == 0:
        assert (result.weights.tolist(), result.antennas.tolist()) == ([3, 2, 1], [1, 2, 3])
    with pytest.raises(InputError, match="all zero"):
        mimo_bc(own, 10, weights=own and [0, 0, 0], **options)


def test_weights_that_differ(comm, topology):
    mine, options = uneven(8, comm, topology), {"weights": np.arange(8) + comm.rank, "comm": comm, "topology": topology}
    if comm.size - (topology == "central") < 2:
        pytest.skip("one rank owns all")
    with pytest.raises(InputError, match="differ"):
        mimo_bc(np.ones((8, 1, 1))[mine], 1, **options)
    with pytest.raises(InputError, match="differ"):
        mimo_bc(np.ones((8, 8, 1, 1))[mine], 1, axes="draw,user,receive,transmit", **options)


def test_bad_input_on_the_last_rank(comm, topology):
    mine, options = uneven(8, comm, topology), {"comm": comm, "topology": topology}
    with pytest.raises(InputError, match="negative"):
        mimo_bc(np.ones((8, 1, 2))[mine], 1, weights=(6 - np.arange(8))[mine], **options)
    with pytest.raises(InputError, match="no draw can be solved"):
        energy_efficiency(np.ones((8, 2, 2))[mine], 0, 0, 1, 0, 1, **options)
