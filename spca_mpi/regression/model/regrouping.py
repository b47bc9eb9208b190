"""Groups of columns over ranks: their numbers, and moving columns so that each group lies on one rank.

Only the root sees all labels. Where no group straddles two ranks, nothing moves. Otherwise the groups are laid end to
end in the order of their first columns, and cut as near to the user's own blocks as they allow.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from spca_mpi.comm.job import Job
from spca_mpi.comm.partition import Layout
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Snapshot
from spca_mpi.regression.blocks import Block, as_block
from spca_mpi.runtime import memory

#: Bytes of columns that a rank sends at a time, and the bytes of a sparse entry.
_BATCH_BYTES, _SPARSE_BYTES = 2**27, 16


@dataclass(frozen=True)
class Order:
    """Between the user's order of the columns and the solver's, which are the same unless columns have moved."""

    job: Job
    users: Layout
    moved: Array | None = None  #: the user's numbers of this rank's columns
    all_moved: Array | None = None  #: those of all columns, on rank 0; empty elsewhere

    @property
    def numbers(self) -> Array:
        """The user's numbers of this rank's columns."""
        return np.arange(self.users.mine.start, self.users.mine.stop) if self.moved is None else self.moved

    def inward(self, part: Array | None) -> Any:
        """This rank's rows of an array that the user gave in blocks. Collective."""
        if self.all_moved is None or part is None:
            return part
        group, layout = self.job.group, self.job.layout
        whole = group.gather("setup", part, self.users.counts)
        return group.scatter("setup", whole[self.all_moved], layout.counts, layout.owned)

    def outward(self, whole: Array) -> Array:
        """The user's order of rows that rank 0 holds whole."""
        if self.all_moved is None or not self.job.group.is_root:
            return whole
        out = np.empty_like(whole)
        out[self.all_moved] = whole
        return out

    def both(self, whole: Array, local: Array) -> tuple[Array, Array]:
        """A solution on rank 0, and this rank's block of it, as the user knows them. Collective."""
        if self.moved is None:
            return whole, local
        whole = self.outward(whole)
        return whole, self.job.group.scatter("result", whole, self.users.counts, self.users.owned)

    def snapshot(self, resume: Snapshot | None) -> Snapshot | None:
        """`Job.snapshot`, with this rank's block of x in the solver's order. Collective."""
        x = resume.arrays.get("x") if resume and self.job.group.is_root else None
        if resume and x is not None and self.all_moved is not None and np.shape(x)[:1] == self.all_moved.shape:
            resume = replace(resume, arrays={**resume.arrays, "x": x[self.all_moved]})
        return self.job.snapshot(resume)


class Numbered(NamedTuple):
    """On rank 0, each column's group number and its group's weight; elsewhere, empty arrays."""

    numbers: Array
    weights: Array
    some_are_free: bool  #: whether any weight is 0


def number_groups(job: Job, labels: Any, weights: Any) -> Numbered:
    """The user gives the labels whole on rank 0, or in blocks; and any weights on rank 0. Collective."""
    group, layout = job.group, job.layout
    own: Any = np.empty(0)
    with group.together():
        if labels is not None:
            kinds, codes = checks.labels("groups", labels)
            if codes.ndim != 1:
                raise InputError(f"groups must have one label for each column; it has shape {codes.shape}")
            own = kinds[codes]
    misfits, at_root = group.spans(len(own) != layout.owned, len(own) if group.is_root else None)
    if not misfits.high:
        parts = [part for part in group.hear(own) if len(part)]
        own = np.concatenate(parts) if parts else own[:0]
    elif at_root.high != layout.total:
        raise InputError(f"groups has {int(at_root.high)} labels, and A has {layout.total} columns")
    kinds, first, codes, sizes = np.unique(own[: layout.total * group.is_root], True, True, True)
    with group.together():
        weights = _group_weights(weights, kinds.tolist()) if weights is not None and group.is_root else np.sqrt(sizes)
    some_are_free = group.tell(not weights.all())
    return Numbered(first[codes], weights[codes], some_are_free)  # a group's number is that of its first column


