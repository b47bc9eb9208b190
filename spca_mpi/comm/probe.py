"""The latency and bandwidth between the first rank and the last, which are the likeliest to be on two nodes."""

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.network import Network
from spca_mpi.comm.transport import MpiTransport

#: Numbers in a long message: the first that takes `_LONG_ENOUGH` seconds, or else the last.
_LENGTHS, _LONG_ENOUGH = (2**11, 2**14, 2**17), 0.1
_SHORT_REPEATS, _LONG_REPEATS = 200, 7


def measure_network(group: Group) -> Network:
    """Time a ping-pong. Collective, on two ranks or more."""
    is_end = group.rank in (0, group.size - 1)
    ends = group.comm.Split(int(is_end))
    pair = MpiTransport(ends)
    pair.crowded = group.transport.crowded
    figures = _probe(pair) if is_end else (0.0, 0.0)
    latency, bandwidth = group.broadcast("probe", np.array(figures)).tolist()
    ends.Free()
    return Network(latency, bandwidth)


def _probe(pair: MpiTransport) -> tuple[float, float]:
    latency = _one_way(pair, 1, _SHORT_REPEATS)
    for length in _LENGTHS:
        seconds = np.array([_one_way(pair, length, _LONG_REPEATS)])
        pair.broadcast(seconds, 0)
        if seconds[0] > _LONG_ENOUGH:
            break
    return latency, 8 * length / max(seconds[0] - latency, 1e-9)


def _one_way(pair: MpiTransport, length: int, repeats: int) -> float:
    buffer, samples = np.zeros(length), []
    for _ in range(repeats):
        sent, _ = pair.broadcast(buffer, 0)
        _, returned = pair.broadcast(buffer, 1)
        samples.append((returned - sent) / 2)
    return float(np.median(samples))
