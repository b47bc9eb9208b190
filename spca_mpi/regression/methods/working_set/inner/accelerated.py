"""The iterative inner solver for any penalty: best responses with momentum, as in FISTA.

It minimises the same model as `sweeps`, with a multiple L of the squared column norms as the curvature. L follows the
curvature that the steps meet, and the momentum is dropped whenever it points uphill. A step takes one sum over the
ranks, and does not depend on how the columns are split.
"""

import math

from spca_mpi.comm.wire import Wire
from spca_mpi.regression import tuning
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem, Outcome
from spca_mpi.regression.rows import by_row, product

#: A step below this share of y is rounding.
_ROUNDING = 1e-15


class AcceleratedSolver:
    """Keeps L from one solve to the next."""

    def __init__(self, wire: Wire) -> None:
        self.wire, self._curvature = wire, 1.0

    def solve(self, problem: InnerProblem, reduction: float, limit: int) -> Outcome:
        """Step until a step's size has fallen by `reduction`, or `limit` times. Collective."""
        A, norms = problem.submatrix(), by_row(problem.norms, problem.x)
        y = centre = problem.x
        gradient = at_centre = problem.g
        first = distance = 0.0
        momentum, own_size = 1.0, product(norms * y, y)
        for steps in range(1, limit + 1):  # noqa: B007
            target = problem.penalty.best_response(centre, at_centre, self._curvature * problem.norms)
            step, progress = target - centre, target - y
            weighted = norms * step
            riders = [product(weighted, step), product(weighted, progress), own_size]
            image, (size, agreement, whole) = self.wire.sum_with("accelerated", A.image(step), riders)
            bent = problem.bend(image) if problem.bend else image
            met = problem.block.band.product(image, bent) / size if size else 0.0
            if met > self._curvature:
                self._curvature = tuning.SPARE_CURVATURE * met
                continue
            distance = self._curvature * math.sqrt(size)
            first, y = first or distance, target
            if not (distance > reduction * first and size > _ROUNDING**2 * whole):
                break

            before, gradient = gradient, at_centre + A.products(bent)
            last = momentum if agreement > 0 else 1.0
            momentum = (1 + math.sqrt(1 + 4 * last**2)) / 2
            beta = (last - 1) / momentum
            centre, at_centre = y + beta * progress, gradient + beta * (gradient - before)
            self._curvature = max(tuning.EASING * self._curvature, met)
        return Outcome(y, steps, distance / first if first else 0.0)
