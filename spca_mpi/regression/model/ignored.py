"""Rows of weight 0, and columns of infinite penalty weight. Both are dealt with before any method sees them.

A factor of 0 silences a row only while nothing overflows, and a loss may refuse its target. So such a row takes the b
and the offset of one that counts, and loses its entries of A if they are huge. Such a column becomes a column of zeros,
whose coefficient every method holds at 0.
"""

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block

#: Smaller entries overflow in no product, even in single precision, and are not worth a copy of A.
_HUGE = 1e15


def with_stand_ins(name: str, array: Array, weights: Array | None) -> Array:
    """b or the offset, where each row without weight repeats the heaviest. Other checks refuse a wrong length."""
    if weights is None or weights.all():
        return array
    array = checks.vector_or_tasks(name, array)
    if len(array) != len(weights):
        return array
    return array[np.where(weights > 0, np.arange(len(weights)), weights.argmax())]


def without_ignored(block: Block, sample_weight: Array | None, penalty_weight: Array | None) -> Block:
    """The block itself, unless it has such columns, or huge entries in such rows."""
    rows = np.ones(block.rows, bool) if sample_weight is None else sample_weight > 0
    columns = np.ones(block.width, bool) if penalty_weight is None else penalty_weight < np.inf
    with np.errstate(all="ignore"):
        if columns.all() and (not block.band.any(not rows.all()) or not _has_huge_entries(block, ~rows)):
            return block
        masked = block.masked(rows, columns)
    masked.employ(block.team)
    return masked


def _has_huge_entries(block: Block, rows: Array) -> bool:
    """In one product, whose random factors keep them from cancelling."""
    factors = rows * np.random.default_rng(0).uniform(1, 2, block.rows)
    return not (np.abs(block.rmatvec(factors.astype(complex if block.is_complex else float))) < _HUGE).all()
