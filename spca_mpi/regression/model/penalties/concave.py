"""MCP, SCAD and capped ℓ₁: the ℓ₁ penalty, less a convex function h that takes its slope away from large entries.

The slope of each is l1 up to |x| = `start`, and falls in a straight line to 0 at |x| = `end`. As in the paper, the
approximate function replaces h by its tangent at the iterate. That leaves a convex problem with a tilted gradient, and
an upper bound along the line. There is no duality gap. Its place is taken by the stationarity: the largest move of any
entry's best response, as a change in its gradient, in units of its threshold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.kernels.gap import Sums
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.rows import as_matrix, by_row, nonzero_rows, product, square
from spca_mpi.runtime.jit import kernel

#: Each penalty's `start` and `end`, from μ and the concavity.
KNOTS: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "mcp": lambda mu, concavity: (0.0, concavity * mu),
    "scad": lambda mu, concavity: (mu, concavity * mu),
    "capped": lambda mu, concavity: (concavity, concavity),
}
#: The same for a user who gives no concavity, in units of μ over the loss's curvature along a column.
USUAL_KNOTS = {"mcp": (0.0, 3.0), "scad": (1.0, 3.7), "capped": (1.5, 1.5)}


@dataclass(slots=True)
class Concave(Penalty):
    """`l1`, `l2` and `form` are those of the `whole` convex penalty. Knots are in x's units, one for each column."""

    whole: Penalty
    start: Array
    end: Array
    #: The length of ∇f at x = 0. Times a column's own, it stands in for the threshold of one without a penalty.
    pull: float

    @classmethod
    def takes(cls, form: object) -> bool:
        """None by itself: it wraps the kind that does."""
        return False

    @property
    def convex(self) -> Penalty:
        return self.whole

    def at(self, columns: Array) -> Self:
        whole = self.whole.at(columns)
        return type(self)(whole.l1, whole.l2, whole.form, whole, self.start[columns], self.end[columns], self.pull)

    def tilted(self, x: Array, gradient: Array) -> Array:
        tilted = gradient.copy()
        _tilt(as_matrix(x), self.l1, self.start, self.end, as_matrix(tilted))
        return tilted

    def rise(self, x: Array, target: Array) -> float:
        """g(target) − g(x) itself, where `change` has its upper bound."""
        return float((self._values(target) - self._values(x)).sum())

    def prox(self, z: Array, curvature: Array) -> Array:
        return self.whole.prox(z, curvature)

    def best_response(self, x: Array, gradient: Array, curvature: Array) -> Array:
        return self.whole.best_response(x, self.tilted(x, gradient), curvature)

    def dual_norms(self, gradient: Array, errors: Array | None = None) -> Array:
        return self.whole.dual_norms(gradient, errors)

    def along(self, x: Array, target: Array) -> tuple[float, float]:
        slope, curvature = self.whole.along(x, target)
        return slope + product(self.tilted(x, np.zeros(x.shape)), target - x), curvature

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        return self.whole.sensitivity(best, curvature, vectors)

    def settled(self, x: Array, best: Array) -> Array:
        return self.whole.settled(x, best)

    def tally(self, x: Array, gradient: Array, norms: Array) -> Sums:
        """`ratio` is the stationarity, for which the `norms` must hold the loss's curvature."""
        rows, _ = self.whole.candidates(x, gradient, norms, 1.0)
        own, x, norms = self.at(rows), x[rows], norms[rows]
        g = own.tilted(x, gradient[rows])
        best = own.whole.best_response(x, g, norms)
        units = np.where(own.l1 > 0, own.l1, np.sqrt(norms) * (self.pull or 1.0))
        moves = as_matrix(np.abs(best - x)) * ((norms + own.l2) / units)[:, None]
        return Sums(
            ratio=float(moves.max(initial=0.0)),
            penalty=float(own._values(x).sum()),
            product=0.0,
            conjugate=0.0,
            error=square(x - own.prox(x - g - by_row(own.l2, x) * x, np.ones(len(x)))),
            support=len(nonzero_rows(x)),
            loose=int(np.count_nonzero(own.settled(x, best) != x)),
        )

    def _values(self, x: Array) -> Array:
        sizes, (l1, l2, start, end) = np.abs(x), (by_row(one, x) for one in (self.l1, self.l2, self.start, self.end))
        bent = np.clip(sizes, start, end) - start
        shape = np.minimum(sizes, start) + bent * (1 - bent / np.where(end > start, 2 * (end - start), 1.0))
        return l1 * shape + l2 * sizes**2 / 2


@kernel
def _tilt(x: Array, l1: Array, start: Array, end: Array, gradient: Array) -> None:
    """Take h′(x) off the gradient."""
    for row in range(len(x)):
        for task in range(x.shape[1]):
            size = abs(x[row, task])
            if size > 0 and size >= start[row]:
                lost = 1.0 if size >= end[row] else (size - start[row]) / (end[row] - start[row])
                gradient[row, task] -= l1[row] * (lost if x[row, task] > 0 else -lost)
