"""The limits on memory and processor time that a scheduler or a container has set, in cgroups of version 1 or 2."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class Quota(NamedTuple):
    cores: float = math.inf
    group: int = 0  #: equal for the processes of a node that share it


def cgroup_room(membership: Path = MEMBERSHIP, mount: Path = MOUNT) -> Iterator[int]:
    """The room under each memory limit. Page cache counts as room."""
    for folder in _levels("memory", membership, mount):
        for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with suppress(OSError, ValueError, KeyError):  # no limit at this level
                usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield int((folder / limit).read_text()) - int(usage[used])


@cache
def cpu_quota(membership: Path = MEMBERSHIP, mount: Path = MOUNT) -> Quota:
    """The tightest limit on processor time."""
    quotas = [Quota()]
    for folder in _levels("cpu", membership, mount):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # none at this level, or the word "max"
                time, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if time > 0:
                    quotas.append(Quota(time / period, folder.stat().st_ino))
    return min(quotas)


def _levels(controller: str, membership: Path, mount: Path) -> Iterator[Path]:
    """This process's group and all above it. In a container, the mount's root is the container's own."""
    with suppress(OSError, ValueError):
        for _, controllers, name in (line.split(":", 2) for line in membership.read_text().splitlines()):
            if not controllers or controller in controllers.split(","):
                root = mount / controllers if (mount / controllers).is_dir() else mount / controller
                group = Path(name.lstrip("/"))
                yield from (root / level for level in (group, *group.parents))