def _group_weights(given: Any, labels: list[Any]) -> Array:
    """In the labels' sorted order, from such a vector or from a mapping."""
    if hasattr(given, "keys"):
        if lacking := [label for label in labels if label not in given]:
            raise InputError(f"group_weight has no weight for the group {lacking[0]!r}")
        given = [given[label] for label in labels]
    weights = checks.nonnegative("group_weight", checks.vector("group_weight", given))
    if len(weights) != len(labels):
        raise InputError(
            f"group_weight has {len(weights):,} entries; it needs one for each of the {len(labels):,} groups, "
            "in the sorted order of their labels"
        )
    return weights


def gather_groups(job: Job, block: Block, numbers: Array) -> tuple[Block, Order]:
    """This rank's columns once every group is whole, by the `numbers` that rank 0 has. Collective."""
    group, users = job.group, job.layout
    owners = np.repeat(np.arange(len(users.counts)), users.counts)
    straddling = (owners != owners[numbers]).nonzero()[0]
    column = group.agree(int(straddling[0]) if len(straddling) else -1)
    if column < 0:
        return block, Order(job, users)
    if not block.has_columns:
        raise InputError(
            f"the group of column {column} (counting from 0) lies on several ranks, "
            "and an operator's columns cannot be moved: give each rank whole groups"
        )
    targets = owners[np.sort(numbers).searchsorted(numbers)]
    all_moved, counts = targets.argsort(kind="stable"), np.bincount(targets, minlength=len(users.counts))
    moved = group.scatter("setup", all_moved, counts, int(group.deal("setup", counts)))
    matrix = _moved(job, block, group.scatter("setup", targets, users.counts, users.owned), moved)
    job.place(len(moved), job.topology, job.topology)
    block = as_block(matrix)
    block.employ(job.team)
    return block, Order(job, users, moved, all_moved)


def _moved(job: Job, block: Block, targets: Array, wanted: Array) -> Any:
    """Send each column to its target, and return the `wanted` ones as a matrix."""
    group = job.group
    with group.together():
        matrix = block.as_matrix()
    size = block.entries(block.all_columns) * (_SPARSE_BYTES if block.sparse else matrix.itemsize)
    own_type = (
        (matrix.dtype.kind == "c", np.finfo(checks.stored_type(matrix.dtype)).bits) if block.width else (None, None)
    )
    sizes, is_complex, bits = group.spans(size, *own_type)
    dtype = np.result_type(f"f{int(bits.high) // 8}", np.complex64 if is_complex.high else np.float32)
    with group.together():
        needed = 3 * size if block.sparse else block.rows * len(wanted) * dtype.itemsize
        memory.fits("a copy of this rank's columns, in whole groups", needed, "give each rank whole groups")

    dense = np.empty((block.rows, 0 if block.sparse else len(wanted)), dtype, order="F")
    pieces, places = [scipy.sparse.csc_array((block.rows, 0), dtype=dtype)], [wanted[:0]]
    for batch in np.array_split(block.all_columns, 1 + int(sizes.high) // _BATCH_BYTES):
        batch = batch[targets[batch].argsort(kind="stable")]
        ranks, starts = np.unique(targets[batch], return_index=True)
        parts = zip(ranks.tolist(), np.split(batch, starts[1:]), strict=False)
        parcels = {rank: (job.layout.mine.start + columns, matrix[:, columns]) for rank, columns in parts}
        for numbers, piece in group.exchange(parcels):
            if block.sparse:
                pieces.append(piece)
                places.append(numbers)
            else:
                dense[:, wanted.searchsorted(numbers)] = piece
    return scipy.sparse.hstack(pieces, format="csc")[:, np.concatenate(places).argsort()] if block.sparse else dense
