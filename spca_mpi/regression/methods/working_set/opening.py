"""The first rounds of least squares in one process, for as long as the problem proves easy.

Choosing a set and an inner solver with care takes some milliseconds of Python, in which many problems can be solved.
So these rounds take every column that is near its threshold, or else every strong violator. A few dense ones are solved
on their Gram matrix. Thin sparse ones, and all of a modest matrix, get `plain` sweeps. Once there are too many columns
or rounds, or the sweeps give up, the usual rounds take over.
"""

from collections import Counter

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import DenseBlock, SparseBlock
from spca_mpi.regression.blocks.base import MatrixBlock
from spca_mpi.regression.blocks.dense import gram_of_few
from spca_mpi.regression.methods.working_set.active_set import ActiveSet
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.regression.methods.working_set.plain import solve_plainly, work_of_a_sweep
from spca_mpi.regression.methods.working_set.selection import JOINS
from spca_mpi.regression.model.penalties.base import Penalty

#: The rounds at one μ, fewer than those after which a run has stalled.
_MOST_ROUNDS = 5
#: So many dense columns are few.
_FEW = 48
#: Of many, those at this multiple of their thresholds are tried. The others often violate only by chance.
_STRONG = 2.0
#: Plain sweeps take all columns up to this work, which spares further rounds. Beyond it, the shadow beats them.
_WHOLE = 1_200_000
#: The most work in a sweep over sparse columns; and in a round, which is about what the usual ones lose to Python.
_MOST_IN_A_SWEEP, _MOST_IN_A_ROUND = 1_600_000, 16_000_000
#: Sparse columns with this share of their rows filled meet too often for plain sweeps.
_FULL = 0.1
#: Sweeps that gave up are kept from this reduction. Before it, their support is mostly wrong.
_WORTH_KEEPING = 1e-2
#: Rounding allows no smaller reduction; and the Gram solver leaves this share of it.
_DEEPEST, _GRAM_FLOOR = 1e-13, 0.1


class Opening:
    """Counts its rounds in `rounds`."""

    def __init__(self, block: MatrixBlock, rounds: Counter[str]) -> None:
        self.block, self.rounds, self._goes_on = block, rounds, True
        self._rounds_left = _MOST_ROUNDS

    def renew(self) -> None:
        """For another μ."""
        self._rounds_left = _MOST_ROUNDS

    def members(self, x: Array, g: Array, norms: Array, penalty: Penalty) -> Array | None:
        """The next working set, or None if the opening is over."""
        if not (self._goes_on and self._rounds_left):
            return None
        self._rounds_left -= 1
        columns, worst = penalty.candidates(x, g, norms, JOINS)
        if self._are_few(columns):
            return columns
        if work_of_a_sweep(self.block, self.block.all_columns) <= _WHOLE:
            return norms.nonzero()[0]
        if self._are_thin(columns):
            return columns
        if worst > _STRONG:
            strong = penalty.candidates(x, g, norms, _STRONG)[0]
            if self._are_few(strong) or self._are_thin(strong):
                return strong
        return None

    def solve(self, problem: InnerProblem, reduction: float) -> Array | None:
        """The minimiser on the set, as far as its violation falls by `reduction`; or None if little was gained."""
        reduction = max(reduction, _DEEPEST)
        if self._are_few(problem.columns):
            self.rounds["gram"] += 1
            return _solve_few(problem, _GRAM_FLOOR * reduction)
        outcome = solve_plainly(problem, reduction, _MOST_IN_A_ROUND)
        self._goes_on = outcome.reduction <= reduction
        if outcome.reduction > max(reduction, _WORTH_KEEPING):
            return None
        self.rounds.update(sweeping=1, sweeps=outcome.steps)
        return outcome.y

    def _are_few(self, columns: Array) -> bool:
        return isinstance(self.block, DenseBlock) and len(columns) <= _FEW

    def _are_thin(self, columns: Array) -> bool:
        if not isinstance(self.block, SparseBlock) or work_of_a_sweep(self.block, columns) > _MOST_IN_A_SWEEP:
            return False
        lengths = self.block.lengths[columns].astype(float)
        return bool(lengths @ lengths <= _FULL * self.block.rows * lengths.sum())


def _solve_few(problem: InnerProblem, reduction: float) -> Array:
    block, y, penalty = problem.block, problem.x.copy(), problem.penalty
    assert isinstance(block, DenseBlock)
    stored, places, means = block.uncentred(problem.columns)
    gram = gram_of_few(stored, places, block.team) - block.total_weight() * np.outer(means, means)
    steps = np.abs(penalty.best_response(y, problem.g, problem.norms) - y) * np.sqrt(problem.norms)
    floor = reduction * float(steps.max(initial=0.0))
    ActiveSet().solve(gram, y, problem.g, problem.norms, penalty, np.ones(len(y), bool), floor)
    return y
