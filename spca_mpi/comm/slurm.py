"""What an MPI library needs under srun: above all, the ``--mpi`` plugin by which its ranks find each other."""

import os
import re
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from spca_mpi.core.errors import InputError

_CONFIGURATION = "/etc/slurm/slurm.conf"
_SECONDS_TO_ANSWER = 10


@dataclass(frozen=True)
class Plugins:
    """The plugins that suit a library, best first. If they are `exclusive`, every other is known to fail."""

    names: tuple[str, ...] = ()
    exclusive: bool = False

    def rule_out(self, plugin: str) -> bool:
        return self.exclusive and _without_version(plugin) not in self.names


def pmi_clients() -> set[str]:
    """The PMI libraries that this process has loaded, and those that Open MPI 4 will choose from as it starts."""
    maps = _memory_maps()
    clients = set(re.findall(r"/(libpmi\w*)", maps))
    if open_mpi := re.search(r"(/.*)/libmpi\.so\.40", maps):
        for folder in ("openmpi", "openmpi/lib/openmpi3"):  # the second is Debian's
            clients.update(path.stem for path in Path(open_mpi[1], folder).glob("mca_pmix_*.so"))
    return clients


def plugins_for(build: str, environ: Mapping[str, str] = os.environ) -> Plugins:
    """`build` is the library's whole version text, followed by its `pmi_clients`."""
    if found := re.match(r"Open MPI v(\d+)", build):
        lacks_older_clients = "mca_pmix_" in build and not re.search("mca_pmix_(s1|s2|cray)", build)
        if int(found[1]) >= 5 or lacks_older_clients:
            return Plugins(("pmix",), exclusive=True)
        return Plugins(("pmix", "pmi2"))
    if "CRAY MPICH" in build:
        return Plugins(("cray_shasta",))
    if build.startswith("Intel"):
        client = environ.get("I_MPI_PMI") or os.path.basename(environ.get("I_MPI_PMI_LIBRARY", ""))
        return Plugins(("pmix",) if "pmix" in client else ("pmi2",))
    if not build.startswith(("MPICH", "MVAPICH")):
        return Plugins()
    if re.search(r"libpmix|--with-pmix(?!=no)|--with-pmi\w*=pmix", build):
        return Plugins(("pmix", "pmi2"))
    # A client from elsewhere, such as Slurm's own libpmi, may need no plugin at all.
    has_only_its_own_client = build.startswith("MPICH") and not re.search("pmi|slurm", build)
    return Plugins(("pmi2",), exclusive=has_only_its_own_client)


def plugin_in_use(environ: Mapping[str, str] = os.environ) -> str:
    """The plugin of this process's step, by the variables that it sets."""
    signs = {"PMI_FD": "pmi2", "PMIX_RANK": "pmix", "PALS_RANKID": "cray_shasta"}
    return next((plugin for variable, plugin in signs.items() if variable in environ), "none")


def offered_plugins() -> list[str]:
    """What ``srun --mpi=list`` names; nothing if it cannot be asked."""
    # An srun without a configuration would search the network for one.
    if not ("SLURM_JOB_ID" in os.environ or "SLURM_CONF" in os.environ or os.path.exists(_CONFIGURATION)):
        return []
    try:
        answer = subprocess.run(
            ["srun", "--mpi=list"], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_SECONDS_TO_ANSWER
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    # Before Slurm 22.05 the list went to standard error, with "srun: " before each name.
    _, _, listed = (answer.stdout + answer.stderr).partition("types are...")
    names = re.findall(r"^(?:srun: |\t)(?:mpi/)?(\w+)$", listed, re.MULTILINE) + re.findall(r"pmix_v\d+", listed)
    return sorted(set(names))


def choose_plugin(suitable: Plugins, offered: list[str], wish: str | None) -> str | None:
    """The user's `wish`, or the best plugin on offer. None leaves the choice to the site's default."""
    if wish and offered and wish not in offered:
        raise InputError(f"SLURM_MPI_TYPE is {wish}, but srun offers only {', '.join(offered)}")
    if wish and suitable.rule_out(wish):
        raise InputError(f"SLURM_MPI_TYPE is {wish}, but the MPI library needs {suitable.names[0]}: unset it")
    if wish:
        return wish
    for name in suitable.names:
        if name in offered or not offered:
            return name
        if versions := [plugin for plugin in offered if _without_version(plugin) == name]:
            return max(versions)
    if suitable.exclusive:
        raise InputError(
            f"the MPI library needs srun --mpi={suitable.names[0]}, but srun offers only {', '.join(offered)}. "
            "Load an MPI that the site built for its Slurm, or start the ranks with the library's mpiexec"
        )
    return None


def unlink_shared_memory() -> None:
    """Once all ranks have mapped MPICH 5's shared memory, take away its name, so that a kill leaves nothing behind.

    The name comes from the step's number, which a requeued job uses again; and that step would hang on what it found.
    """
    for path in re.findall(r"/dev/shm/mpich_shm_\w+$", _memory_maps(), re.MULTILINE):
        with suppress(OSError):  # another rank was first
            os.unlink(path)


def _memory_maps() -> str:
    with suppress(OSError):
        return os.fsdecode(Path("/proc/self/maps").read_bytes())
    return ""


def _without_version(plugin: str) -> str:
    return plugin.partition("_v")[0]
