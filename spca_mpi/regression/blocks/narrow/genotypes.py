"""Genotypes, at two bits a call. Each variant has its own value for each code, so a missing call costs nothing."""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.genotypes import Genotypes
from spca_mpi.regression.blocks.base import read_only
from spca_mpi.regression.blocks.narrow.block import NarrowBlock
from spca_mpi.runtime.narrow import Coded


class GenotypeBlock(NarrowBlock):
    entry_bytes = 0.25

    @classmethod
    def takes(cls, A: Any) -> bool:
        return isinstance(A, Genotypes)

    def __init__(self, A: Genotypes) -> None:
        super().__init__(A)
        self.stored = Coded(read_only(np.ascontiguousarray(A.calls)), A.values)

    def less(self, shifts: Array) -> Coded:
        return Coded(self.stored.entries, self.stored.values - shifts[:, None])

    def masked(self, rows: Array, columns: Array) -> "GenotypeBlock":
        """No count is large enough to matter in a row without weight."""
        block = self.view(None, centre=False)
        block.stored = Coded(self.stored.entries, self.stored.values * columns[:, None])
        return block
