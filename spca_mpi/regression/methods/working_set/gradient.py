"""A gradient that is exact wherever it can matter, without a full pass each round.

Each entry carries a bound on its error, which grows by ‖a_k‖·‖Δr‖ when the residual moves. An entry with
x_k = 0 that is below its threshold even after adding that bound contributes exactly nothing to the
certificate, so it is left alone. Any other is first estimated from the 16-bit shadow, where there is one,
and computed in float64 if it is still in doubt. The certificate is therefore that of the whole problem.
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


class Gradient:
    """This rank's block of Aᴴr, to within `doubt` in each row. For a loss other than least squares, r is its ∇f."""

    def __init__(self, problem: Problem) -> None:
        self.block = problem.block
        self.lengths = np.sqrt(problem.norms)
        self.r, self.values, self.doubt = problem.first.gradient, -problem.correlation, np.zeros(self.block.width)
        self._matters = np.empty(self.block.width, bool)

    def refresh(self, r: Array, x: Array, penalty: Penalty, screens: bool) -> Array:
        """Bring the gradient up to date with the residual r; all of it, unless it `screens`."""
        change, self.r = r - self.r, r
        columns = self._doubtful(math.sqrt(square(change)), x, penalty)
        block = self.block
        if not screens:
            columns = block.all_columns
        elif isinstance(block, DenseBlock) and block.shadow is not None and r.ndim == 1:
            unused = columns[x[columns] == 0 if penalty.entrywise else ~penalty.in_use(x)[columns]]
            if block.entries(unused) > _WORTH_ESTIMATING:
                self.values[unused], self.doubt[unused] = block.estimate(r, unused, self.lengths[unused])
                columns = self._doubtful(0.0, x, penalty)
        self.make_exact(columns)
        return self.values

    def make_exact(self, columns: Array) -> None:
        columns = columns[self.doubt[columns] > 0]
        if len(columns):
            self.values[columns], self.doubt[columns] = self.block.rmatvec(self.r, columns), 0.0

    def _doubtful(self, drift: float, x: Array, penalty: Penalty) -> Array:
        if not penalty.entrywise:
            self.doubt += self.lengths * drift
            matters = penalty.in_use(x) | (penalty.pulls(self.values, self.doubt) > 1) | (penalty.l1 == 0)
            return (matters & (self.doubt > 0)).nonzero()[0]
        _age(self.values, self.doubt, self.lengths, drift, x, penalty.l1, penalty.positive, self._matters)
        return self._matters.nonzero()[0]


@kernel
def _age(
    g: Array, doubt: Array, lengths: Array, drift: float, x: Array, l1: Array, positive: bool, matters: Array
) -> None:
    """Widen the bounds by the residual's drift, and mark the inexact entries that could matter."""
    for k in range(len(g)):
        doubt[k] += lengths[k] * drift
        pull = -g[k] if positive else abs(g[k])
        matters[k] = (doubt[k] > 0) & ((x[k] != 0) | (pull + doubt[k] > l1[k]))
