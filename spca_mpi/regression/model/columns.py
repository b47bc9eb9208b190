"""The checks on each rank's own columns, and that the ranks' blocks make up one problem."""

import zlib
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job
from spca_mpi.comm.transport import MAX_COUNT
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.blocks import Block, as_block
from spca_mpi.regression.blocks.operator import OperatorBlock
from spca_mpi.regression.model.arguments import Arrays, optional_nonnegative, passed_anywhere
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.model.losses.base import Loss


def own_columns(
    job: Job, given: Arrays, loss: Loss, topology: str | None, default_topology: str
) -> tuple[Block, Array, Array | None, Array | None, bool]:
    """This rank's block in its place; b, the weights and the offset; and whether any block is complex. Collective."""
    group, (A, b, offset, sample_weight, *_) = job.group, given
    with group.together():
        if group.is_root and b is None:
            raise InputError("rank 0 must pass b")
        block = None if A is None else as_block(A)
        if block and group.size > 1:
            block.require_room()
        offset = None if offset is None else checks.vector_or_tasks("offset", checks.finite("offset", offset))
        sample_weight = optional_nonnegative("sample_weight", sample_weight)
    passed = passed_anywhere(group, sample_weight=sample_weight, offset=offset)
    sample_weight = _from_root(job, "sample_weight", sample_weight) if "sample_weight" in passed else None
    if loss.pair:
        sample_weight = _with_trials(job, loss, b, sample_weight)
    with group.together():
        b = None if b is None else checks.vector_or_tasks("b", loss.read(b, sample_weight))
        if b is not None and block and block.width and block.rows != len(b):
            hint = "; is A transposed?" if block.width == len(b) else ""
            raise InputError(f"A has {block.rows} rows, and b has {len(b)} entries{hint}")
    b = _from_root(job, "b", b)
    offset = _from_root(job, "offset", offset) if "offset" in passed else None
    if not loss.quadratic:
        loss.classes = group.tell(loss.classes)

    owns = block is not None and block.width > 0
    kind = (block.rows, block.sparse, not block.has_columns, block.is_complex) if block and owns else (None,) * 4
    heights, sparse, operator, is_complex = group.spans(*kind)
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
    if offset is not None and offset.shape not in (b.shape, b.shape[:1]):
        raise InputError(f"offset must have {len(b)} entries, one for each row; it has shape {offset.shape}")
    if block is None or not owns:
        nothing = scipy.sparse.csc_array((len(b), 0)) if sparse.high else np.empty((len(b), 0))
        block = OperatorBlock(nothing) if operator.high else as_block(nothing)
    job.place(block.width, topology, default_topology, threaded_blas=bool(operator.high))
    block.employ(job.team)
    offset = None if offset is None else with_stand_ins("offset", offset, sample_weight)
    return block, b, sample_weight, offset, bool(is_complex.high)


def _with_trials(job: Job, loss: Loss, b: Any, weights: Array | None) -> Array | None:
    """Collective."""
    with job.group.together():
        weights = times_trials(loss, b, weights) if job.group.is_root else None
        if weights is not None and not weights.any():
            raise InputError("no row counts: each has a weight of zero, or no trials")
    return job.group.tell(weights)


def times_trials(loss: Loss, b: Any, weights: Array | None) -> Array | None:
    """The rows' weights, with any factors that their b brings. Other checks refuse a wrong length."""
    trials = loss.trials(b)
    if trials is None or (weights is not None and len(weights) != len(trials)):
        return weights
    return trials if weights is None else trials * weights


def names_of_blocks(group: Group, A: Any) -> dict[str, Array]:
    """`Data.labels`, if every rank that has columns has passed a data frame. Collective."""
    names = getattr(A, "columns", None)
    if not group.spans(None if A is None else names is not None)[0].low:
        return {}
    parts = group.hear([] if names is None else [str(name) for name in names])
    return {"column_names": np.array([name for part in parts for name in part])} if group.is_root else {}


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
                raise InputError(f"{name} differs between rank 0 and rank {group.rank}; for bands of rows, pass split")
    return group.announce(vector) if at_root.given and missing.high else vector
