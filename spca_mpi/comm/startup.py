"""Start MPI late, only under a launcher, and refuse a launcher that belongs to another MPI."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from spca_mpi.core.errors import InputError

#: Slurm numbers its batch, extern and interactive steps from here up. They run one process.
_SPECIAL_STEPS = 0xFFFFFFF0


@dataclass(frozen=True)
class Launch:
    """What the launcher says of this process. `size` is 0 where it does not say."""

    launcher: str
    rank: int
    size: int


def detect_launch(environ: Mapping[str, str] = os.environ) -> Launch | None:
    """The launcher that started this process, from its environment; None for a plain process."""

    def read(*names: str) -> int:
        return next((int(environ[name]) for name in names if environ.get(name, "").isdecimal()), 0)

    if "OMPI_COMM_WORLD_SIZE" in environ:
        return Launch("Open MPI", read("OMPI_COMM_WORLD_RANK"), read("OMPI_COMM_WORLD_SIZE"))
    if "PMI_SIZE" in environ or "PMI_RANK" in environ:
        by_srun = "SLURM_STEP_NUM_TASKS" in environ and "MPI_LOCALRANKID" not in environ
        return Launch("srun" if by_srun else "MPICH", read("PMI_RANK"), read("PMI_SIZE"))
    tasks = read("SLURM_STEP_NUM_TASKS")
    if tasks > 1 and read("SLURM_STEP_ID") < _SPECIAL_STEPS and "SLURM_PTY_PORT" not in environ:
        return Launch("srun", read("SLURM_PROCID"), tasks)
    if "SLURM_STEP_ID" not in environ and any(name in environ for name in ("PMIX_RANK", "PALS_RANKID")):
        return Launch("PMIx", read("PMIX_RANK", "PALS_RANKID"), 0)
    return None


def library() -> str | None:
    """The first line of the MPI library's version, without starting it; None where there is none."""
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize, mpi4py.rc.thread_level = False, True, "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0").split())


def mismatch(launch: Launch, version: str | None) -> str:
    """Why `launch` cannot join up with this MPI library, and the cure."""
    if version is None:
        return (
            f"started by {launch.launcher}'s launcher, but mpi4py finds no MPI library. Load the site's MPI "
            "module, set MPI4PY_LIBMPI to the full path of its libmpi.so, or install the [mpich] extra"
        )
    cure = (
        "Try srun --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI (srun --mpi=list shows the choices)"
        if launch.launcher == "srun"
        else "Use the mpiexec of that library, or set MPI4PY_LIBMPI to the full path of the launcher's libmpi.so"
    )
    return (
        f"the launcher ({launch.launcher}) does not match the MPI library ({version}), "
        f"so its {launch.size} processes cannot find each other. {cure}"
    )


@cache
def world() -> Any:
    """The communicator of all launched ranks; None for a single process, which needs no MPI."""
    launch = detect_launch()
    if launch is None or launch.size == 1:
        return None
    version = library()
    if version is None:
        raise InputError(mismatch(launch, version))
    if launch.launcher in ("Open MPI", "MPICH") and (launch.launcher == "Open MPI") != ("Open MPI" in version):
        # Starting MPI now might abort. Some sites' own launchers set PMI and PMIx variables alike.
        by_pmix = "Open MPI" in version and "PMIX_RANK" in os.environ
        if not by_pmix:
            raise InputError(mismatch(launch, version))
    from mpi4py import MPI

    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.Get_size() == 1 < launch.size:
        raise InputError(mismatch(launch, version))
    return MPI.COMM_WORLD
