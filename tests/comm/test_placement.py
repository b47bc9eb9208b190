import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.comm.partition import equal_edges, share_of
from spca_mpi.comm.startup import Launch, detect_launch
from spca_mpi.runtime.machine import core_mask, share_cores

from support import TOPOLOGIES


@given(st.lists(st.integers(0, 50), max_size=30), st.integers(1, 9), st.sampled_from(TOPOLOGIES))
def test_shares_cover_everything_and_balance_the_weights(weights, ranks, topology):
    shares = [share_of(len(weights), rank, ranks, topology, np.cumsum([0, *weights])) for rank in range(ranks)]
    assert [k for share in shares for k in range(len(weights))[share]] == list(range(len(weights)))
    owners = max(ranks - (topology == "central"), 1)
    assert max(sum(weights[share]) for share in shares) <= sum(weights) / owners + max(weights, default=0)
    assert len(shares) == ranks and (owners == ranks or shares[0] == slice(0, 0))


@given(st.integers(0, 100), st.integers(1, 40), st.sampled_from(TOPOLOGIES))
def test_equal_edges_are_those_of_the_shares(length, ranks, topology):
    ends = [share_of(length, rank, ranks, topology).stop for rank in range(ranks)]
    assert equal_edges(length, ranks, topology).tolist() == [0, *ends]


def test_cores_are_shared_among_the_ranks_that_work():
    def share(*ranks):
        works, nodes, cores = zip(*ranks, strict=True)
        threads, crowded = share_cores(np.array(nodes), np.array([core_mask(one) for one in cores]), np.array(works))
        return threads.tolist(), crowded

    eight = set(range(100, 108))
    assert share((False, 7, eight), (True, 7, eight), (True, 7, eight)) == ([4, 4, 4], False)
    assert share((True, 7, {0, 1}), (True, 3, eight), (True, 7, {2})) == ([2, 8, 1], False)
    assert share((False, 7, {0, 1}), (True, 7, {0, 1}), (True, 7, {0, 1})) == ([1, 1, 1], True)


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, None),
        ({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}, None),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_ID": "0", "SLURM_PTY_PORT": "1"}, None),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_ID": "4294967290"}, None),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_ID": "0", "SLURM_PROCID": "3"}, Launch("srun", 3, 8)),
        ({"PMI_SIZE": "2", "PMI_RANK": "1"}, Launch("MPICH", 1, 2)),
        ({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "1"}, Launch("Open MPI", 1, 2)),
    ],
)
def test_launchers_are_told_from_plain_processes(environment, expected):
    assert detect_launch(environment) == expected
