"""The paper's exchanges between local and central processors, under each topology.

Methods are written once, in the paper's terms. Vectors with an entry for each column (or user) are *held*
by whoever computes the best response: whole on rank 0 and empty elsewhere when there is a centre, and in
blocks on every rank when there is none. Without a centre, the exchanges with it cost nothing, and the
sums that it would form become mutual.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import Layout
from spca_mpi.comm.transport import Operation
from spca_mpi.core.checks import Array

TOPOLOGIES = ("central", "colocated", "decentralized")


class Wire:
    """Named exchanges among ranks that own the columns as `layout` says. Every method is collective."""

    def __init__(self, group: Group, layout: Layout, topology: str) -> None:
        self.group, self.layout, self.topology = group, layout, topology
        self._all_counts: Array | None = None
        self.centred = topology != "decentralized"
        self.decides = group.is_root or not self.centred

    def broadcast(self, step: str, buffer: Array) -> Array:
        """Central → local: the same vector to all."""
        return self.group.broadcast(step, buffer) if self.centred else buffer

    def gather(self, step: str, part: Array) -> Array:
        """Local → central: each block of a vector, which becomes held."""
        return self.group.gather(step, part, self.layout.counts) if self.centred else part

    def scatter(self, step: str, held: Array) -> Array:
        """Central → local: each rank's block of a held vector."""
        return self.group.scatter(step, held, self.layout.counts, self.layout.owned) if self.centred else held

    def sum(self, step: str, buffer: Array) -> Array:
        """Local → central: a term from each rank, added up in place."""
        return self.group.reduce(step, buffer) if self.centred else self.group.allreduce(step, buffer)

    def total(self, step: str, buffer: Array) -> Array:
        """`sum`, made known to every rank."""
        return self.broadcast(step, self.sum(step, buffer))

    def join(self, step: str, part: Array) -> Array:
        """Each block of a vector, whole on every rank."""
        if self.group.size == 1:
            return part
        if self.centred:
            whole = self.gather(step, part)
            return self.broadcast(step, whole if self.decides else np.empty(self.layout.total, part.dtype))
        if self._all_counts is None:  # usually a byte a rank, which is less than the vector itself
            counts = self.layout.counts
            narrow = counts.astype(np.min_scalar_type(counts.max())) if self.group.is_root else None
            self._all_counts = self.group.announce(narrow).astype(np.int64)
        return self.group.allgather(step, part, self._all_counts)

    def sum_with(self, step: str, buffer: Array, riders: Sequence[float]) -> tuple[Array, Sequence[float]]:
        """`sum`, and the totals of scalars computed from held vectors, which a centre has already."""
        if self.centred or self.group.size == 1:
            return self.sum(step, buffer), riders
        both = self.sum(step, np.append(buffer, riders))
        return both[: buffer.size].reshape(buffer.shape), both[buffer.size :].real.tolist()

    def pooled(self, step: str, values: Sequence[float], operation: Operation = "sum") -> list[float]:
        """The sums, or maxima, over all holders of scalars computed from held vectors. A centre has them already."""
        if self.centred or self.group.size == 1:
            return list(values)
        return self.group.allreduce(step, np.array(values, float), operation).tolist()

    def pool(self, step: str, buffer: Array) -> Array:
        """`pooled`, for an array, in place."""
        return buffer if self.centred else self.group.allreduce(step, buffer)

    def holders_agree(self, verdict: bool) -> bool:
        """Rank 0's verdict, on all who hold vectors: processors of different makes may round to different ones."""
        return verdict if self.centred else bool(self.group.agree(verdict))

    def largest(self, step: str, value: float) -> float:
        """Local → central: the largest of one number from each rank."""
        if self.group.size == 1:
            return float(value)
        combine = self.group.reduce if self.centred else self.group.allreduce
        return float(combine(step, np.array([value], float), "max")[0])

    def decide(self, step: str, count: int, compute: Callable[[], Sequence[float]]) -> list[float]:
        """`count` numbers that the centre computes and sends to all; without a centre, all compute them."""
        return self.broadcast(step, np.array(compute(), float) if self.decides else np.empty(count)).tolist()

    def whole(self, step: str, held: Array) -> Array:
        """A held vector, whole on rank 0."""
        return held if self.centred else self.group.gather(step, held, self.layout.counts)
