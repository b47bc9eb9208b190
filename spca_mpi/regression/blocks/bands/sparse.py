"""A sparse band, on the kernels of a sparse block."""

from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.bands.block import BandBlock, BandSubmatrix
from spca_mpi.regression.blocks.matrix import Submatrix
from spca_mpi.regression.blocks.sparse import gram
from spca_mpi.regression.blocks.sparse.block import SparseBlock


class SparseBand(BandBlock, SparseBlock):
    def own_products(self, columns: Array, new: Array) -> Array:
        """Centring takes a term of rank one off them, of which each band takes its share."""
        weighted = scipy.sparse.csr_array(self.matrix[:, columns].T).astype(complex if self.is_complex else float)
        if self.root_weights is not None:
            weighted.data *= self.root_weights[weighted.indices]
        if self.is_complex or not self.rows:
            products = (weighted.conj() @ weighted[new].T).toarray()
        else:
            old = np.delete(np.arange(len(columns)), new)
            batches = [gram.Batch(weighted[places], places) for places in (old, new) if len(places)]
            products = gram.multiply(self.team, batches, len(columns))
        if self.means is not None:
            products -= self.total_weight() * np.outer(self.means[columns].conj(), self.means[columns[new]])
        return products

    def submatrix(self, columns: Array, norms: Array, scale: float, x: Array) -> Submatrix:
        own = super().submatrix(columns, norms, scale, x)
        return own if type(own) is Submatrix else BandSubmatrix(own)

    def gram_rounding(self) -> float:
        return float(self.band.largest(np.array(super().gram_rounding(), float)))

    def shifted(self, offsets: Array) -> "SparseBand | None":
        block = super().shifted(offsets)
        return None if self.band.any(block is None) else self._of(block)

    def masked(self, rows: Array, columns: Array) -> "SparseBand":
        with self.band.group.together():
            block = super().masked(rows, columns)
        return self._of(block)

    def _of(self, block: Any) -> "SparseBand":
        own = SparseBand(block.matrix)
        own.band = self.band
        return own
