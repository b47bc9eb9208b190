"""A dense matrix of int8, uint8 or truth values, at one byte an entry."""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array, is_byte
from spca_mpi.regression.blocks.base import WHY_MASKED, read_only
from spca_mpi.regression.blocks.dense.block import require_room_to_transpose, transposed
from spca_mpi.regression.blocks.narrow.block import NarrowBlock
from spca_mpi.runtime import memory
from spca_mpi.runtime.narrow import Shifted


class ByteBlock(NarrowBlock):
    entry_bytes = 1

    @classmethod
    def takes(cls, A: Any) -> bool:
        return type(A) in (np.ndarray, np.memmap) and is_byte(A.dtype)

    def __init__(self, A: Array) -> None:
        super().__init__(A)
        A = np.asarray(A).view(np.uint8 if A.dtype == bool else A.dtype)
        if not A.flags.f_contiguous:
            require_room_to_transpose(A.size)
            A = transposed(A, A.dtype, self.team).T
        self.stored = Shifted(read_only(A.T), np.zeros(self.width))

    def less(self, shifts: Array) -> Shifted:
        return Shifted(self.stored.entries, self.stored.shifts + shifts)

    def masked(self, rows: Array, columns: Array) -> "ByteBlock":
        """No byte is large enough to matter in a row without weight."""
        memory.fits("a copy of A", self.stored.entries.size, WHY_MASKED)
        return ByteBlock((self.stored.entries * columns[:, None]).T)

    def as_matrix(self) -> Array:
        return self.stored.entries.T
