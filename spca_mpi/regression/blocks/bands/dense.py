"""A dense band, read where it lies, in any layout and type. So it takes no memory beyond a tile for each thread.

BLAS forms the products. Where the entries must be converted, shifted, centred or weighted first, that is done to one
tile of rows at a time, while it is in cache.
"""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.bands.block import BandBlock
from spca_mpi.regression.blocks.base import read_only
from spca_mpi.regression.rows import by_row


class DenseBand(BandBlock):
    _offsets: Array | None = None
    _live: tuple[Array, Array] | None = None  #: marks on the rows and the columns that are not masked

    @classmethod
    def takes(cls, A: Any) -> bool:
        return True

    def __init__(self, A: Any) -> None:
        self.A = read_only(checks.numeric("A", A))
        super().__init__(self.A)
        self.entry_bytes, self.is_complex = self.A.itemsize, self.A.dtype.kind == "c"
        self._type = np.dtype(complex if self.is_complex else float)

    def shifted(self, offsets: Array) -> Self:
        block = self.view(None, centre=False)
        block._offsets = offsets
        return block

    def masked(self, rows: Array, columns: Array) -> Self:
        block = copy.copy(self)
        block._live = rows, columns
        return block

    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        order = columns.argsort()
        return self._tile(rows, columns[order]).T[order.argsort()]

    def as_matrix(self) -> Array:
        return self.A

    def dots(self, columns: Array, r: Array) -> Array:
        read = self._to_read(columns)
        out = self._add_up(lambda rows: self._tile(rows, read).T @ r[rows], read)
        return out if read is columns else out[columns]

    def combine(self, columns: Array, factors: Array) -> Array:
        read, spread = self._to_read(columns), factors
        if read is not columns:
            spread = np.zeros((self.width, *factors.shape[1:]), factors.dtype)
            spread[columns] = factors
        out = np.empty((self.rows, *factors.shape[1:]), factors.dtype)
        self._add_up(lambda rows: np.matmul(self._tile(rows, read), spread, out=out[rows]).size, read)
        return self.centred_and_weighted(out, columns, factors)

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        def measure(rows: slice) -> Array:
            tile = self._modelled(rows, self.all_columns)
            return np.array([_squares(tile), b[rows].conj() @ tile])

        norms, products = self.band.sum(self._add_up(measure, self.all_columns, tiled=True), "gradient")
        return norms.real.copy(), products.conj()

    def squared_norms(self, columns: Array) -> Array:
        own = self._add_up(lambda rows: _squares(self._modelled(rows, columns)), columns, tiled=True)
        return self.band.sum(own, "gradient")

    def own_products(self, columns: Array, new: Array) -> Array:
        order = columns.argsort()
        ascending, places = columns[order], order.argsort()
        is_symmetric = 2 * len(new) >= len(columns)  # BLAS then makes all products for the price of half

        def multiply(rows: slice) -> Array:
            tile = self._modelled(rows, ascending)
            return tile.conj().T @ (tile if is_symmetric else tile[:, places[new]])

        products = self._add_up(multiply, columns, tiled=True)[places]
        return products[:, places[new]] if is_symmetric else products

    def gram_of_rows(self, rows: Array, b: Array) -> Array:
        roots = np.ones(self.rows) if self.root_weights is None else self.root_weights

        def multiply(part: slice) -> Array:
            own = _as_slice(rows[part])
            tile = np.empty((len(rows[part]), self.width + 2), order=self._order)
            self._modelled(own, self.all_columns, tile[:, :-2])
            tile[:, -2], tile[:, -1] = b[own], roots[own]
            return tile.T @ tile

        return self._add_up(multiply, self.all_columns, tiled=True, height=len(rows))

    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        out[:] = self.dots(columns, r)

    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        out += self.view(None, centre=False).combine(columns, factors)

    @property
    def _order(self) -> Any:
        return "F" if self.A.strides[0] < self.A.strides[1] else "C"

    def _to_read(self, columns: Array) -> Array:
        """These columns; or all, if that is quicker than gathering them."""
        cost = tuning.RUN_GATHER_COST if self._order == "F" else tuning.GATHER_COST
        return columns if len(columns) * cost < self.width else self.all_columns

    def _add_up(
        self, task: Callable[[slice], Any], columns: Array, tiled: bool = False, height: int | None = None
    ) -> Any:
        """The sum of `task` over slices of the rows: tiles, unless BLAS can read these columns as they are."""
        height = self.rows if height is None else height
        is_as_stored = columns is self.all_columns and self.A.dtype == self._type and self._offsets is self._live
        size = max(tuning.CACHED_ENTRIES // max(len(columns), 1), tuning.FEWEST_ROWS_FOR_BLAS)
        size = max(height, 1) if is_as_stored and not tiled else size

        def add_up(part: slice) -> Any:
            total = task(slice(part.start, min(part.start + size, part.stop)))
            for top in range(part.start + size, part.stop, size):
                total += task(slice(top, min(top + size, part.stop)))
            return total

        count_pass(height * len(columns) * self.entry_bytes)
        first, *others = self.team.split(add_up, height, height * len(columns))
        return sum(others, first)

    def _tile(self, rows: slice | Array, columns: Array) -> Array:
        """Entries of A in double precision, which may be a view. The columns are ascending, if they are all."""
        tile = self.A[rows]
        if len(columns) < self.width:
            tile = tile.T[columns].T if self._order == "F" else tile.take(columns, axis=1)
        if self._live:
            tile = tile * self._live[0][rows, None] * self._live[1][columns]
        tile = tile.astype(self._type, copy=False)
        return tile if self._offsets is None else tile - self._offsets[columns]

    def _modelled(self, rows: slice | Array, columns: Array, out: Array | None = None) -> Array:
        """The same of Ã."""
        tile = self._tile(rows, columns)
        if self.means is not None:
            tile = out = np.subtract(tile, self.means[columns], out=out)
        if self.root_weights is not None:
            tile = out = np.multiply(tile, by_row(self.root_weights[rows], tile), out=out)
        if out is not None and tile is not out:
            out[:] = tile
        return tile


def _squares(tile: Array) -> Array:
    if tile.strides[0] < tile.strides[1]:
        return np.vecdot(tile.T, tile.T).real
    return np.einsum("ij,ij->j", tile.conj(), tile).real


def _as_slice(rows: Array) -> slice | Array:
    """Of ascending rows, if they are neighbours."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and (np.diff(rows) == 1).all() else rows
