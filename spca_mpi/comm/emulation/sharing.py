"""What the emulated ranks of a node wait for because they share it: its memory, and its link."""

from bisect import bisect_right
from collections import defaultdict

import psutil

from spca_mpi.comm.cluster import Cluster
from spca_mpi.core.streaming import streamed
from spca_mpi.runtime.bandwidth import core_bandwidth

#: Between two calls of MPI, a user's own code is taken to go over its data at most so often: as in Ax and then Aᵀr.
_PASSES = 2
#: The busy periods that a link remembers.
_PERIODS = 256


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


class Memory:
    """Each rank has an equal share of its node's bandwidth. `idle` bytes of this process are no rank's data."""

    def __init__(self, cluster: Cluster, ranks: int, idle: int) -> None:
        self._cluster, self._ranks, self._idle = cluster, ranks, idle
        self._core_bandwidth = core_bandwidth() if cluster.memory_bandwidth else 0.0
        self._held: float | None = None

    def look_again(self) -> None:
        """The ranks may have taken more memory."""
        self._held = None

    def stall(self, rank: int, seconds: float) -> float:
        """How much longer than `seconds` the rank needs on its node for what has been `streamed`."""
        cluster, size = self._cluster, streamed.size
        if not cluster.memory_bandwidth:
            return 0.0
        if streamed.is_partial:
            if self._held is None:
                self._held = (resident_bytes() - self._idle) / self._ranks
            size = max(size, min(seconds * self._core_bandwidth, _PASSES * self._held))
        neighbours = min(cluster.ranks_per_node, self._ranks - cluster.node_of(rank) * cluster.ranks_per_node)
        return max(cluster.memory_seconds(size * neighbours) - seconds, 0.0)


class Link:
    """One direction of a link. Ranks do not run in the order of their clocks, so a transfer may fill earlier gaps."""

    def __init__(self) -> None:
        self._edges: list[float] = []  # the start and the end of each busy period

    def carry(self, start: float, seconds: float) -> float:
        """Use so many of its free seconds from `start` on. Returns the end."""
        edges = self._edges
        first = last = bisect_right(edges, start)
        end = start
        if first % 2:  # it is busy then
            first, last, start, end = first - 1, first + 1, edges[first - 1], edges[first]
        while last < len(edges) and end + seconds > edges[last]:
            seconds, end, last = seconds - (edges[last] - end), edges[last + 1], last + 2
        edges[first:last] = start, end + seconds
        del edges[: -2 * _PERIODS]
        return end + seconds


class Links:
    """Those of the ranks within their nodes, and those of the nodes, for point-to-point messages."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._links = defaultdict[tuple[str, int], Link](Link)

    def arrival(self, sender: int, receiver: int, start: float, size: int) -> float:
        """When a message that sets out at `start` has come in. It takes up the link at either end."""
        network = self._cluster.link(sender, receiver)
        ends = self._cluster.node_of(sender), self._cluster.node_of(receiver)
        if ends[0] == ends[1]:
            outward, inward = self._links["from rank", sender], self._links["to rank", receiver]
        else:
            outward, inward = self._links["from node", ends[0]], self._links["to node", ends[1]]
        seconds = size / network.bandwidth
        left = outward.carry(start, seconds) - seconds
        return inward.carry(left + network.latency, seconds)
