import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.comm.machine import share_cores
from spca_mpi.comm.partition import partition
from spca_mpi.comm.startup import Launch, detect_launch

from support import TOPOLOGIES


@given(st.lists(st.integers(0, 50), max_size=30), st.integers(1, 9), st.sampled_from(TOPOLOGIES))
def test_shares_cover_everything_and_balance_the_weights(weights, ranks, topology):
    shares = partition(len(weights), ranks, topology, np.cumsum([0, *weights]))
    assert [k for share in shares for k in range(len(weights))[share]] == list(range(len(weights)))
    owners = max(ranks - (topology == "central"), 1)
    assert max(sum(weights[share]) for share in shares) <= sum(weights) / owners + max(weights, default=0)
    assert len(shares) == ranks and (owners == ranks or shares[0] == slice(0, 0))


def test_cores_are_shared_among_the_ranks_that_work():
    eight = list(range(8))
    assert share_cores([(0, "a", eight), (5, "a", eight), (5, "a", eight)], 1) == (4, False)
    assert share_cores([(5, "a", [0, 1]), (5, "a", [2]), (5, "b", eight)], 0) == (2, False)
    assert share_cores([(0, "a", [0, 1]), (5, "a", [0, 1]), (5, "a", [0, 1])], 2) == (1, True)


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
