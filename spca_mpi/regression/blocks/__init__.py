"""A rank's columns of A, behind the one interface that every method uses. Each kind of block owns its kernels.

A new kind is a `MatrixBlock` in a file of its own, and an entry in `KINDS`.
"""

from typing import Any

from spca_mpi.regression.blocks.base import Block
from spca_mpi.regression.blocks.dense.block import DenseBlock
from spca_mpi.regression.blocks.dense.row_major import RowMajorBlock
from spca_mpi.regression.blocks.joined import JoinedBlock
from spca_mpi.regression.blocks.narrow.genotypes import GenotypeBlock
from spca_mpi.regression.blocks.narrow.integers import ByteBlock
from spca_mpi.regression.blocks.operator import OperatorBlock
from spca_mpi.regression.blocks.sparse.block import SparseBlock

__all__ = ["KINDS", "Block", "as_block"]

#: The first that `takes` a user's A gets it.
KINDS: list[type[Block]] = [
    JoinedBlock,
    GenotypeBlock,
    OperatorBlock,
    SparseBlock,
    ByteBlock,
    RowMajorBlock,
    DenseBlock,
]


def as_block(A: Any) -> Block:
    """Wrap a matrix or an operator. A matrix is copied only if it is not column-major (CSC) floating point already."""
    return next(kind for kind in KINDS if kind.takes(A))(A)
