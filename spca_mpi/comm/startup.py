"""Start MPI late, only under a launcher, and refuse a launcher that belongs to another MPI."""

import os
import threading
from functools import cache
from typing import Any

from spca_mpi.comm import slurm
from spca_mpi.comm.launchers import Launch, detect_launch, in_step, least_size
from spca_mpi.comm.soname import alias_debians_mpich
from spca_mpi.core.errors import InputError

HOW_TO_LOAD = (
    "Load the site's MPI module, or install the [mpich] extra. mpi4py needs the soname libmpi.so.12 (MPICH, MVAPICH, "
    "Intel MPI) or libmpi.so.40 (Open MPI) on LD_LIBRARY_PATH; on a Cray, the module cray-mpich-abi provides it. "
    "MPI4PY_LIBMPI takes the full path of such a library"
)
_LONGEST_ERROR = 600
_threads = threading.Event()


def _import_mpi() -> Any:
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize, mpi4py.rc.thread_level = False, True, "funneled"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if not alias_debians_mpich():
            raise
        from mpi4py import MPI
    return MPI


@cache
def _load() -> tuple[str | None, str]:
    try:
        MPI = _import_mpi()
    except (ImportError, RuntimeError, OSError) as error:
        lines = list(dict.fromkeys(str(error).splitlines()))
        # Of the many places that the loader tries, one that holds a library with a fault of its own says most.
        telling = [line for line in lines[1:] if "libmpi" not in line or "No such file" not in line]
        return None, "; ".join(telling or lines[-3:])[:_LONGEST_ERROR]
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0").split()), ""


def library() -> str | None:
    """The first line of the MPI library's version, without starting it; None where there is none."""
    return _load()[0]


def no_library() -> str:
    """What the loader said when it found none, and the cure."""
    return f"mpi4py finds no MPI library ({_load()[1]}). {HOW_TO_LOAD}"


def srun_plugin() -> str | None:
    """What to pass to ``srun --mpi`` for this library; None where the site's default is as good a guess as any."""
    return slurm.choose_plugin(_suitable_plugins(), slurm.offered_plugins(), os.environ.get("SLURM_MPI_TYPE"))


def _suitable_plugins() -> slurm.Plugins:
    if library() is None:
        return slurm.Plugins()
    from mpi4py import MPI

    return slurm.plugins_for(" ".join([MPI.Get_library_version(), *slurm.pmi_clients()]))


def _srun_cure() -> str:
    used = slurm.plugin_in_use()
    others = [f"srun --mpi={name}" for name in _suitable_plugins().names if name != used]
    return f"This step has --mpi={used}; use {' or '.join(others) or 'another'} (srun --mpi=list shows the choices)"


def mismatch(launch: Launch, version: str) -> str:
    """Why `launch` cannot join up with this MPI library, and the cure."""
    cure = (
        _srun_cure()
        if launch.launcher == "srun"
        else "Use the mpiexec of that library, or load the launcher's MPI module or name its library in MPI4PY_LIBMPI"
    )
    return (
        f"the launcher ({launch.launcher}) does not match the MPI library ({version}), so its processes cannot find "
        f"each other. {cure}. If they are meant to run apart, set SPCA_MPI=off"
    )


@cache
def world() -> Any:
    """The communicator of all launched ranks; None for a single process, which needs no MPI."""
    launch = detect_launch()
    if launch is None or launch.size == 1:
        return None
    version = library()
    if version is None:
        raise InputError(f"MPI is called for (by {launch.launcher}), but {no_library()}")
    if not _may_start(launch, version):
        raise InputError(mismatch(launch, version))
    MPI = started()
    if MPI.COMM_WORLD.Get_size() == 1 < least_size(launch):
        raise InputError(mismatch(launch, version))
    return MPI.COMM_WORLD


def started() -> Any:
    """mpi4py's MPI module, initialised. Without a launcher, this process is its only rank."""
    if library() is None:
        raise InputError(f"this needs MPI, or else emulated ranks, but {no_library()}")
    from mpi4py import MPI

    if not MPI.Is_initialized():
        if in_step():
            _prepare_for_step(MPI.Get_library_version())
        MPI.Init_thread(MPI.THREAD_MULTIPLE if _threads.is_set() else MPI.THREAD_FUNNELED)
        if in_step() and MPI.Get_library_version().startswith("MPICH"):
            MPI.COMM_WORLD.Barrier()
            slurm.unlink_shared_memory()
    return MPI


def _prepare_for_step(version: str) -> None:
    plugin = slurm.plugin_in_use()
    # Of the wrong plugins, only this one aborts a single process too.
    if plugin == "pmix" and _suitable_plugins().rule_out(plugin):
        raise InputError(f"the MPI library ({library()}) cannot start here. {_srun_cure()}")
    # Where nodes have unequal numbers of ranks, MPICH 5's UCX addresses can overrun the 1024 bytes that the plugin
    # reads at a time, and the job hangs. Its wheel has OFI too, whose addresses are short.
    on_several_nodes = os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1"
    if plugin == "pmi2" and on_several_nodes and "ch4:ucx ofi" in version:
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")


def allow_threads() -> None:
    """Before MPI starts: let any thread call it, as mpi4py does by default. That makes some libraries slower."""
    _threads.set()


def _may_start(launch: Launch, version: str) -> bool:
    """Under another family's launcher, starting MPI might abort. Some sites' launchers set PMI and PMIx variables."""
    if launch.launcher == "srun":
        return not _suitable_plugins().rule_out(slurm.plugin_in_use())
    if "Open MPI" in version:
        return launch.launcher != "MPICH" or "PMIX_RANK" in os.environ
    return launch.launcher != "Open MPI"
