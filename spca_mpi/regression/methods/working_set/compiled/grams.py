"""A matrix of few columns as the Gram matrices of its folds, so that no point of a path touches the rows.

They are of the columns [Ã, b̃, √w], so a fold's own centring and its test error come from them too. Folds that partition
the rows cost one pass together. The certificate counts what rounding may hide in the products; a point that this
leaves uncertified goes back to the rows.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.methods.working_set.compiled.workspace import Points, Workspace
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.regression.model.problem import Problem

#: Multiplications of each thread between two looks at the time limit.
_BATCH_PRODUCTS = 2**32
#: Centring leaves this share of a constant column's squared length. Below that share, its scale is not known well.
_CONSTANT, _UNSURE = 1e-13, 1e-5


class Grams:
    """Fold 0 is all rows, and has no test rows. Once `must_stop` says so, the matrices stay unfinished."""

    def __init__(self, problem: Problem, folds: list[tuple[Array, Array]], must_stop: Callable[[], bool]) -> None:
        assert isinstance(problem.block, MatrixBlock)
        self.problem, self.block, weights = problem, problem.block, problem.data.sample_weight
        rows = np.arange(problem.block.rows) if weights is None else weights.nonzero()[0]
        self._rounding, band = self.block.gram_rounding(), self.block.band
        divisions = ([test for _, test in folds], *folds)
        self._are_divided = folds and not band.any(not all(_partition(parts, len(rows)) for parts in divisions))
        parts = [test for _, test in folds] + ([] if self._are_divided else [rows, *(train for train, _ in folds)])
        grams = np.zeros((len(parts), *(self.block.width + 2,) * 2))
        for part, gram in zip(parts, grams, strict=True):
            self._add(part, gram, must_stop)
        # All at once, since a fold may be the rows of a few ranks, for which the others would wait.
        self._tests, self._others = np.split(band.sum(grams, "gram"), [len(folds)])

    @cached_property
    def _trains(self) -> Sequence[Array]:
        if not self._are_divided:
            return list(self._others)
        before, after = (
            list(accumulate(part, initial=0 * self._tests[0])) for part in (self._tests, self._tests[::-1])
        )
        return [before[-1], *map(np.add, before, after[-2::-1])]  # sums, since a difference could cancel

    def workspace(self, fold: int) -> Workspace | None:
        """None if standardising needs more digits than the products have."""
        problem, model, whole = self.problem, self.problem.model, self._trains[fold]
        products, weight = whole[:-1, :-1], whole[-1, -1]
        sizes = products.diagonal()
        if model.intercept:
            products = products - np.outer(whole[-1, :-1], whole[-1, :-1] / weight)
        norms = products.diagonal()[:-1]
        norms = np.where((norms > _CONSTANT * sizes[:-1]) & (problem.norms > 0), norms, 0.0)
        if model.standardize and ((norms > 0) & (norms < _UNSURE * sizes[:-1])).any():
            return None
        weights = L1(*model.penalty_factors(norms, weight, problem.data.penalty_weight), problem.data.form)
        return Workspace.on_gram(products, np.sqrt(norms), np.sqrt(sizes * self._rounding), weights)

    def share(self, fold: int) -> float:
        """Its training rows', of the whole weight."""
        return float(self._trains[fold][-1, -1] / self._trains[0][-1, -1])

    def test_errors(self, fold: int, points: Points) -> Array:
        train, test = self._trains[fold], self._tests[fold - 1]
        used = np.append(points.columns, (-2, -1))
        factors = np.column_stack((points.xs, np.broadcast_to((-1.0, 0.0), (len(points.xs), 2))))
        if self.problem.model.intercept:
            factors[:, -1] = -(factors @ train[-1, used]) / train[-1, -1]
        return np.maximum(((factors @ test[used][:, used]) * factors).sum(axis=1), 0) / test[-1, -1]

    def _add(self, rows: Array, total: Array, must_stop: Callable[[], bool]) -> None:
        block, rows = self.block, np.sort(rows)
        batch = max(len(rows), 1) if block.sparse else _BATCH_PRODUCTS * block.team.size // total.size
        for first in range(0, len(rows), batch):
            if must_stop():
                break
            total += block.gram_of_rows(rows[first : first + batch], self.problem.b)


def _partition(parts: Sequence[Array], rows: int) -> bool:
    """Whether the parts hold so many rows, each once."""
    joined = np.concatenate(parts)
    return len(joined) == rows and np.bincount(joined).max(initial=1) == 1
