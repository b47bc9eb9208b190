"""A gradient that is exact wherever it can matter, without a full pass each round.

Each entry carries a bound on its error, which grows by ‖a_k‖·‖Δr‖ when the residual moves. An entry with
x_k = 0 that is below its threshold even after adding that bound contributes exactly nothing to the
certificate, so it is left alone. Any other is first estimated from the 16-bit shadow, where there is one,
and computed in float64 if it is still in doubt. The certificate is therefore that of the whole problem.

Far from the optimum, thousands of zeros are surely above their thresholds. Without a ridge the gap depends only on the
worst of them, so the others keep their estimates. That leaves e(x) right to about four digits.
"""

import math

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import DenseBlock
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.rows import square
from spca_mpi.runtime.jit import kernel

#: Entries below which the exact products cost no more than estimating them first.
_WORTH_ESTIMATING = 100_000
#: Far from the optimum means that some zero's gradient is this many times its threshold.
_FAR = 1.01


class Gradient:
    """This rank's block of Aᴴr, to within `doubt` in each row. For a loss other than least squares, r is its ∇f."""

    def __init__(self, problem: Problem) -> None:
        self.block = problem.block
        self.lengths = np.sqrt(problem.norms)
        self.r, self.values, self.doubt = problem.first.gradient, -problem.correlation, np.zeros(self.block.width)
        self._marks = np.empty(self.block.width, bool)  # of the columns that were last found doubtful

    def refresh(self, r: Array, x: Array, penalty: Penalty, screens: bool, for_gap: bool) -> Array:
        """Bring the gradient up to date with the residual r; all of it, unless it `screens`.

        `for_gap` says that it need only serve a gap without a ridge.
        """
        change, self.r = r - self.r, r
        block, drift, level = self.block, math.sqrt(square(change)), 1.0
        if screens and isinstance(block, DenseBlock) and block.shadow is not None and r.ndim == 1:
            unused, drift = self._doubtful(drift, x, penalty, with_support=False), 0.0
            if block.entries(unused) > _WORTH_ESTIMATING:
                block.estimate(r, unused, self.lengths, self.values, self.doubt)
                known = (self._marks, self.values, self.doubt)
                worst = _surely_reached(*known, penalty.l1, penalty.positive) if for_gap else 1
                level = worst if worst > _FAR else 1.0
        columns = self._doubtful(drift, x, penalty, level=level)
        self.make_exact(columns if screens else block.all_columns)
        return self.values

    def make_exact(self, columns: Array) -> None:
        columns = columns[self.doubt[columns] > 0]
        if len(columns):
            self.values[columns], self.doubt[columns] = self.block.rmatvec(self.r, columns), 0.0

    def _doubtful(
        self, drift: float, x: Array, penalty: Penalty, with_support: bool = True, level: float = 1.0
    ) -> Array:
        """Widen the bounds by the residual's drift, and list the inexact entries that could matter.

        A zero matters if it could be above `level` times its threshold.
        """
        if not penalty.entrywise:
            self.doubt += self.lengths * drift
            near = (penalty.pulls(self.values, self.doubt) > 1) | (penalty.l1 == 0)
            return (np.where(penalty.in_use(x), with_support, near) & (self.doubt > 0)).nonzero()[0]
        entries = (self.values, self.doubt, self.lengths, x, penalty.l1)
        _age(*entries, drift, level, penalty.positive, with_support, self._marks)
        return self._marks.nonzero()[0]


@kernel
def _age(
    g: Array,
    doubt: Array,
    lengths: Array,
    x: Array,
    l1: Array,
    drift: float,
    level: float,
    positive: bool,
    with_support: bool,
    marks: Array,
) -> None:
    for k in range(len(g)):  # without a branch, so that it takes a vector at a time
        bound, pull = doubt[k] + lengths[k] * drift, -g[k] if positive else abs(g[k])
        is_zero, could_pull = x[k] == 0, pull + bound > level * l1[k]
        doubt[k], marks[k] = bound, (bound > 0) & ((is_zero & could_pull) | (with_support & ~is_zero))


@kernel
def _surely_reached(marks: Array, g: Array, doubt: Array, l1: Array, positive: bool) -> float:
    """A multiple of its threshold that one of the marked entries is sure to reach, or else 1."""
    level = 1.0
    for k in range(len(g)):
        least = (-g[k] if positive else abs(g[k])) - doubt[k]
        reached = least / l1[k] if marks[k] & (l1[k] > 0) else 1.0
        level = reached if reached > level else level
    return level
