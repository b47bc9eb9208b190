"""The one sum in each step of an iterative inner solver: of the ranks' images of their changes.

An image has two layers. The first is the sum that all ranks have. The second exists on a compact wire only, and is what
this rank has left out of that sum. Both are linear in the change, so a solver mixes them as it mixes its iterates, and
the second layer of its iterate's image is what it still owes.
"""

from collections.abc import Sequence

import numpy as np

from spca_mpi.comm.compact.sums import RoundedSum
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array

#: A step must be so many times larger than the noise of the one before, or an exact residual must come first.
_ABOVE_NOISE = 3.0


class Images:
    """In float64."""

    layers = 1
    drowned = False  #: whether the last sum was mostly the rounding of earlier ones

    def __init__(self, wire: Wire) -> None:
        self.wire = wire

    def add(self, term: Array, riders: Sequence[float], image: Array | None) -> tuple[Array, Sequence[float]]:
        """The (layers, N) image of a step, and the totals of `riders`, of which the slope is first. Collective.

        `image` is that of the iterate, or None if this is no step, and must be exact.
        """
        total, riders = self.wire.sum_with("sweep", term, riders)
        return total[None], riders


class CompactImages(Images):
    layers = 2

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self._sums = RoundedSum(wire)

    def add(self, term: Array, riders: Sequence[float], image: Array | None) -> tuple[Array, Sequence[float]]:
        if image is None:
            return super().add(term, riders, None)
        owed = image[1]
        *riders, debt = self.wire.pooled("sweep", [*riders, float(owed @ owed)])
        total, sent = self._sums.add("sweep", term + owed, riders[0])
        self.drowned = self._sums.size.rms**2 * len(term) < _ABOVE_NOISE**2 * debt
        return np.stack((total, term - sent)), riders
