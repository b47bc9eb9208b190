"""The node that a rank runs on: its identity, how its cores are shared, and the memory used."""

import resource
import socket
import sys
from collections import Counter
from contextlib import suppress
from functools import cache


def share_cores(ranks: list[tuple[int, str, list[int]]], rank: int) -> tuple[int, bool]:
    """`rank`'s thread count, and whether any node has more ranks than cores.

    `ranks` holds what each owns, its host and its usable cores. A core is shared among the ranks that
    may use it and have data to work on.
    """
    if len(ranks) == 1:
        return len(ranks[0][2]), False
    users = Counter((host, core) for owned, host, cores in ranks if owned for core in cores)
    _, host, cores = ranks[rank]
    threads = int(sum(1 / max(users[host, core], 1) for core in cores) + 1e-9)
    node_cores = Counter(host for host, _ in {(host, core) for _, host, cores in ranks for core in cores})
    return max(threads, 1), bool(Counter(host for _, host, _ in ranks) - node_cores)


@cache
def node() -> str:
    """What ranks that share cores and memory have in common. Containers differ in host name, not in this."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return boot.read()
    return socket.gethostname()


def peak_memory() -> int:
    """This process's highest resident size, in bytes."""
    with suppress(OSError, IndexError), open("/proc/self/status", "rb") as status:
        # Unlike getrusage, this does not count the peak of the process that started this one.
        return int(status.read().split(b"VmHWM:")[1].split(None, 1)[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
