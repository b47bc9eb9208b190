"""A network of given latency α and bandwidth β, and what a collective costs on it.

Every rank has a link of its own, which sends and receives at once. With L = ⌈log₂ R⌉ and n bytes:

=========  ================================================================================================
broadcast  a binomial tree, L(α + n/β); or from 8 ranks a scatter and a join, 2Lα + 2n(R − 1)/Rβ
reduce     a binomial tree; or sums by halves and a gather, which cost the same as the long broadcast
allreduce  recursive doubling, L(α + n/β); or sums by halves and a join
gather     Lα + n/β, for the n bytes off rank 0; a scatter likewise
allgather  Lα + n(R − 1)/Rβ
alltoall   of n bytes from each rank: Bruck's L(α + n/2β), or in pairs, (R − 1)(α + n/Rβ)
=========  ================================================================================================

Of two algorithms the cheaper is taken. Where R is not a power of two, the sums first fold the surplus ranks into
their neighbours, for α + n/β, and a mutual sum pays that again to unfold. These are the usual algorithms of
MPI libraries. Contention for switches, and the additions themselves, are left out.
"""

import math
from dataclasses import dataclass

#: Libraries broadcast along a tree among fewer ranks than this, however long the message.
_SCATTERING_RANKS = 8


@dataclass(frozen=True)
class Network:
    """The defaults are those of 100 Gbit/s InfiniBand."""

    latency: float = 2e-6  #: seconds for a short message, one way
    bandwidth: float = 12.5e9  #: bytes a second

    def seconds(self, pattern: str, size: float, ranks: int) -> float:
        """The time of one collective of `size` bytes. The pattern "pause" moves nothing, and is free."""
        if ranks == 1 or pattern == "pause":
            return 0.0
        steps, transfer = math.ceil(math.log2(ranks)), size / self.bandwidth
        message = self.latency + transfer
        if pattern in ("gather", "scatter"):
            return steps * self.latency + transfer
        if pattern == "alltoall":
            return min(steps * (self.latency + transfer / 2), (ranks - 1) * (self.latency + transfer / ranks))
        if pattern == "allgather":
            return steps * self.latency + transfer * (ranks - 1) / ranks
        if pattern == "broadcast":
            return min(steps * message, self._by_halves(transfer, ranks) if ranks >= _SCATTERING_RANKS else math.inf)

        folded = 1 << (ranks.bit_length() - 1)
        folding = message if folded < ranks else 0.0
        on_folded = min(math.log2(folded) * message, self._by_halves(transfer, folded))
        if pattern == "reduce":
            return min(steps * message, folding + on_folded)
        return 2 * folding + on_folded

    def _by_halves(self, transfer: float, ranks: int) -> float:
        return 2 * math.ceil(math.log2(ranks)) * self.latency + 2 * transfer * (ranks - 1) / ranks
