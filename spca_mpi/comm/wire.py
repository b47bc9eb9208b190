"""The paper's exchanges between local and central processors, under each topology.

Methods are written once, in the paper's terms. Vectors with an entry for each column (or user) are *held*
by whoever computes the best response: whole on rank 0 and empty elsewhere when there is a centre, and in
blocks on every rank when there is none. Without a centre, the exchanges with it cost nothing, and the
sums that it would form become mutual.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array

TOPOLOGIES = ("central", "colocated", "decentralized")


class Wire:
    """Named exchanges among ranks that own `counts` columns each. Every method is collective."""

    def __init__(self, group: Group, counts: Sequence[int], topology: str) -> None:
        self.group, self.counts = group, counts
        self.centred = topology != "decentralized"
        self.decides = group.is_root or not self.centred

    def broadcast(self, step: str, buffer: Array) -> Array:
        """Central → local: the same vector to all."""
        return self.group.broadcast(step, buffer) if self.centred else buffer

    def gather(self, step: str, part: Array) -> Array:
        """Local → central: each block of a vector, which becomes held."""
        return self.group.gather(step, part, self.counts) if self.centred else part

    def scatter(self, step: str, held: Array) -> Array:
        """Central → local: each rank's block of a held vector."""
        return self.group.scatter(step, held, self.counts) if self.centred else held

    def sum(self, step: str, buffer: Array) -> Array:
        """Local → central: a term from each rank, added up in place."""
        return self.group.reduce(step, buffer) if self.centred else self.group.allreduce(step, buffer)

    def total(self, step: str, buffer: Array) -> Array:
        """`sum`, made known to every rank."""
        return self.broadcast(step, self.sum(step, buffer))

    def join(self, step: str, part: Array) -> Array:
        """Each block of a vector, whole on every rank."""
        if not self.centred or self.group.size == 1:
            return self.group.allgather(step, part, self.counts)
        whole = self.gather(step, part)
        return self.broadcast(step, whole if self.decides else np.empty(sum(self.counts), part.dtype))

    def sum_with(self, step: str, buffer: Array, riders: Sequence[float]) -> tuple[Array, Sequence[float]]:
        """`sum`, and the totals of scalars computed from held vectors, which a centre has already."""
        if self.centred or self.group.size == 1:
            return self.sum(step, buffer), riders
        both = self.sum(step, np.append(buffer, riders))
        return both[: len(buffer)], both[len(buffer) :].real.tolist()

    def pool(self, step: str, row: Array) -> Array:
        """A row of scalars computed from held vectors: the table of all holders' rows."""
        return row[None] if self.centred else self.group.table(step, row)

    def each(self, step: str, value: float) -> list[float]:
        """Local → central: one number from each rank."""
        join = self.group.gather if self.centred else self.group.allgather
        return join(step, np.array([value]), [1] * self.group.size).tolist()

    def collect(self, step: str, values: Array) -> Array:
        """Local → central: a list of any length from each rank, joined."""
        if self.group.size == 1:
            return values
        join = self.group.gather if self.centred else self.group.allgather
        return join(step, values, [int(count) for count in self.each(step, len(values))])

    def decide(self, step: str, count: int, compute: Callable[[], Sequence[float]]) -> list[float]:
        """`count` numbers that the centre computes and sends to all; without a centre, all compute them."""
        return self.broadcast(step, np.array(compute(), float) if self.decides else np.empty(count)).tolist()

    def whole(self, step: str, held: Array) -> Array:
        """A held vector, whole on rank 0."""
        return held if self.centred else self.group.gather(step, held, self.counts)
