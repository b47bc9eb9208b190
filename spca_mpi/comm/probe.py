"""The latency and bandwidth between the first rank and the last, which are the likeliest to be on two nodes."""

import time

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.network import Network


def measure_network(group: Group) -> Network:
    """Time a ping-pong. Collective, on two ranks or more."""
    ends = group.comm.Split(int(group.rank in (0, group.size - 1)))
    pair, times = Group(ends), np.zeros(2)
    pair.transport.crowded = group.transport.crowded
    if group.rank in (0, group.size - 1):
        for place, (length, repeats) in enumerate(((1, 200), (2**17, 7))):
            buffer, samples = np.zeros(length), []
            for _ in range(repeats):
                started = time.perf_counter()
                pair.reduce("probe", pair.broadcast("probe", buffer))
                samples.append((time.perf_counter() - started) / 2)
            times[place] = np.median(samples)
    short, long = group.broadcast("probe", times).tolist()
    ends.Free()
    return Network(short, 8 * 2**17 / max(long - short, 1e-9))
