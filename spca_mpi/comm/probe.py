"""Timing the machine under a job: the link between two of its ranks, and a node's memory."""

import socket
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.network import Network
from spca_mpi.comm.transport import MpiTransport
from spca_mpi.core.checks import Array
from spca_mpi.runtime.affinity import usable_cores
from spca_mpi.runtime.bandwidth import last_level_cache, pass_seconds, past_the_cache

#: Numbers in a long message: the first that takes `_LONG_ENOUGH` seconds, or else the last.
_LENGTHS, _LONG_ENOUGH = (2**11, 2**14, 2**17), 0.1
_SHORT_REPEATS, _LONG_REPEATS, _ATTEMPTS = 200, 9, 3
#: Timings are too noisy if their upper quartile is so many times the lower.
_NOISY = 2.0
#: A scheduler's time slice. No cluster's link takes as long, but two ranks that wait for one core do.
_TIME_SLICE = 1e-3
_CROWDED = "a node has more ranks than cores"


class Probe(NamedTuple):
    network: Network
    doubt: str | None  #: why the figures should not be used


def ping_pong(group: Group, partner: int) -> Probe:
    """Between rank 0 and its `partner`. Collective, once the ranks have been placed."""
    is_end = group.rank in (0, partner)
    ends = group.comm.Split(int(is_end))
    pair = MpiTransport(ends)
    pair.crowded = group.transport.crowded
    for _ in range(_ATTEMPTS):
        probe = group.tell(_probe(pair) if is_end else None)
        if not probe.doubt or pair.crowded:
            break
    ends.Free()
    return probe


def first_node(group: Group) -> tuple[list[int], int, int]:
    """The ranks on rank 0's host; the last rank on another, or 0; and the bytes of the first host's cache."""
    seats, found = group.hear((socket.gethostname(), usable_cores())), None
    if group.is_root:
        neighbours = [rank for rank, (host, _) in enumerate(seats) if host == seats[0][0]]
        stranger = max(set(range(len(seats))) - set(neighbours), default=0)
        found = neighbours, stranger, last_level_cache(set().union(*(seats[rank][1] for rank in neighbours)))
    return group.tell(found)


def memory_bandwidth(group: Group, neighbours: Sequence[int], cache: int) -> tuple[float, str | None]:
    """The bytes a second that these ranks of one node read together, and any doubt. Collective."""
    matrix = past_the_cache(cache / len(neighbours)) if group.rank in neighbours else None
    seconds = np.zeros(_LONG_REPEATS)
    for repeat in range(_LONG_REPEATS):
        group.transport.start()
        seconds[repeat] = 0.0 if matrix is None else pass_seconds(matrix)
    group.allreduce("probe", seconds, "max")
    size = group.tell(None if matrix is None else matrix.nbytes, source=neighbours[0])
    return len(neighbours) * size / float(np.median(seconds)), _CROWDED if group.transport.crowded else _noise(seconds)


def doubt_about(short: Array, long: Array) -> str | None:
    """Why these times of a short and a long message do not describe their link."""
    latency = float(np.median(short))
    if latency > _TIME_SLICE:
        return f"a short message took {latency * 1e3:.3g} ms, as when a rank has to wait for its core"
    if np.median(long) < 2 * latency:
        return "a long message took hardly longer than a short one"
    return _noise(short) or _noise(long)


def _noise(seconds: Array) -> str | None:
    lower, upper = np.quantile(seconds, [0.25, 0.75])
    return (
        f"the middle half of the timings varied by a factor of {upper / lower:.1f}" if upper > _NOISY * lower else None
    )


def _probe(pair: MpiTransport) -> Probe:
    short = _one_way(pair, 1, _SHORT_REPEATS)
    for length in _LENGTHS:
        long = _one_way(pair, length, _LONG_REPEATS)
        pair.broadcast(long, 0)
        if np.median(long) > _LONG_ENOUGH:
            break
    latency = float(np.median(short))
    network = Network(latency, 8 * length / max(float(np.median(long)) - latency, 1e-9))
    return Probe(network, _CROWDED if pair.crowded else doubt_about(short, long))


def _one_way(pair: MpiTransport, length: int, repeats: int) -> Array:
    buffer, samples = np.zeros(length), []
    for _ in range(repeats):
        sent, _ = pair.broadcast(buffer, 0)
        _, returned = pair.broadcast(buffer, 1)
        samples.append((returned - sent) / 2)
    return np.array(samples)
