"""Columns whose mean dwarfs their spread, such as timestamps.

Implicit centring subtracts two large sums, and would lose their digits. So such a column is shifted by one of its own
entries first, which is exact, in a copy of the block. A constant column is told from it exactly, and needs no copy.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block

#: A mean of so many standard deviations is heavy.
_HEAVY = 300.0
_ENTRIES_AT_A_TIME = 2**20


def find_offsets(block: Block, norms: Array, weights: Array | None) -> tuple[Array, Array]:
    """The constant columns of a centred block, and for each column what to subtract from it: mostly zero."""
    assert block.means is not None
    total = block.rows if weights is None else weights.sum()
    heavy = (np.sqrt(total) * np.abs(block.means) > _HEAVY * np.sqrt(norms)).nonzero()[0]
    constant, offsets = np.zeros(block.width, bool), np.zeros_like(block.means)
    for columns in np.array_split(heavy, 1 + len(heavy) * block.rows // _ENTRIES_AT_A_TIME) if len(heavy) else ():
        entries = block.stored_columns(columns)
        entries = entries if weights is None else entries[:, weights > 0]
        constant[columns] = (entries == entries[:, :1]).all(axis=1)
        middle = np.abs(entries - block.means[columns, None]).argmin(axis=1)
        offsets[columns] = np.where(constant[columns], 0, entries[np.arange(len(columns)), middle])
    return constant, offsets
