"""A rank's columns of A, dense, sparse or an operator, behind the one interface that every LASSO method uses."""

from typing import Any

import scipy.sparse

from spca_mpi.regression.blocks import row_major
from spca_mpi.regression.blocks.base import Block
from spca_mpi.regression.blocks.dense import DenseBlock
from spca_mpi.regression.blocks.operator import OperatorBlock
from spca_mpi.regression.blocks.sparse import SparseBlock

__all__ = ["Block", "DenseBlock", "OperatorBlock", "SparseBlock", "as_block"]


def as_block(A: Any) -> Block:
    """Wrap a matrix or an operator. A matrix is copied only if it is not column-major (CSC) floating point already."""
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        return OperatorBlock(A)
    if scipy.sparse.issparse(A):
        return SparseBlock(A)
    return row_major.RowMajorBlock(A) if row_major.suits(A) else DenseBlock(A)
