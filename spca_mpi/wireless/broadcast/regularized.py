"""The MIMO baseline with a regularised approximate function and a decreasing stepsize.

    maximise Σ log det(I + M_k B_k) − (τ/2)‖B_k − Q_k‖²

has no closed form. It is solved here by projected gradient ascent from the water-filling solution, with one
water level over all ranks for each projection.
"""

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import is_past
from spca_mpi.runtime.threads import Team
from spca_mpi.wireless.broadcast.capacity import Capacity
from spca_mpi.wireless.broadcast.products import adjoint, hermitian_product

_MOST_STEPS = 200


class Regularized(Capacity):
    def __init__(self, wire: Wire, team: Team, H: Array, Q: Array, tau: float, deadline: float) -> None:
        super().__init__(wire, team, H, Q)
        self.tau, self.deadline = tau, deadline

    def respond(self) -> Array:
        response = self.response
        response.best = np.zeros_like(self.Q)
        response.fill(self.G, self.Q)
        identity, best = np.eye(self.Q.shape[1]), response.best
        channels = np.linalg.solve(identity - self.G @ self.Q, self.G)
        gain = self.wire.largest("S1.3", np.linalg.norm(channels, axis=(1, 2)).max(initial=0))
        (step,) = self.wire.decide("S1.4", 1, lambda: [1 / (gain**2 + self.tau)])
        for _ in range(_MOST_STEPS):
            gradient = np.linalg.solve(identity + channels @ best, channels) - self.tau * (best - self.Q)
            values, vectors = np.linalg.eigh(best + step * gradient)
            base, height = response.level(-values.ravel(), response.widths)
            powers = np.maximum(min(base + height, 0) + values, 0)
            best, before = (vectors * powers[:, None, :]) @ adjoint(vectors), best
            sizes = np.array([np.sum(np.abs(best - other) ** 2) for other in (before, self.Q)])
            moved, distance = self.wire.total("S1.3", sizes)
            if moved <= 1e-14 * distance + 1e-30 or is_past(self.deadline, self.wire.group):
                break
        response.best, response.served = best, powers.any(axis=1)
        return hermitian_product(self.team, self._channels, (best @ self.H).reshape(self._channels.shape))
