"""How much memory there is, and the refusal of what cannot fit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from spca_mpi.core.errors import InputError


def in_bytes(size: float) -> str:
    """A size for people to read."""
    power = min(int(math.log10(max(size, 1))) // 3, 6)
    return f"{size / 1000**power:.4g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


def available_memory() -> int:
    """Bytes that this process may still take: the node's free memory, within its own and its job's limits."""
    free = psutil.virtual_memory().available
    process = psutil.Process()
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, limit - process.memory_info().vms)
    return int(min([free, *cgroup_room(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))]))


def cgroup_room(membership: Path, mount: Path) -> Iterator[int]:
    """The room under each memory limit (cgroup v2) that a scheduler or container has set. Page cache counts as room."""
    with suppress(OSError, StopIteration):
        group = Path(next(line[4:] for line in membership.read_text().splitlines() if line.startswith("0::/")))
        for folder in (mount / level for level in (group, *group.parents)):
            with suppress(OSError, ValueError, KeyError):  # no limit at this level
                usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield int((folder / "memory.max").read_text()) - int(usage["anon"])


def fits(what: str, size: float, cure: str = "") -> None:
    """Refuse an allocation of `size` bytes that cannot succeed."""
    if size > 2**26 and size > (free := available_memory()):
        raise InputError(
            f"{what} needs {in_bytes(size)} of memory, and {in_bytes(free)} is available"
            + (f"; {cure}" if cure else "")
        )
