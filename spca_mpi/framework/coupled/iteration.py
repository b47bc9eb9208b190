"""The paper's Algorithm 3 for F(Σ L_p x_p) + Σ g_p(x_p).

Each rank finds its best response, and the images of the moves are summed to q (S2.2), with a few scalars. The centre
searches the line, and sends the step with the next sum z + γq (S1.1). Without a centre, every rank searches.

News of a fault rides on S2.2. Rank 0 then stops the run as it stops any, and the ranks raise the fault together.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import Method
from spca_mpi.core.monitor import Assessment, Stop
from spca_mpi.core.steps import Line
from spca_mpi.framework.coupled.functions import Block, Coupling
from spca_mpi.framework.coupled.line import BlindLine, CouplingLine, Point
from spca_mpi.framework.coupled.stopping import Gauge
from spca_mpi.framework.coupled.whole import Whole

#: An x beyond this has run away.
_FARTHEST = 1e100
#: A running sum within this share of the fresh one needs no second look.
_DRIFT = 1e-13
#: An image that is off by this share is not linear, even in single precision.
_NONLINEAR = 1e-5

_DIVERGED = "x ran away, or left the domain of F: use a line search or a shorter step, or there is no minimiser"
_STALLED = "the steps no longer help: tol is below what rounding, or the accuracy of the best response, allows"


class Totals(NamedTuple):
    """The scalars that are summed with the images."""

    faults: float
    penalty: float  #: g(x)
    chord: float  #: g(Bx) − g(x)
    penalty_terms: float  #: |g(Bx)| + |g(x)|
    move_square: float  #: ‖Bx − x‖²
    x_square: float  #: ‖x‖²
    image_square: float  #: ‖L_p x_p‖²


class Finding(IntEnum):
    """What rank 0 sees at the end of a run."""

    SOUND = 0
    DRIFT = 1
    NO_DESCENT = 2


class CoupledJacobi(Method):
    """Each rank holds its block `x`, and the `image` of that. Only ranks that decide evaluate F."""

    z: Array
    image: Array
    point: Point
    line: CouplingLine
    _travelled: float  #: the length of all that has been added up in `image`

    def __init__(
        self, wire: Wire, coupling: Coupling, block: Block, whole: Whole, gauge: Gauge, x: Array, image: Array
    ) -> None:
        self.wire, self.coupling, self.block, self.whole, self.gauge = wire, coupling, block, whole, gauge
        self.faults = block.faults
        self.x, self.penalty = x, block.penalty(x, "x0, which must lie in the block's set")
        self.failed = self.no_descent = self.diverged = False
        self.notes: list[str] = []
        self._last_q: Array | None = None
        self._farthest = _FARTHEST * max(wire.largest("setup", float(norm(x))), 1.0)
        self._adopt("setup", image, wire.sum("setup", image.copy()))
        self._require_same_coupling()

    def assess(self) -> Assessment:
        block = self.block
        self.best = block.best_response(self.x, self.z)
        self.delta = self.best - self.x
        self.delta_image = block.image(self.delta)
        self.best_penalty = block.penalty(self.best, "the best response")
        own = Totals(
            faults=self.faults.first is not None,
            penalty=self.penalty,
            chord=self.best_penalty - self.penalty,
            penalty_terms=abs(self.best_penalty) + abs(self.penalty),
            move_square=float(self.delta @ self.delta),
            x_square=float(self.x @ self.x),
            image_square=float(self.image @ self.image),
        )
        q, scalars = np.split(self.wire.sum("S2.2", np.append(self.delta_image, own)), [len(self.z)])
        self.totals = Totals(*scalars.tolist())
        self.now = self._judge(q) if self.wire.decides and not self.totals.faults else Assessment(math.nan, math.inf)
        self.failed = bool(self.totals.faults or self.faults.first or self.no_descent)
        if self.failed or self.diverged:
            self.now.verdict = Stop.DIVERGED
        return self.now

    def direction(self) -> Line:
        if not self.wire.decides or self.faults.first:
            return BlindLine(0.0, slope=0.0)
        if self.gauge.sees_slope:
            return self.line.smooth(self.gauge.noise)
        return BlindLine(self.gauge.blind_step(self.line.curvature()))

    def update(self, gamma: float) -> bool:
        hopeful = True
        if self.wire.decides:
            self.diverged = self.line.point(gamma).value == math.inf
            if self.diverged or self.faults.first:
                gamma = 0.0
            self.point, hopeful = self.line.point(gamma), self.gauge.advance(gamma)
            self.z = self.point.z
        message = self.wire.broadcast("S1.1", np.append(self.z, gamma))
        self.z, gamma = message[:-1], float(message[-1])
        self.x = self.best if gamma == 1 else self.x + gamma * self.delta
        self.image = self.image + gamma * self.delta_image
        self._travelled += gamma * float(norm(self.delta_image))
        self.penalty = self.block.penalty(self.x, "a point between x and the best response, so it is not convex")
        return hopeful

    def conclude(self, stop: Stop) -> Assessment:
        """Assess x on a fresh sum, or raise what went wrong."""
        self.faults.raise_together()
        group, image = self.wire.group, self.block.image(self.x)
        z = self.wire.sum("certificate", image.copy())
        finding = Finding.SOUND if norm(z - self.z) <= _DRIFT * math.sqrt(self.totals.image_square) else Finding.DRIFT
        finding = Finding(group.agree(Finding.NO_DESCENT if self.no_descent else finding))
        if finding == Finding.NO_DESCENT:
            self._blame()
        if finding == Finding.DRIFT:
            self._require_linear(self.x, image, self.image)
            self.gauge.forget_rounding()
            self._adopt("certificate", image, z)
            self.assess()
        elif group.is_root:
            self.now.objective = self.coupling.at(z)[0] + self.totals.penalty
        self.faults.raise_together()
        self.notes = {Stop.DIVERGED: [_DIVERGED], Stop.STALLED: [_STALLED]}.get(stop, [])
        if stop == Stop.STALLED and group.is_root and not self.gauge.sees_slope:  # no gain is left that could be seen
            return Assessment(self.now.objective, min(self.now.error, self.gauge.move))
        return self.now

    def state(self) -> dict[str, Array]:
        return {"x": self.whole.joined("checkpoint", self.block.variables.shaped(self.x)), **self.gauge.state()}

    def _judge(self, q: Array) -> Assessment:
        totals, gauge, point = self.totals, self.gauge, self.point
        objective, size = point.value + totals.penalty, math.sqrt(totals.x_square)
        if not size + totals.move_square < math.inf or size > self._farthest:
            self.diverged = True
        self.coupling.largest = max(self.coupling.largest, abs(point.value))
        self.line = line = CouplingLine(self.coupling, point, q, totals.chord)
        if self._last_q is not None and norm(q - self._last_q) > max(1e6 * gauge.step, 0.1) * norm(self._last_q):
            gauge.jumps = True
        self._last_q = q
        terms = totals.penalty_terms + float(norm(point.gradient) * (math.sqrt(totals.image_square) + norm(q)))
        gauge.observe(line.slope, terms, math.sqrt(totals.move_square), size)
        if self.diverged:
            return Assessment(objective, math.inf)
        line.check_gradient(terms)
        self.no_descent = gauge.ascends or (not gauge.sees_slope and gauge.is_jammed(line.curvature()))
        if not size and gauge.is_level(line.curvature()):  # x = 0 gives no scale to hold rounding against
            return Assessment(objective, 0.0)
        return Assessment(objective, gauge.error(objective))

    def _adopt(self, step: str, image: Array, z: Array) -> None:
        """Go on from this rank's fresh image, and the fresh sum that the deciding ranks have."""
        self.image, self._travelled = image, float(norm(image))
        self.z, self._last_q = self.wire.broadcast(step, z), None
        if self.wire.decides:
            self.point = Point(self.z, *self.coupling.at(self.z))
            if self.point.value == math.inf:
                where = "x0" if step == "setup" else "x"
                self.faults.note("coupling.value", f"is infinite at the sum of the images of {where}, or its gradient")
        self.faults.raise_together()

    def _require_same_coupling(self) -> None:
        """Without a centre, ranks with different couplings would take different steps."""
        if self.wire.centred:
            return
        own = np.array([self.point.value, norm(self.point.gradient)])
        if not np.allclose(own, self.wire.group.broadcast("setup", own.copy()), rtol=1e-5, atol=0):
            self.faults.note("coupling", "differs from that on rank 0, at the sum of the images of x0")
        self.faults.raise_together()

    def _require_linear(self, x: Array, image: Array, expected: Array) -> None:
        """Hold the `image` of x against the running sum, and against the images of two random parts of x.

        Those also show how large the terms are that may have cancelled.
        """
        part = x * np.random.default_rng(0).standard_normal(len(x))
        one, other = self.block.image(part), self.block.image(x - part)
        miss = max(float(norm(image - expected)), float(norm(image - one - other)))
        if miss > _NONLINEAR * max(self._travelled, float(norm(expected)), float(norm(one))):
            cause = f"the image of a sum is {miss:.3g} away from the sum of the images; put constants in the coupling"
            self.faults.note("block.image", f"is not linear: {cause}")
        self.faults.raise_together()

    def _blame(self) -> None:
        """Raise for the block that rises most along the line, unless an image is at fault."""
        self._require_linear(self.best, self.block.image(self.best), self.image + self.delta_image)
        gradient = self.wire.broadcast("certificate", (self.point.gradient if self.wire.decides else self.z).copy())
        slope = float(gradient @ self.delta_image) + self.best_penalty - self.penalty
        (slopes,) = self.wire.group.spans(slope if self.delta.any() else None)
        if slope == slopes.high and self.delta.any():
            self.faults.note(
                "block.best_response",
                f"gives no descent: the objective's slope towards it is {slope:.3g}. It must minimise an approximation "
                "with the gradient of the coupling, plus the penalty; and x0 must lie in the block's set",
            )
        self.faults.raise_together()
