"""Where an emulated run's time goes. Its computing and its exchanges are kept apart, to be priced for any network."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from spca_mpi.comm.cluster import Cluster
from spca_mpi.core.checks import Array


class Stretch(NamedTuple):
    """The computing that led up to a collective of all ranks, in seconds, and that collective."""

    root: float
    slowest_other: float
    mean: float
    stalled: float  #: the part of the `mean` that was spent waiting for memory
    pattern: str
    size: int
    ended: float  #: on the ranks' clocks


class Times(NamedTuple):
    """The parts of a run's time, in seconds."""

    local: float  #: the average rank's computing
    central: float  #: for which all others wait for rank 0
    communication: float
    overhead: float  #: for which the average rank waits for the slowest of the others

    @property
    def total(self) -> float:
        return sum(self)


@dataclass(frozen=True)
class Profile:
    """The first three are those of `Times`."""

    local: float
    central: float
    overhead: float
    exchanges: Sequence[tuple[str, int, int]] = ()  #: a pattern, a size, and the number of such collectives
    memory: float = 0.0  #: the part of `local` that is spent waiting for memory
    messages: float = 0.0  #: the seconds of any other communication

    @classmethod
    def of(cls, stretches: Sequence[Stretch], ranks: int) -> Self:
        central = sum(max(stretch.root - stretch.slowest_other, 0) for stretch in stretches) if ranks > 1 else 0.0
        chain = sum(max(stretch.root, stretch.slowest_other) for stretch in stretches)
        local = min(sum(stretch.mean for stretch in stretches), chain - central)
        counts = Counter((stretch.pattern, stretch.size) for stretch in stretches)
        exchanges = [(pattern, size, calls) for (pattern, size), calls in counts.items()]
        return cls(local, central, chain - central - local, exchanges, sum(stretch.stalled for stretch in stretches))

    def priced(self, ranks: int, cluster: Cluster) -> Times:
        spread = cluster.filled_by(ranks)
        collectives = sum(calls * cluster.seconds(pattern, size, spread) for pattern, size, calls in self.exchanges)
        return Times(self.local, self.central, collectives + self.messages, self.overhead)


def parts_of(seconds: float, stretches: Sequence[Stretch], computing: Array, cluster: Cluster) -> dict[str, float]:
    """A result's ``predicted_parts``, which add up to its `seconds`. `computing` has each rank's.

    The stretches do not show a wait in a message, or in a collective of some ranks. That counts as imbalance as
    far as the busiest rank explains it, and else as communication. Where ranks run ahead of each other, the stretches
    show more waiting than there was, so the exchanges' price is set aside first.
    """
    profile, mean = Profile.of(stretches, len(computing)), float(computing.mean())
    waiting = max(seconds - mean - profile.priced(len(computing), cluster).communication, 0.0)
    central = min(profile.central, waiting)
    imbalance = max(profile.overhead + min(profile.local - mean, 0.0), float(computing.max()) - mean - central, 0.0)
    imbalance = min(imbalance, waiting - central)
    return {
        "computing": mean - profile.memory,
        "memory": profile.memory,
        "central": central,
        "imbalance": imbalance,
        "communication": max(seconds - mean - central - imbalance, 0.0),
    }
