"""What dense and sparse bands share: the sums that turn a band's products into those of the whole columns."""

from abc import abstractmethod
from typing import Self

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.matrix import MatrixBlock, Submatrix
from spca_mpi.regression.blocks.store import ColumnStore


class BandBlock(MatrixBlock):
    """It stands before the class that forms the band's own products. Sweeps would need a sum for every column."""

    can_sweep = False

    @abstractmethod
    def own_products(self, columns: Array, new: Array) -> Array:
        """This band's part of the products of some columns of Ã with the `new` ones among them, by their places."""

    def squared_norms(self, columns: Array) -> Array:
        return self.band.sum(super().squared_norms(columns), "gradient")

    def reweighted_for_steps(self, factors: Array, columns: Array, task: int = 0) -> tuple[Self, Array]:
        return MatrixBlock.reweighted_for_steps(self, factors, columns)

    def column_store(self) -> ColumnStore:
        return _BandStore(self)


class BandSubmatrix(Submatrix):
    """`own` forms the band's part of each product. Bands have no panels."""

    def __init__(self, own: Submatrix) -> None:
        super().__init__(own.block, own.columns)
        self._own = own

    def image(self, step: Array) -> Array:
        return self._own.image(step)

    def products(self, image: Array) -> Array:
        return self.block.band.sum(self._own.products(image), "gradient")


class _BandStore(ColumnStore):
    """No column travels, and none is kept: only their products go to rank 0."""

    block: BandBlock

    def __init__(self, block: BandBlock) -> None:
        self.block, self._ids = block, np.empty(0, int)

    def numbers_held(self, entries: float) -> float:
        return 0.0

    def pack(self, columns: Array) -> list[Array]:
        return [columns]

    def short_columns(self, slots: Array) -> None:
        return None

    def add(self, packed: list[Array], sizes: Array, slots: Array, occupied: Array, capacity: int) -> Array:
        self._ids = np.resize(self._ids, len(occupied))
        self._ids[slots], used = packed[0].real, occupied.nonzero()[0]
        own = np.ascontiguousarray(self.block.own_products(self._ids[used], used.searchsorted(slots)))
        products = np.zeros((len(occupied), len(slots)), own.dtype)
        products[used] = self.block.band.group.reduce("gram", own)
        return products
