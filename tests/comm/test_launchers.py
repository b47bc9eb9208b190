import socket

import pytest

from spca_mpi import InputError
from spca_mpi.comm import launchers
from spca_mpi.comm.launchers import Launch, detect_launch

STEP = "SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4"
INTERACTIVE = f"{STEP} SLURM_PTY_PORT=40000"


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ("", None),
        ("SLURM_NTASKS=8 SLURM_PROCID=0", None),
        ("SLURM_STEP_NUM_TASKS=8 SLURM_STEP_ID=4294967290", None),
        ("SLURM_STEP_NUM_TASKS=1 SLURM_STEP_ID=0 SLURM_PROCID=0 PMIX_RANK=0", None),
        (f"{INTERACTIVE} SLURM_PROCID=0", None),
        (f"{INTERACTIVE} SLURM_PROCID=2", Launch("srun", 2, 4)),
        (f"{INTERACTIVE} SLURM_PROCID=2 PMIX_RANK=2", Launch("srun", 2, 4)),
        (f"{INTERACTIVE} SLURM_PROCID=0 PMIX_RANK=0", Launch("srun", 0, 4)),
        (f"{STEP} SLURM_PROCID=3", Launch("srun", 3, 4)),
        (f"{STEP} SLURM_PROCID=3 PMI_RANK=3 PMI_SIZE=4", Launch("srun", 3, 4)),
        (f"{STEP} SLURM_PROCID=0 PMI_RANK=5 PMI_SIZE=8 MPI_LOCALRANKID=1", Launch("MPICH", 5, 8)),
        ("SLURM_STEP_NUM_TASKS=1 SLURM_STEP_ID=4294967290 PMIX_RANK=0", Launch("PMIx", 0, 0)),
        ("PMI_SIZE=2 PMI_RANK=1", Launch("MPICH", 1, 2)),
        ("PMI_ID=1 PMI_PORT=host:1", Launch("MPICH", 1, 0)),
        ("PMI_ID=1 PMI_PORT=host:1 MV2_COMM_WORLD_SIZE=3", Launch("MPICH", 1, 3)),
        ("PALS_RANKID=5", Launch("PMIx", 5, 0)),
        (f"{STEP} SLURM_PROCID=0 PALS_RANKID=0", Launch("srun", 0, 4)),
        (f"{STEP} SLURM_PROCID=0 PALS_RANKID=5", Launch("PMIx", 5, 0)),
        ("SLURM_STEP_NUM_TASKS=1 SLURM_STEP_ID=0 SLURM_PROCID=0 PALS_RANKID=0", Launch("PMIx", 0, 0)),
        ("OMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=1", Launch("Open MPI", 1, 2)),
        ("PMI_SIZE=2 PMI_RANK=1 PMI_FD=999", None),
        ("PMI_SIZE=2 PMI_RANK=1 SPCA_MPI=off", None),
        ("SPCA_MPI=on", Launch("SPCA_MPI=on", 0, 0)),
    ],
)
def test_launchers_are_told_from_plain_processes(monkeypatch, environment, expected):
    monkeypatch.setattr(launchers, "_has_terminal", lambda: False)
    assert detect_launch(variables(environment)) == expected


@pytest.mark.parametrize("plugin", ["PMIX_RANK=0", "PMI_RANK=0 PMI_SIZE=4"])
def test_a_command_typed_into_an_interactive_step_runs_alone(monkeypatch, plugin):
    monkeypatch.setattr(launchers, "_has_terminal", lambda: True)
    assert detect_launch(variables(f"{INTERACTIVE} SLURM_PROCID=0 {plugin}")) is None


def test_an_open_socket_is_the_launchers():
    one, other = socket.socketpair()
    with one, other:
        assert detect_launch(variables(f"PMI_SIZE=2 PMI_RANK=1 PMI_FD={one.fileno()}")) == Launch("MPICH", 1, 2)


def test_the_switch_takes_two_values():
    with pytest.raises(InputError, match="on or off"):
        detect_launch({"SPCA_MPI": "maybe"})
