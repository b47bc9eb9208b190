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
from spca_mpi.regression.blocks import Block, as_block


@dataclass(frozen=True)
class Data:
    """The user's arrays, checked: this rank's columns and their penalty weights, and all rows."""

    block: Block
    b: Array
    sample_weight: Array | None
    penalty_weight: Array | None
    x0: Array | None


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
) -> Data:
    """Check each rank's arguments, and that they describe one problem. Collective."""
    group = job.group
    with group.together():
        if group.is_root and b is None:
            raise InputError("rank 0 must pass b")
        b = None if b is None else checks.vector("b", b, real=False)
        block = None if A is None else as_block(A)
        x0 = None if x0 is None else checks.vector("x0", x0, real=False)
        sample_weight, penalty_weight = (
            None if value is None else checks.nonnegative(name, checks.vector(name, value))
            for name, value in (("sample_weight", sample_weight), ("penalty_weight", penalty_weight))
        )
        if b is not None and block and block.width and block.rows != len(b):
            hint = "; is A transposed?" if block.width == len(b) else ""
            raise InputError(f"A has {block.rows} rows, and b has {len(b)} entries{hint}")
    b, sample_weight = _from_root(job, "b", b), _from_root(job, "sample_weight", sample_weight)

    owns = block is not None and block.width > 0
    kind = (block.rows, block.sparse, block.is_complex) if block and owns else (None, None, None)
    heights, sparse, is_complex = group.spans(*kind)
    if not heights.given or not 0 < len(b) <= MAX_COUNT:
        raise InputError(f"A must have at least one column, and between 1 and {MAX_COUNT} rows")
    for height in heights:
        if height != len(b):
            raise InputError(f"A has {int(height)} rows on some rank, and b has {len(b)} entries")
    if sparse.varies:
        raise InputError("A is dense on some ranks and sparse on others")
    if sample_weight is not None and (len(sample_weight) != len(b) or not sample_weight.any()):
        raise InputError(f"sample_weight must have {len(b)} entries, not all zero; it has {len(sample_weight)}")
    if block is None or not owns:
        block = as_block(scipy.sparse.csc_array((len(b), 0)) if sparse.high else np.empty((len(b), 0)))
    job.place(block.width, topology, default_topology)
    block.team = job.team
    b = b.astype(complex) if is_complex.high else b
    x0 = job.own_part("x0", x0)
    if x0 is not None and x0.dtype.kind == "c" and b.dtype.kind != "c":
        raise InputError("x0 is complex, and the problem is real")
    return Data(block, b, sample_weight, job.own_part("penalty_weight", penalty_weight), x0)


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
