"""Plain coordinate descent on the exact columns, with all of a round's sweeps in one kernel.

It has no threads, no extrapolation and no shadow. So a sweep costs nothing beyond its arithmetic, and one round can
gain all the digits. It gives up once its rate shows that it would take long.
"""

from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import DenseBlock, SparseBlock
from spca_mpi.regression.blocks.base import MatrixBlock
from spca_mpi.regression.methods.working_set.cholesky import dot
from spca_mpi.regression.methods.working_set.descent import move_sparse
from spca_mpi.regression.methods.working_set.inner import InnerProblem, Outcome
from spca_mpi.regression.model.penalties.l1 import shrink
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel

#: Work is counted in dense entries. A sparse entry costs so many, and starting a column so many.
_SPARSE_COST, _COLUMN_COST = 6, 150
#: Sweeps leave out the zeros until the steps have shrunk by this factor.
_ON_THE_SUPPORT = 0.03


class _Terms(NamedTuple):
    """For each member."""

    g: Array
    norms: Array
    l1: Array
    l2: Array
    positive: bool
    means: Array
    total_weight: float


def work_of_a_sweep(block: MatrixBlock, columns: Array) -> int:
    return block.entries(columns) * (_SPARSE_COST if block.sparse else 1) + _COLUMN_COST * len(columns)


def solve_plainly(problem: InnerProblem, reduction: float, budget: float) -> Outcome:
    """Sweep until the steps have shrunk by `reduction`, unless that would be more work than the `budget`."""
    block, columns, y = problem.block, problem.columns, problem.x.copy()
    if isinstance(block, DenseBlock):
        stored, places, means = block.uncentred(columns)
        entries: tuple[Any, ...] = (stored, None, places)
    else:
        assert isinstance(block, SparseBlock)
        means = np.zeros(len(columns)) if block.means is None else block.means[columns]
        entries = (None, (*block.arrays, block.root_weights), columns)
    terms = _Terms(problem.g, problem.norms, *problem.penalty.terms, means, block.total_weight())
    return Outcome(y, *_descend(*entries, terms, y, np.zeros(block.rows), reduction, budget))


@kernel
def _descend(
    dense: Any, sparse: Any, columns: Array, terms: _Terms, y: Array, v: Array, reduction: float, budget: float
) -> tuple[int, float]:
    """Returns the number of sweeps, and the reduction. One of `dense` and `sparse` is None.

    v adds up the uncentred changes, and `offset` is what centring takes off them.
    """
    g, d, l1, l2, positive, means, total_weight = terms
    offset = delta = first = last = goal = 0.0
    sweeps, moved, with_zeros = 0, 0, True
    while True:
        square = support_work = 0.0
        for j in range(len(y)):
            if y[j] == 0 and (not with_zeros or (sweeps == 0 and abs(g[j]) <= l1[j])):
                continue
            k, z = columns[j], d[j] * y[j] - g[j] + means[j] * total_weight * offset
            if dense is not None:
                z -= _add_and_dot(v, delta, dense[moved], dense[k])
                new, work = shrink(z, l1[j], d[j] + l2[j], positive), float(len(v) + _COLUMN_COST)
            if sparse is not None:
                starts, rows, values, roots = sparse
                new = move_sparse(starts, rows, values, roots, k, y[j], z, l1[j], d[j] + l2[j], positive, v)
                work = _SPARSE_COST * float(starts[k + 1] - starts[k]) + _COLUMN_COST
            delta, moved, y[j] = new - y[j], k, new
            offset += means[j] * delta
            square += (d[j] + l2[j]) * delta**2
            support_work += work * (new != 0)
            budget -= work

        size, sweeps = np.sqrt(square), sweeps + 1
        first = size if sweeps == 1 else first
        enough = reduction * first
        if budget < 0 or (with_zeros and size <= enough):
            break
        if with_zeros:
            goal = max(_ON_THE_SUPPORT * size, enough)
        elif size > enough and support_work * np.log(size / enough) > budget * np.log(last / size):
            break
        with_zeros, last = size <= goal, size
    return sweeps, size / first if first > 0 else 0.0


@kernel
def _add_and_dot(v: Array, factor: float, added: Array, column: Array) -> float:
    """v += factor·added; returns its product with the column, which streams in meanwhile."""
    if factor == 0:
        return dot(v, column, 0, len(v))
    sums = simd.zeros(v)
    for i in range(0, len(v), simd.width(sums)):
        left = len(v) - i
        entries = simd.load(v, i, left, sums) + simd.load(added, i, left, sums) * factor
        simd.store(v, i, left, entries)
        sums += entries * simd.load(column, i, left, sums)
    return simd.total(sums)
