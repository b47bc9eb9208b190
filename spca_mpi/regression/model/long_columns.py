"""A dual point for columns so long that their threshold is lost in the rounding of their gradient.

For a column of nanoseconds, the nearest float64 to the optimal x_k may leave |g_k| far above μ. Scaling the residual
down to feasibility then proves nothing. Instead the residual is moved, within the span of those columns, to the θ at
which their products are exactly what optimality asks: any values within the thresholds make θ feasible. Near the
optimum that move is tiny, and what rounding may add to it is counted into the gap.
"""

import math
from typing import Any

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.regression.model.free import SharedColumns
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.regression.model.problem import Problem

#: A column is long if μ is below this share of its `Problem.reaches`.
LONG = 1e-6
#: Every rank keeps the long columns, so there may be no more than this many, nor more entries than that.
_MOST, _MOST_ENTRIES = 64, 2**24
_EPSILON = np.finfo(float).eps


class LongColumns(SharedColumns):
    """They include the unpenalised ones. Building one is collective."""

    def __init__(self, problem: Problem, wire: Wire, marks: Array, count: int) -> None:
        super().__init__(problem.job, problem.block, marks.nonzero()[0], count, problem.b.dtype)
        self.wire, self._marks, self._held_cross = wire, wire.gather("setup", marks), wire.gather("setup", self.cross)
        self._directions, self._values, self._rotation = self._factors

    @classmethod
    def at(cls, problem: Problem, wire: Wire, mu: float, known: "LongColumns | None") -> "LongColumns | None":
        """Those at this μ; None if there are none, or too many. Collective."""
        if not 0 < mu < LONG * problem.longest_reach:
            return None
        marks = (mu < LONG * problem.reaches()) | (problem.l1_weights == 0)
        (count,) = problem.job.group.allreduce("setup", np.array([np.count_nonzero(marks)])).tolist()
        rows = problem.data.height
        if (
            count > min(_MOST, rows - 1)
            or count * (rows // problem.band.group.size + problem.job.layout.total) > _MOST_ENTRIES
        ):
            return None
        return known if known and known.count == count else cls(problem, wire, marks, count)

    def dual_point(self, x: Array, g: Array, r: Array, penalty: Penalty) -> tuple[Array, Array, float]:
        """θ, the held Aᴴθ, and a bound on what rounding hides of the gap. Collective among the holders."""
        marks = self._marks
        own = penalty.at(marks)
        assert isinstance(own, L1)
        wanted = own.nearest_optimal(x[marks], g[marks])
        change = self._rotation @ (self.whole(self.wire, wanted - g[marks]) / self.lengths)

        length, values = math.sqrt(self.band.square(r)), self._values
        rounding = _EPSILON * length
        dependent = values < self.count * _EPSILON  # the products of such a combination cannot be changed
        if self.band.any((np.abs(change[dependent]) > self.count * rounding).any()):
            return r, g, 0.0
        move = np.where(dependent, 0, change / np.where(dependent, 1, values))
        factors = self._rotation.conj().T @ (move / np.where(dependent, 1, values)) / self.lengths
        products = g + self._held_cross @ factors
        products[marks] = wanted
        return r + self._directions @ move, products, rounding / values[~dependent].min() * length


def blame_long_column(problem: Problem, mu: float) -> dict[str, Any]:
    """For a run that has stalled: the column to blame, if there is one, and a note with the cure. Collective."""
    reaches, model = problem.reaches(), problem.model
    if not 0 < mu < LONG * problem.longest_reach:
        return {}
    mine = reaches.max(initial=0) == problem.longest_reach
    (span,) = problem.job.group.spans(problem.job.layout.mine.start + int(reaches.argmax()) if mine else None)
    cure = "raise mu" if model.standardize else "rescale that column, or pass standardize"
    note = (
        f"column {int(span.low)} (counting from 0) is so long beside mu that rounding hides the certificate: {cure}"
        + ("" if model.intercept else "; if it has a large offset, fit an intercept")
    )
    return {"stiff_column": int(span.low), "notes": [note]}
