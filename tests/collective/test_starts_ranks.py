import numpy as np
import pytest

from spca_mpi import Request, energy_efficiency
from spca_mpi.studies.compare.starts import fading_network

from support import TOPOLOGIES, efficiency, uneven

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("topology", TOPOLOGIES)]

NETWORKS = {
    "two equal users": fading_network(2, 0) | {"w": np.ones((2, 2)), "circuit_power": 1.0},
    "many equal users": fading_network(45, 0) | {"w": np.ones((45, 45)), "circuit_power": 1.0},
    "few users": fading_network(8, 5) | {"p_min": 1e-4},
    "beyond the probe's shortlist": fading_network(60, 1) | {"phi": 0.01},
}


def on_ranks(problem, comm, topology, **options):
    mine = uneven(len(problem["w"]), comm, topology)
    return energy_efficiency(**problem | {"w": problem["w"][mine]}, **options, comm=comm, topology=topology)


def assert_alike(result, alone, problem, comm):
    assert result.converged and result.objective == pytest.approx(alone.objective, rel=1e-9)
    assert (result.starts, result.start, result.optima) == (alone.starts, alone.start, alone.optima)
    x = np.concatenate(comm.allgather(result.x_local))
    assert x == pytest.approx(alone.x, abs=1e-5) and efficiency(x, **problem) == pytest.approx(result.objective)
    if comm.rank == 0:
        assert result.optima_objectives == pytest.approx(alone.optima_objectives, rel=1e-9)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_probe(comm, topology, name):
    problem = NETWORKS[name]
    result, alone = on_ranks(problem, comm, topology), energy_efficiency(**problem)
    assert result.objective < result.better_objective == pytest.approx(alone.better_objective, rel=1e-6)
    if comm.rank == 0:
        assert efficiency(result.better_powers, **problem) == pytest.approx(result.better_objective)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"starts": "auto"}) for name in NETWORKS),
        ("two equal users", {"starts": 5}),
        ("few users", {"starts": 2, "method": "slbm"}),
    ],
)
def test_several_starts(comm, topology, name, options):
    problem = NETWORKS[name]
    assert_alike(on_ranks(problem, comm, topology, **options), energy_efficiency(**problem, **options), problem, comm)


def test_a_run_resumes_on_other_ranks(comm, topology):
    problem, kept = NETWORKS["few users"], []
    halfway = energy_efficiency(**problem).iterations + 1

    def keep(now):
        kept.append(now.snapshot)
        return Request.SNAPSHOT if now.iteration == halfway else None

    alone = energy_efficiency(**problem, starts=4, callback=keep)
    resume = next(filter(None, kept)) if comm.rank == 0 else None
    assert_alike(on_ranks(problem, comm, topology, starts=4, resume=resume), alone, problem, comm)


def test_max_time_ends_all_ranks_at_one_point(comm, topology):
    problem = NETWORKS["few users"]
    result = on_ranks(problem, comm, topology, starts=10**9, max_time=0.05)
    x = np.concatenate(comm.allgather(result.x_local))
    assert result.stop_reason == "max_time" and efficiency(x, **problem) == pytest.approx(result.objective)
