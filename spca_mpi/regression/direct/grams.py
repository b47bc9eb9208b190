"""A matrix of few columns as the Gram matrices of its folds, so that no point of a path touches the rows.

They are of the columns [Ã, b̃, √w], so a fold's own centring and its test error come from them too. Folds that partition
the rows cost one pass together. The certificate counts what rounding may hide in the products; a point that this
leaves uncertified goes back to the rows.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import DenseBlock, SparseBlock, dense_kernels
from spca_mpi.regression.blocks.dense import BLAS_SPEED
from spca_mpi.regression.direct.workspace import Points, Workspace
from spca_mpi.regression.methods.working_set import sparse_gram
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.problem import Problem

#: The most columns, and entries of all Gram matrices. A solve on the rows is worth so many columns.
_MOST_COLUMNS, _MOST_ENTRIES, _COLUMNS_A_SOLVE = 2000, 2**26, 40
#: In nanoseconds: an entry of a fold's Gram matrix; a solve on the rows; and each sparse entry in that.
_GRAM_ENTRY, _SOLVE, _SPARSE_PASS = 30.0, 700_000, 2
#: Sparse products are summed one term at a time. So many terms round as much as a dense product.
_TERMS_OF_A_ROUNDING = 32
#: Entries of a band of rows, which is multiplied while it is in cache; and its fewest rows.
_BAND_ENTRIES, _FEWEST_ROWS = 2**16, 512
#: Multiplications of each thread between two looks at the time limit.
_BATCH_PRODUCTS = 2**32
#: Centring leaves this share of a constant column's squared length. Below that share, its scale is not known well.
_CONSTANT, _UNSURE = 1e-13, 1e-5


def grams_pay(data: Data, points: int, folds: int, is_small: bool) -> bool:
    """On a tall matrix they spare passes. On any other that is not small, they spare each point's Python."""
    block, solves = data.block, points * (1 + folds)
    rows, width = block.rows, block.width
    if width > _MOST_COLUMNS or (2 * folds + 1) * width**2 > _MOST_ENTRIES:
        return False
    price = _GRAM_ENTRY * (1 + folds) * width**2
    if isinstance(block, SparseBlock):
        entries = block.entries(block.all_columns)
        price += entries * min(sparse_gram.entry_prices(width, entries, rows))
        return price <= solves * (_SOLVE + _SPARSE_PASS * entries) and entries < 2**31
    is_tall = width <= rows // 2
    return width <= _COLUMNS_A_SOLVE * solves and (is_tall or (not is_small and price <= solves * _SOLVE))


class Grams:
    """Fold 0 is all rows, and has no test rows. Once `must_stop` says so, the matrices stay unfinished."""

    def __init__(self, problem: Problem, folds: list[tuple[Array, Array]], must_stop: Callable[[], bool]) -> None:
        self.problem, weights = problem, problem.data.sample_weight
        rows = np.arange(problem.block.rows) if weights is None else weights.nonzero()[0]
        tests = [self._of(test, must_stop) for _, test in folds]
        self._tests = [None, *tests]
        if folds and all(_partition(parts, len(rows)) for parts in ([test for _, test in folds], *folds)):
            before, after = (list(accumulate(part, initial=0 * tests[0])) for part in (tests, tests[::-1]))
            self._trains = [before[-1], *map(np.add, before, after[-2::-1])]  # sums, since a difference could cancel
        else:
            self._trains = [self._of(train, must_stop) for train in (rows, *(train for train, _ in folds))]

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
        factors = np.ones(len(norms)) if problem.data.penalty_weight is None else problem.data.penalty_weight
        factors = np.where(norms > 0, factors, 1.0)
        variances = np.where((norms > 0) & bool(model.standardize), norms / weight, 1.0)
        weights = (factors * np.sqrt(variances), factors * variances)
        if isinstance(problem.block, SparseBlock):
            sizes = sizes * max(problem.block.lengths.max() / _TERMS_OF_A_ROUNDING, 1)
        return Workspace.on_gram(products, np.sqrt(norms), np.sqrt(sizes), weights, model.positive)

    def test_errors(self, fold: int, points: Points) -> Array:
        train, test = self._trains[fold], self._tests[fold]
        assert test is not None
        used = np.append(points.columns, (-2, -1))
        factors = np.column_stack((points.xs, np.broadcast_to((-1.0, 0.0), (len(points.xs), 2))))
        if self.problem.model.intercept:
            factors[:, -1] = -(factors @ train[-1, used]) / train[-1, -1]
        return np.maximum(((factors @ test[used][:, used]) * factors).sum(axis=1), 0) / test[-1, -1]

    def _of(self, rows: Array, must_stop: Callable[[], bool]) -> Array:
        block, rows = self.problem.block, np.sort(rows)
        total = np.zeros((block.width + 2,) * 2)
        if isinstance(block, SparseBlock):
            return total if must_stop() else _of_sparse(block, self.problem.b, rows)
        assert isinstance(block, DenseBlock)
        batch = _BATCH_PRODUCTS * block.team.size // total.size
        for first in range(0, len(rows), batch):
            if must_stop():
                break
            total += _of_dense(block, self.problem.b, rows[first : first + batch])
        return total


def _of_dense(block: DenseBlock, b: Array, rows: Array) -> Array:
    size = block.width + 2
    height = max(_BAND_ENTRIES // size, _FEWEST_ROWS)

    def multiply(part: slice) -> Array:
        total, band = np.zeros((size, size)), np.empty((size, min(height, len(rows))))
        for first in range(part.start, part.stop, height):
            own = rows[first : min(first + height, part.stop)]
            dense_kernels.copy_rows(block.stored, own, block.means, block.root_weights, band)
            filled = band[:, : len(own)]
            filled[-2], filled[-1] = b[own], 1.0 if block.root_weights is None else block.root_weights[own]
            total += filled @ filled.T
        return total

    first, *others = block.team.split(multiply, len(rows), len(rows) * size * (1 + size / BLAS_SPEED))
    return sum(others, first)


def _of_sparse(block: SparseBlock, b: Array, rows: Array) -> Array:
    """The columns stay uncentred, which each fold's own centring mends."""
    width, roots = block.width, np.ones(len(rows)) if block.root_weights is None else block.root_weights[rows]
    columns, vectors = block.matrix[rows].T.astype(float), np.array([b[rows], roots])
    columns.data *= roots[columns.indices]
    out = np.empty((width + 2, width + 2))
    out[:width, :width] = sparse_gram.multiply(block.team, [sparse_gram.Batch(columns, np.arange(width))], width)
    out[:, width:] = np.concatenate((columns @ vectors.T, vectors @ vectors.T))
    out[width:] = out[:, width:].T
    return out


def _partition(parts: Sequence[Array], rows: int) -> bool:
    """Whether the parts hold so many rows, each once."""
    joined = np.concatenate(parts)
    return len(joined) == rows and np.bincount(joined).max() == 1
