"""The best response of a rank's users, at one water level with those of all other ranks."""

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.wireless.broadcast import water_filling


class Response:
    """For users with these `weights`, and so many antennas each. Without `weighted`, all ranks' weights are 1."""

    def __init__(self, wire: Wire, weights: Array, receive: int, weighted: bool = True) -> None:
        self.wire, self.weights, self.weighted = wire, weights, weighted
        users = len(weights)
        self.served = np.zeros(users, bool)
        self.best = np.zeros((users, receive, receive), complex)
        self.vectors = np.tile(np.eye(receive, dtype=complex), (users, 1, 1))  #: the modes' directions
        self.floors, self.widths = np.empty(users * receive), weights.repeat(receive)
        self._work = np.empty((2, receive, receive), complex)
        self._height = 1.0  # of the water above the lowest floor, last time

    def steepest(self, G: Array) -> float:
        """The largest w_k λmax(G_k) on this rank."""
        return water_filling.steepest(G, self.weights, self.served, self._work)

    def fill(self, G: Array, Q: Array) -> list[float]:
        """Set `best` and `served`, and return the `level`. Collective."""
        floors = self.floors
        water_filling.find_modes(G, Q, self.widths, self.served, floors, self.vectors, self._work)
        hopeful = floors < water_filling.DRY
        base, height = self.level(floors[hopeful], self.widths[hopeful])
        water_filling.fill(floors, self.widths, self.vectors, base, height, self.served, self.best)
        return [base, height]

    def level(self, floors: Array, widths: Array) -> list[float]:
        """The water level over the modes of all ranks, as (lowest floor, height above it). Collective."""
        wire = self.wire
        if not wire.centred:
            return self._level_by_sums(floors, widths)
        if wire.group.size > 1 and self.weighted:
            floors, widths = wire.group.collect("S1.3", np.column_stack((floors, widths))).T.copy()
        elif wire.group.size > 1:
            floors = wire.group.collect("S1.3", floors)
            widths = np.ones(len(floors))
        return wire.decide("S1.4", 2, lambda: water_filling.water_level(floors, widths))

    def _level_by_sums(self, floors: Array, widths: Array) -> list[float]:
        """`level` without a centre, where sending every rank's floors to every other would cost R² numbers.

        Sharing the power among any modes gives a level at or above the true one, and each further pass drops those
        that it leaves dry. The first takes the modes under the last height, so that two passes are usually enough.
        """
        base = -self.wire.largest("S1.3", -floors.min(initial=water_filling.DRY))
        steps, height = floors - base, self._height
        before, rising = 0.0, True  # only the second pass can find more modes than the one before
        while True:
            wet = steps < height
            width, volume = self.wire.pooled("S1.3", [widths[wet].sum(), float(widths[wet] @ steps[wet])])
            if width in (0, before) or (width > before and not rising):
                self._height = height
                return [base, height]
            height = (1 + volume) / width
            before, rising = width, before == 0

    def only_served(self, Q: Array) -> Array:
        """Q with what is left with unserved users given to the served ones, if that is little. Collective."""
        kept = Q * self.served[:, None, None]
        (total,) = self.wire.total("certificate", np.array([np.einsum("kii->", kept).real]))
        return kept * (1 / total) if total > 0.999 else Q
