"""A rank's columns of A, dense or sparse, behind the one interface that every LASSO method uses."""

from typing import Any

import scipy.sparse

from spca_mpi.regression.blocks.base import Block
from spca_mpi.regression.blocks.dense import DenseBlock
from spca_mpi.regression.blocks.sparse import SparseBlock

__all__ = ["Block", "DenseBlock", "SparseBlock", "as_block"]


def as_block(A: Any) -> Block:
    """Wrap a matrix. It is copied only if it is not column-major (CSC) floating point already."""
    return SparseBlock(A) if scipy.sparse.issparse(A) else DenseBlock(A)
