"""Columns whose mean dwarfs their spread, such as timestamps.

Implicit centring subtracts two large sums, and would lose their digits. So such a column is shifted by one of its own
entries first, which is exact, in a copy of the block. A constant column is told from it exactly, and needs no copy.
"""

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block

#: A mean of so many standard deviations is heavy.
_HEAVY = 300.0
_ENTRIES_AT_A_TIME = 2**20


def find_offsets(block: Block, norms: Array, weights: Array | None) -> tuple[Array, Array]:
    """The constant columns of a centred block, and for each column what to subtract from it: mostly zero."""
    assert block.means is not None
    band = block.band
    total = band.total(block.rows if weights is None else weights.sum())
    heavy = (np.sqrt(total) * np.abs(block.means) > _HEAVY * np.sqrt(norms)).nonzero()[0]
    constant, offsets = np.zeros(block.width, bool), np.zeros_like(block.means)
    rows = band.height if band.is_split else block.rows  # the same on every rank
    for columns in np.array_split(heavy, min(1 + len(heavy) * rows // _ENTRIES_AT_A_TIME, len(heavy) or 1)):
        if len(columns):
            entries = block.stored_columns(columns)
            entries = entries if weights is None else entries[:, weights > 0]
            middle = _nearest(band, entries, block.means[columns])
            constant[columns] = band.sum((entries != middle[:, None]).sum(axis=1)) == 0
            offsets[columns] = np.where(constant[columns], 0, middle)
    return constant, offsets


def _nearest(band: Band, entries: Array, means: Array) -> Array:
    """Each column's entry that is nearest to its mean."""
    if not entries.size:
        return band.best(means, np.full(len(means), np.inf))
    distances = np.abs(entries - means[:, None])
    return band.best(
        entries[np.arange(len(means)), distances.argmin(axis=1)].astype(means.dtype), distances.min(axis=1)
    )
