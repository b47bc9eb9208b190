"""The checks on the user's arrays, and that the ranks' blocks make up one problem."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.job import Job
from spca_mpi.comm.transport import MAX_COUNT
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.blocks import Block, OperatorBlock, as_block
from spca_mpi.regression.model.norms import check_given


@dataclass(frozen=True)
class Data:
    """The user's arrays, checked: this rank's columns and their penalty weights, and all rows."""

    block: Block
    b: Array
    sample_weight: Array | None
    penalty_weight: Array | None
    x0: Array | None
    column_norms: Array | None  #: of an operator
    #: On rank 0, ``column_names`` if the ranks passed data frames. It goes into the result.
    labels: dict[str, Array]

    @property
    def is_operator(self) -> bool:
        """The same on every rank."""
        return isinstance(self.block, OperatorBlock)


def distribute(
    job: Job,
    A: Any,
    topology: str | None,
    default_topology: str,
    *,
    b: Any,
    sample_weight: Any = None,
    penalty_weight: Any = None,
    x0: Any = None,
    column_norms: Any = None,
) -> Data:
    """Check each rank's arguments, and that they describe one problem. Collective."""
    group = job.group
    with group.together():
        if group.is_root and b is None:
            raise InputError("rank 0 must pass b")
        b = None if b is None else checks.vector("b", b, real=False)
        block = None if A is None else as_block(A)
        x0 = None if x0 is None else checks.vector("x0", x0, real=False)
        if np.ndim(column_norms) == 0 and column_norms is not None:
            column_norms = np.full(block.width if block else 0, column_norms)
        sample_weight = _nonnegative("sample_weight", sample_weight)
        penalty_weight = _nonnegative("penalty_weight", penalty_weight)
        column_norms = _nonnegative("column_norms", column_norms)
        if b is not None and block and block.width and block.rows != len(b):
            hint = "; is A transposed?" if block.width == len(b) else ""
            raise InputError(f"A has {block.rows} rows, and b has {len(b)} entries{hint}")
    b, sample_weight = _from_root(job, "b", b), _from_root(job, "sample_weight", sample_weight)

    owns = block is not None and block.width > 0
    kind = (block.rows, block.sparse, isinstance(block, OperatorBlock), block.is_complex) if block else ()
    names = getattr(A, "columns", None) if owns else None
    named, norms_given, heights, sparse, operator, is_complex = group.spans(
        names is not None if owns else None, column_norms is not None, *(kind if owns else (None,) * 4)
    )
    if not heights.given or not 0 < len(b) <= MAX_COUNT:
        raise InputError(f"A must have at least one column, and between 1 and {MAX_COUNT} rows")
    for height in heights:
        if height != len(b):
            raise InputError(f"A has {int(height)} rows on some rank, and b has {len(b)} entries")
    if operator.varies:
        raise InputError("A is an operator on some ranks and a matrix on others: wrap those in aslinearoperator")
    if sparse.varies:
        raise InputError("A is dense on some ranks and sparse on others")
    if sample_weight is not None and (len(sample_weight) != len(b) or not sample_weight.any()):
        raise InputError(f"sample_weight must have {len(b)} entries, not all zero; it has {len(sample_weight)}")
    if block is None or not owns:
        nothing = scipy.sparse.csc_array((len(b), 0)) if sparse.high else np.empty((len(b), 0))
        block = OperatorBlock(nothing) if operator.high else as_block(nothing)
    job.place(block.width, topology, default_topology, threaded_blas=bool(operator.high))
    block.team = job.team
    b = b.astype(complex) if is_complex.high else b
    x0 = job.own_part("x0", x0)
    if x0 is not None and x0.dtype.kind == "c" and b.dtype.kind != "c":
        raise InputError("x0 is complex, and the problem is real")
    if norms_given.high:
        if not operator.high:
            raise InputError("column_norms goes with an operator; those of a matrix are computed")
        column_norms = job.own_part("column_norms", column_norms)
        with group.together():
            check_given(block, column_norms, job.layout.mine.start)
    labels = {}
    if named.low:
        parts = group.hear([] if names is None else [str(name) for name in names])
        labels = {"column_names": np.array([name for part in parts for name in part])} if group.is_root else {}
    return Data(block, b, sample_weight, job.own_part("penalty_weight", penalty_weight), x0, column_norms, labels)


def _nonnegative(name: str, vector: Any) -> Array | None:
    return None if vector is None else checks.nonnegative(name, checks.vector(name, vector))


def _from_root(job: Job, name: str, vector: Array | None) -> Any:
    """Rank 0's vector. Other ranks pass the same one, or None."""
    group = job.group
    if group.size == 1:
        return vector
    own = None if vector is None else zlib.crc32(vector.data)
    checksums, at_root, missing = group.spans(own, own if group.is_root else None, vector is None)
    if checksums != at_root:
        with group.together():
            if own not in (None, at_root.high):
                raise InputError(f"{name} differs between rank 0 and rank {group.rank}")
    return group.announce(vector) if at_root.given and missing.high else vector
