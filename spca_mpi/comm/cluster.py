"""A cluster of equal nodes, and what a collective costs on it.

Ranks fill one node after another. Within a node each has a link of its own, and they share the node's memory and its
one link to the other nodes. A collective has a stage within the nodes and one between them, each priced as
`Network` does. Only one copy of a broadcast or a sum crosses a node's link, as in libraries that know the nodes.
A long join or broadcast may go round a ring of all ranks instead, which keeps both kinds of link busy at once.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

from spca_mpi.comm.network import Network

#: How often a node's memory carries a collective's bytes, for each rank beyond the first.
_COPIES = {"broadcast": 1, "reduce": 1, "allreduce": 2, "allgather": 1, "alltoall": 1}


class Spread(NamedTuple):
    """How a communicator's ranks lie on the nodes."""

    ranks: int
    nodes: int
    fullest: int  #: the most on one node


@dataclass(frozen=True)
class Cluster:
    """The default gives each rank a node of its own, whose memory never holds it up."""

    ranks_per_node: int = 1
    memory_bandwidth: float | None = None  #: bytes a second, of a whole node
    cache: float = 0.0  #: bytes, of a whole node
    within_node: Network = field(default_factory=Network)
    between_nodes: Network = field(default_factory=Network)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """The reverse of `asdict`."""
        links: dict[str, Any] = {name: Network(**stored[name]) for name in ("within_node", "between_nodes")}
        return cls(**stored | links)

    def with_network(self, latency: float | None, bandwidth: float | None) -> Self:
        """With these figures between the nodes, where they are given."""
        given = {name: value for name, value in (("latency", latency), ("bandwidth", bandwidth)) if value is not None}
        return replace(self, between_nodes=replace(self.between_nodes, **given))

    @property
    def is_flat(self) -> bool:
        """Whether it is no more than a network."""
        return self.ranks_per_node == 1 and self.memory_bandwidth is None

    def details(self) -> dict[str, Any]:
        """As a result records it."""
        return {"network": asdict(self.between_nodes), **({} if self.is_flat else {"cluster": asdict(self)})}

    def node_of(self, rank: int) -> int:
        return rank // self.ranks_per_node

    def link(self, sender: int, receiver: int) -> Network:
        return self.within_node if self.node_of(sender) == self.node_of(receiver) else self.between_nodes

    def spread(self, ranks: Sequence[int]) -> Spread:
        counts = Counter(map(self.node_of, ranks))
        return Spread(len(ranks), len(counts), max(counts.values()))

    def filled_by(self, ranks: int) -> Spread:
        """The spread of a whole job."""
        return Spread(ranks, math.ceil(ranks / self.ranks_per_node), min(ranks, self.ranks_per_node))

    def memory_seconds(self, size: float) -> float:
        """The least time in which a node's ranks read `size` bytes between them. What fits the cache is free."""
        return size / self.memory_bandwidth if self.memory_bandwidth and size > self.cache else 0.0

    def seconds(self, pattern: str, size: float, spread: Spread) -> float:
        """The time of one collective of `size` bytes."""
        if spread.ranks == 1 or pattern == "pause":
            return 0.0
        options = [self._in_stages(pattern, size, spread)]
        if spread.nodes > 1 and spread.fullest > 1 and pattern in ("allgather", "broadcast"):
            dealing = self._in_stages("scatter", size, spread) if pattern == "broadcast" else 0.0
            options.append(dealing + self._round_a_ring(size, spread.ranks))
        return max(min(options), self.memory_seconds(_COPIES.get(pattern, 0) * (spread.fullest - 1) * size))

    def _in_stages(self, pattern: str, size: float, spread: Spread) -> float:
        ranks, nodes, fullest = spread
        inside = outside = size
        if pattern in ("gather", "scatter"):
            inside = size * (fullest - 1) / (ranks - 1)
            outside = size - inside
        elif pattern == "alltoall":  # each of a node's ranks sends its own bytes through the node's link
            outside = size * fullest
        return self.within_node.seconds(pattern, inside, fullest) + self.between_nodes.seconds(pattern, outside, nodes)

    def _round_a_ring(self, size: float, ranks: int) -> float:
        step = max(link.latency + size / ranks / link.bandwidth for link in (self.within_node, self.between_nodes))
        return (ranks - 1) * step
