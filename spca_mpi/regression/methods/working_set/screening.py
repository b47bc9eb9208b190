"""A gradient that is exact wherever it can matter, without a full pass each iteration.

Each entry carries a bound on its error, and the screening rule leaves most of them alone. Any other is first estimated,
where the block can do that cheaply, and computed in float64 if it is still undecided. The certificate is therefore
that of the whole problem.

Far from the optimum, thousands of zeros are surely above their thresholds. Without a ridge the gap depends only on the
worst of them, so the others keep their estimates. That leaves e(x) right to about four digits.
"""

import math

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.kernels.screening import screen
from spca_mpi.regression.kernels.thresholds import Thresholds, dual_size
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.problem import Problem
from spca_mpi.runtime.jit import kernel

#: Far from the optimum means that some zero's gradient is this many times its threshold.
_FAR = 1.01


class ScreenedGradient:
    """This rank's block of Aᴴr, to within `errors` in each row. For a loss other than least squares, r is its ∇f."""

    def __init__(self, problem: Problem, block: MatrixBlock) -> None:
        self.block, self.lengths = block, np.sqrt(problem.norms)
        self.r, self.values, self.errors = problem.first.gradient, -problem.correlation, np.zeros(block.width)
        self._marks = np.empty(block.width, bool)

    def refresh(self, r: Array, x: Array, penalty: Penalty, screens: bool, for_gap: bool) -> Array:
        """Bring the gradient up to date with the residual r; all of it, unless it `screens`.

        `for_gap` says that it need only serve a gap without a ridge.
        """
        block, drift, self.r = self.block, math.sqrt(self.block.band.square(r - self.r)), r
        columns = self._undecided(drift, x, penalty)
        if screens and block.has_estimates and r.ndim == 1:
            zeros = columns[~penalty.in_use(x)[columns]] if not penalty.is_l1 else columns[x[columns] == 0]
            if block.entries(zeros) > tuning.CACHED_ENTRIES:
                block.estimate(r, zeros, self.lengths, self.values, self.errors)
                worst = _surely_reached(zeros, self.values, self.errors, penalty.thresholds) if for_gap else 1.0
                columns = self._undecided(0.0, x, penalty, worst if worst > _FAR else 1.0)
        self.make_exact(columns if screens else block.all_columns)
        return self.values

    def make_exact(self, columns: Array) -> None:
        columns = columns[self.errors[columns] > 0]
        if len(columns):
            self.values[columns], self.errors[columns] = self.block.rmatvec(self.r, columns), 0.0

    def _undecided(self, drift: float, x: Array, penalty: Penalty, level: float = 1.0) -> Array:
        """Widen the bounds for the residual's `drift`, and list the inexact entries that could matter.

        A zero matters if it could be above `level` times its threshold.
        """
        if penalty.is_l1:
            screen(x, self.values, self.errors, self.lengths, drift, penalty.thresholds, level, self._marks)
            columns = self._marks.nonzero()[0]
        else:
            self.errors += self.lengths * drift
            may_pass = (penalty.dual_norms(self.values, self.errors) > level) | (penalty.l1 == 0)
            columns = (penalty.in_use(x) | may_pass).nonzero()[0]
        return columns[self.errors[columns] > 0]


@kernel
def _surely_reached(columns: Array, g: Array, errors: Array, penalty: Thresholds) -> float:
    """A multiple of its threshold that one of these entries is sure to reach, or else 1."""
    level = 1.0
    for k in columns:
        least = dual_size(penalty, g[k]) - errors[k]
        if least > level * penalty.l1[k] > 0:
            level = least / penalty.l1[k]
    return level
