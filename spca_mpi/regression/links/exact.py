"""The four exchanges in float64, as the paper has them; and the interface of the compact ones."""

from collections.abc import Sequence

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array


class Link:
    """An iteration calls these in order, on every rank."""

    rounds = False  #: whether numbers are rounded on their way

    def __init__(self, wire: Wire) -> None:
        self.wire = wire

    def restart(self, x_local: Array, r: Array, mu: float) -> None:
        """Go on from a point whose residual every rank knows."""

    def send_residual(self, r: Array) -> Array:
        """S1.1: r, as the local ranks get it."""
        return self.wire.broadcast("S1.1", r)

    def gather_gradient(self, g_p: Array) -> Array:
        """S1.2: the gradient, held."""
        return self.wire.gather("S1.2", g_p)

    def hidden_misfit(self) -> float:
        """What ‖r‖²/2 lacks of the misfit at x."""
        return 0.0

    def reachable(self, x: Array, best: Array, columns: Array | None = None) -> Array:
        """The point nearest to `best` whose distance from x can be sent. They may cover only some `columns`."""
        return best

    def scatter_direction(self, delta: Array, slope: float) -> Array:
        """S2.1: this rank's block of Δ, which leads to the point that `reachable` gave."""
        return self.wire.scatter("S2.1", delta)

    def sum_images(self, q_p: Array, riders: Sequence[float]) -> tuple[Array, Sequence[float]]:
        """S2.2: q, held; and the totals of `riders`, scalars computed from held vectors. The slope comes first."""
        return self.wire.sum_with("S2.2", q_p, riders)

    def advance(self, r: Array, gamma: float, q: Array) -> Array:
        """S3.2: the next residual."""
        return r + gamma * q

    def fresh_residual(self, image_p: Array, b: Array) -> Array:
        """Ax − b on every rank, for the certificate, from each rank's A_p x_p."""
        return self.wire.broadcast("certificate", self.wire.sum("certificate", image_p) - b)
