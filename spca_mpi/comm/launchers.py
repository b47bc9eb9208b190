"""Which launcher started this process, if any. A wrong "none" would run R serial copies of a job."""

import os
import stat
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from spca_mpi.core.errors import InputError

#: Slurm numbers its batch, extern and interactive steps from here up. They run one process.
_SPECIAL_STEPS = 0xFFFFFFF0
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")
_PMI = ("PMI_SIZE", "PMI_RANK", "PMI_ID")


@dataclass(frozen=True)
class Launch:
    """What the launcher says of this process. `size` is 0 where it does not say."""

    launcher: str
    rank: int
    size: int


def detect_launch(environ: Mapping[str, str] = os.environ) -> Launch | None:
    """None for a plain process, and for one that a rank has started. ``SPCA_MPI=on`` or ``off`` overrides that."""
    switch = environ.get("SPCA_MPI", "").lower()
    if switch not in ("", "on", "off"):
        raise InputError(f"SPCA_MPI must be on or off; it is {environ['SPCA_MPI']!r}")
    launch = None if switch == "off" else by_variables(environ)
    if switch == "on":
        return launch or Launch("SPCA_MPI=on", 0, 0)
    return None if launch and (lost_connection(environ) or has_rank_above(environ)) else launch


def by_variables(environ: Mapping[str, str]) -> Launch | None:
    """The launcher that this process, or one above it, was started by."""

    def read(*names: str) -> int:
        return _number(environ, *names)

    if "OMPI_COMM_WORLD_SIZE" in environ:
        return Launch("Open MPI", read("OMPI_COMM_WORLD_RANK"), read("OMPI_COMM_WORLD_SIZE"))
    has_pmi, tasks = any(name in environ for name in _PMI), read("SLURM_STEP_NUM_TASKS")
    by_srun = in_step(environ)
    if has_pmi and (not by_srun or "MPI_LOCALRANKID" in environ or "MV2_COMM_WORLD_SIZE" in environ):
        return Launch("MPICH", read("PMI_RANK", "PMI_ID"), read("PMI_SIZE", "MV2_COMM_WORLD_SIZE"))
    # Two of srun's plugins set these variables as well, to the number of the task.
    has_pals, task = "PALS_RANKID" in environ, read("SLURM_PROCID")
    has_pmix, rank = has_pals or "PMIX_RANK" in environ, read("PALS_RANKID", "PMIX_RANK")
    if has_pmix and (not by_srun or rank != task or (has_pals and tasks == 1)):
        return Launch("PMIx", rank, 0)
    # The shell of `srun --pty` is task 0 of its step, and every step that it starts inherits SLURM_PTY_PORT.
    typed = "SLURM_PTY_PORT" in environ and task == 0 and (not (has_pmi or has_pmix) or _has_terminal())
    size = read("PMI_SIZE") or tasks
    return Launch("srun", read("PMI_RANK", "SLURM_PROCID"), size) if by_srun and size > 1 and not typed else None


def in_step(environ: Mapping[str, str] = os.environ) -> bool:
    """Whether srun started this process or one above it, be it as the only task."""
    return _number(environ, "SLURM_STEP_NUM_TASKS") > 0 and _number(environ, "SLURM_STEP_ID") < _SPECIAL_STEPS


def confined_to_one_task(environ: Mapping[str, str] = os.environ) -> bool:
    """Whether Slurm may leave a single process no room to launch two: in a step, or in an allocation of one task."""
    return in_step(environ) or ("SLURM_JOB_ID" in environ and _number(environ, "SLURM_NTASKS") < 2)


def least_size(launch: Launch, environ: Mapping[str, str] = os.environ) -> int:
    """How many processes there are at least, also where the launcher gives no size."""
    return max(launch.size, launch.rank + 1, _number(environ, "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE"))


def lost_connection(environ: Mapping[str, str] = os.environ) -> bool:
    """Whether the launcher's socket was closed on the way here, as Python's `subprocess` does by default."""
    if not environ.get("PMI_FD", "").isdecimal():
        return False
    with suppress(OSError, OverflowError):
        return not stat.S_ISSOCK(os.fstat(int(environ["PMI_FD"])).st_mode)
    return True


def has_rank_above(environ: Mapping[str, str] = os.environ) -> bool:
    """Whether a process above this one has the same rank, and an MPI library loaded. A wrapper script has none."""
    import psutil

    if "LD_PRELOAD" in environ:  # then it may have one after all
        return False
    with suppress(psutil.Error, OSError):
        process = psutil.Process().parent()
        while process and _ranks(process.environ()) == _ranks(environ):
            with open(f"/proc/{process.pid}/maps", "rb") as maps:
                if b"/libmpi" in maps.read():
                    return True
            process = process.parent()
    return False


def _ranks(environ: Mapping[str, str]) -> list[str | None]:
    return [environ.get(name) for name in (*_RANKS, "SLURM_STEP_ID")]


def _number(environ: Mapping[str, str], *names: str) -> int:
    return next((int(environ[name]) for name in names if environ.get(name, "").isdecimal()), 0)


def _has_terminal() -> bool:
    with suppress(OSError):
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NOCTTY))
        return True
    return False
