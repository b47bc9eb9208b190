"""The node that a rank runs on: its identity, how its cores are shared, and the memory used."""

import resource
import socket
import sys
from contextlib import suppress
from functools import cache
from hashlib import blake2b

import numpy as np

from spca_mpi.core.checks import Array

#: Cores that a mask tells apart. On a larger node, numbers wrap round.
_MASK_BITS = 1024


def core_mask(cores: set[int]) -> Array:
    """A set of cores as a row of bytes, of the same length on every rank."""
    bits = np.zeros(_MASK_BITS, bool)
    bits[[core % _MASK_BITS for core in cores]] = True
    return np.packbits(bits)


def share_cores(nodes: Array, masks: Array, works: Array) -> tuple[Array, bool]:
    """Each rank's thread count, and whether any node has more ranks than cores.

    The arguments have a row for each rank. A core is shared among the ranks that may use it and have data to work on.
    """
    may_use = np.unpackbits(masks[:, masks.any(axis=0)], axis=1)
    _, node_of, ranks_on = np.unique(nodes, return_inverse=True, return_counts=True)
    by_node, starts = node_of.argsort(), np.cumsum(ranks_on) - ranks_on
    users = np.add.reduceat((may_use * works[:, None])[by_node], starts, dtype=np.int32)
    cores_on = np.maximum.reduceat(may_use[by_node], starts).sum(axis=1)
    shares = (may_use / np.maximum(users, 1)[node_of]).sum(axis=1)
    return np.maximum(shares + 1e-9, 1).astype(np.int64), bool((ranks_on > cores_on).any())


def share_quotas(groups: Array, quotas: Array, works: Array) -> tuple[Array, bool]:
    """Like `share_cores`, for limits on processor time. Ranks share one if their rows of `groups` are equal."""
    _, group_of, ranks_in = np.unique(groups, axis=0, return_inverse=True, return_counts=True)
    group_of = group_of.ravel()
    users = np.maximum(np.bincount(group_of, works), 1)
    return np.maximum(np.floor(quotas / users[group_of] + 0.5), 1), bool((ranks_in[group_of] > np.ceil(quotas)).any())


@cache
def node() -> int:
    """A number that ranks with the same cores and memory have in common. Containers differ in host name, not in it."""
    identity = socket.gethostname().encode()
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id", "rb") as boot:
        identity = boot.read()
    return int.from_bytes(blake2b(identity, digest_size=7).digest())


_own_peaks: list[int] = []


def peak_memory() -> int:
    """This process's highest resident size, in bytes."""
    usual = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    if _own_peaks:  # the inherited peak has been passed, and the slow look is not needed
        return usual
    with suppress(OSError, IndexError), open("/proc/self/status", "rb") as status:
        # Unlike getrusage, this does not count the peak of the process that started this one.
        own = int(status.read().split(b"VmHWM:")[1].split(None, 1)[0]) * 1024
        _own_peaks[:] = [own] if own >= usual else []
        return own
    return usual
