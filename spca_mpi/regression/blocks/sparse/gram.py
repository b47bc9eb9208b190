"""Products of sparse columns with the newest of them, by the cheaper of two ways.

*By rows*, each entry visits the new columns' entries in its row. That touches no zero, but takes one product at a time.
*By panels*, a few new columns are spread into a dense tile, and each entry multiplies a whole row of it. That wins on
the columns that LASSO picks from text and indicators, which are the fullest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.sparse.kernels import Csc
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel
from spca_mpi.runtime.threads import Team

#: Columns in a panel: two packs.
_PANEL = 16
#: The rows up to which a tile is in cache.
_CACHED_ROWS = 2**14
#: The rows of all threads' tiles together.
_MOST_TILE_ROWS = 2**18


@dataclass
class Batch:
    """The columns of one iteration, as the rows of a CSR matrix; a column that has left has slot −1."""

    matrix: Any
    slots: Array


def entry_prices(new: float, new_entries: float, rows: int) -> tuple[float, float]:
    """What it costs to multiply an entry by the `new` columns: by rows, and by panels."""
    by_panels = (1 + new / _PANEL) * tuning.TILE_VISIT * max(rows / _CACHED_ROWS, 1)
    return (
        tuning.SPARSE_REACH + tuning.TOUCHED_ENTRY * new_entries / rows,
        by_panels if rows <= _MOST_TILE_ROWS else np.inf,
    )


def multiply(team: Team, batches: list[Batch], slots: int) -> Array:
    """(slots, new): the product of the column in each slot with each of the last batch."""
    new = batches[-1].matrix
    by_rows, by_panels = entry_prices(new.shape[0], new.nnz, new.shape[1])
    parts = team.parts(sum(batch.matrix.nnz for batch in batches) * min(by_rows, by_panels))
    out = np.zeros((slots, new.shape[0]))
    (_by_rows if by_rows < by_panels else _by_panels)(team, parts, batches, out)
    return out


def _by_rows(team: Team, parts: int, batches: list[Batch], out: Array) -> None:
    new = batches[-1]
    transposed = _arrays(new.matrix.tocsc())

    def take(part: int) -> None:
        for batch in batches:
            _visit_rows(_arrays(batch.matrix), batch.slots, batch is new, part, parts, transposed, out)

    team.map(take, parts)
    out[new.slots] += np.tril(out[new.slots], -1).T


def _by_panels(team: Team, parts: int, batches: list[Batch], out: Array) -> None:
    """The longest columns fill the first panels, so that of two new ones the shorter does the visiting."""
    *older, new = batches
    arrays, rows = _arrays(new.matrix), new.matrix.shape[1]
    visitors = [(_arrays(batch.matrix), batch.slots, (batch.slots >= 0).nonzero()[0]) for batch in older]
    order = (-np.diff(new.matrix.indptr)).argsort(kind="stable")
    firsts = range(0, len(order), _PANEL)
    parts = min(parts, len(firsts), _MOST_TILE_ROWS // rows)

    def take(part: int) -> None:
        tile, sums = simd.singles(2 * _PANEL * rows).view(float).reshape(rows, _PANEL), np.empty(_PANEL)
        for first in firsts[part::parts]:
            panel = order[first : first + _PANEL]
            _spread(arrays, panel, 1.0, tile)
            for visitor in visitors:
                _visit_tile(*visitor, tile, panel, False, sums, out)
            _visit_tile(arrays, new.slots, order[first:], tile, panel, True, sums, out)
            _spread(arrays, panel, 0.0, tile)

    team.map(take, parts)


def _arrays(matrix: Any) -> Csc:
    starts, indices = (array.astype(np.int32, copy=False).view(np.uint32) for array in (matrix.indptr, matrix.indices))
    return Csc(starts, indices, matrix.data)


@kernel
def _visit_rows(A: Csc, slots: Array, triangle: bool, part: int, parts: int, new: Csc, out: Array) -> None:
    """out[slot] += (that column)ᵀ(the new columns, stored by row), for every `parts`-th column.

    With `triangle` the columns are the new ones themselves, and only the lower triangle is formed.
    """
    (starts, rows, values), (new_starts, new_columns, new_values) = A, new
    for k in range(part, len(slots), parts):
        slot, last = slots[k], k if triangle else out.shape[1]
        if slot >= 0:
            for entry in range(starts[k], starts[k + 1]):
                value, row = values[entry], np.uint64(rows[entry])
                for other in range(new_starts[row], new_starts[row + np.uint64(1)]):
                    if new_columns[other] > last:
                        break
                    out[slot, new_columns[other]] += value * new_values[other]


@kernel
def _spread(A: Csc, panel: Array, factor: float, tile: Array) -> None:
    """Write a multiple of the panel's entries into the tile."""
    starts, rows, values = A
    for place in range(len(panel)):
        for entry in range(starts[panel[place]], starts[panel[place] + 1]):
            tile[rows[entry], place] = factor * values[entry]


@kernel
def _visit_tile(
    A: Csc, slots: Array, columns: Array, tile: Array, panel: Array, are_new: bool, sums: Array, out: Array
) -> None:
    """Write these columns' products with the panel. Those of two new columns stand in two places."""
    starts, rows, values = A
    zeros = simd.zeros(sums)
    half = simd.width(zeros)
    for k in columns:
        low = high = zeros
        for entry in range(starts[k], starts[k + 1]):
            row, value = tile[rows[entry]], values[entry]
            low += simd.load(row, 0, half, zeros) * value
            high += simd.load(row, half, half, zeros) * value
        simd.store(sums, 0, half, low)
        simd.store(sums, half, half, high)
        for place in range(len(panel)):
            out[slots[k], panel[place]] = sums[place]
            if are_new:
                out[slots[panel[place]], k] = sums[place]
