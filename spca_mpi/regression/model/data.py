"""The checks on the user's arrays, and that the ranks' blocks make up one problem."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job, require_countable
from spca_mpi.comm.transport import MAX_COUNT
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.blocks import Block, as_block
from spca_mpi.regression.blocks.operator import OperatorBlock
from spca_mpi.regression.model.ignored import with_stand_ins, without_ignored
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.norms import check_given
from spca_mpi.regression.model.penalties.base import Form, Penalty
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.model.penalties.registry import penalty_for
from spca_mpi.regression.model.regrouping import Order, gather_groups, number_groups

#: The arguments that ranks need not pass alike.
ARRAYS = ("A", "b", "offset", "groups", "sample_weight", "penalty_weight", "column_norms")


@dataclass(frozen=True)
class Data:
    """The user's arrays, checked: this rank's columns and their penalty weights, and all rows."""

    block: Block
    loss: Loss
    b: Array  #: (N,) or (N, tasks), as the loss has read it
    offset: Array | None  #: of a loss other than least squares, where it is taken off b
    sample_weight: Array | None
    penalty_weight: Array | None
    x0: Array | None
    column_norms: Array | None  #: of an operator
    #: On rank 0, ``column_names`` if the ranks passed data frames. It goes into the result.
    labels: dict[str, Array]
    order: Order
    form: Form  #: of the penalty, on this rank's columns

    @cached_property
    def penalty(self) -> type[Penalty]:
        return penalty_for(self.form)

    @cached_property
    def is_lasso(self) -> bool:
        """Least squares for one task, with the ℓ₁ norm."""
        return self.loss.quadratic and self.penalty.is_l1

    @property
    def is_complex_lasso(self) -> bool:
        return self.is_lasso and self.b.dtype.kind == "c"

    @property
    def x_shape(self) -> tuple[int, ...]:
        """Of this rank's block of x."""
        return (self.block.width, *self.b.shape[1:])

    def details(self) -> dict[str, Any]:
        """What a result says of them."""
        classes = {"classes": self.loss.classes} if self.loss.classes else {}
        tasks = {"tasks": self.b.shape[1]} if self.b.ndim == 2 else {}
        return {"shape": [len(self.b), self.order.users.total], "loss": self.loss.name, **classes, **tasks}

    @property
    def is_operator(self) -> bool:
        """The same on every rank."""
        return not self.block.has_columns


def distribute(
    job: Job,
    A: Any,
    topology: str | None,
    default_topology: str,
    *,
    loss: Loss,
    b: Any,
    offset: Any = None,
    groups: Any = None,
    l1_share: float = 0.0,
    positive: bool = False,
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
        block = None if A is None else as_block(A)
        if block and group.size > 1:
            block.require_room()
        x0 = None if x0 is None else checks.finite("x0", x0, real=False)
        offset = None if offset is None else checks.vector_or_tasks("offset", checks.finite("offset", offset))
        if np.ndim(column_norms) == 0 and column_norms is not None:
            column_norms = np.full(block.width if block else 0, column_norms)
        sample_weight = _nonnegative("sample_weight", sample_weight)
        penalty_weight = _penalty_weights(penalty_weight)
        column_norms = _nonnegative("column_norms", column_norms)
    given = _given(
        group, sample_weight=sample_weight, offset=offset, x0=x0, penalty_weight=penalty_weight, groups=groups
    )
    sample_weight = _from_root(job, "sample_weight", sample_weight) if "sample_weight" in given else None
    with group.together():
        b = None if b is None else checks.vector_or_tasks("b", loss.read(b, sample_weight))
        if b is not None and block and block.width and block.rows != len(b):
            hint = "; is A transposed?" if block.width == len(b) else ""
            raise InputError(f"A has {block.rows} rows, and b has {len(b)} entries{hint}")
    b = _from_root(job, "b", b)
    offset = _from_root(job, "offset", offset) if "offset" in given else None
    if not loss.quadratic:
        loss.classes = group.tell(loss.classes)

    owns = block is not None and block.width > 0
    kind = (block.rows, block.sparse, not block.has_columns, block.is_complex) if block else ()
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
    if offset is not None and offset.shape not in (b.shape, b.shape[:1]):
        raise InputError(f"offset must have {len(b)} entries, one for each row; it has shape {offset.shape}")
    if is_complex.high and not loss.quadratic:
        raise InputError(f"the {loss.name} loss needs real data, and A is complex")
    if block is None or not owns:
        nothing = scipy.sparse.csc_array((len(b), 0)) if sparse.high else np.empty((len(b), 0))
        block = OperatorBlock(nothing) if operator.high else as_block(nothing)
    job.place(block.width, topology, default_topology, threaded_blas=bool(operator.high))
    require_countable(job.layout.total, "columns", b[:1].size, "tasks", "solve fewer tasks at a time")
    block.employ(job.team)
    b = b.astype(complex) if is_complex.high else b
    if offset is not None:
        offset = with_stand_ins("offset", offset, sample_weight)
        offset = offset[:, None] if offset.ndim < b.ndim else offset
    if offset is not None and loss.quadratic:
        b, offset = b - offset, None
    x0 = _own_start(job, x0, b.shape[1:]) if "x0" in given else None
    if x0 is not None and x0.dtype.kind == "c" and b.dtype.kind != "c":
        raise InputError("x0 is complex, and the problem is real")
    if norms_given.high:
        if not operator.high:
            raise InputError("column_norms goes with an operator; those of a matrix are computed")
        column_norms = job.own_part("column_norms", column_norms)
        check_given(job, block, column_norms)
    labels = {}
    if named.low:
        parts = group.hear([] if names is None else [str(name) for name in names])
        labels = {"column_names": np.array([name for part in parts for name in part])} if group.is_root else {}
    penalty_weight = job.own_part("penalty_weight", penalty_weight) if "penalty_weight" in given else None
    if positive and b.dtype.kind == "c":
        raise InputError("non-negativity needs real data")
    order, form = Order(job, job.layout), Form(bool(positive))
    data = Data(block, loss, b, offset, sample_weight, penalty_weight, x0, column_norms, labels, order, form)
    data = _without_ignored(group, data)
    return _grouped(job, data, number_groups(job, groups) if "groups" in given else None, l1_share)


def _without_ignored(group: Group, data: Data) -> Data:
    """With no infinite penalty weight left. Collective."""
    weights, norms = data.penalty_weight, data.column_norms
    if weights is None and data.sample_weight is None:
        return data
    with group.together():
        block = without_ignored(data.block, data.sample_weight, weights)
    if weights is not None:
        norms = None if norms is None else np.where(weights < np.inf, norms, 0.0)
        weights = np.where(weights < np.inf, weights, 1.0)
    return replace(data, block=block, penalty_weight=weights, column_norms=norms)


def _grouped(job: Job, data: Data, numbered: tuple[Array, Array] | None, l1_share: float) -> Data:
    """With each group whole on one rank. Without groups, several tasks make a group of each column."""
    if numbered is None and l1_share:
        raise InputError("l1_share goes with groups")
    if numbered is None or l1_share == 1:
        if data.b.ndim == 1:
            return data
        grouping = Grouping(data.order.numbers, np.ones(job.layout.owned), 0.0)
        return replace(data, form=data.form._replace(grouping=grouping))
    block, order = gather_groups(job, data.block, numbered[0])
    table = np.column_stack(numbered)
    table = table if order.all_moved is None else table[order.all_moved]
    numbers, sizes = job.group.scatter("setup", table, job.layout.counts, job.layout.owned).T
    grouping = Grouping(numbers.copy(), (1 - l1_share) * np.sqrt(sizes), l1_share)
    moved = {name: order.inward(getattr(data, name)) for name in ("penalty_weight", "x0")}
    return replace(data, block=block, order=order, form=data.form._replace(grouping=grouping), **moved)


def _given(group: Group, **arguments: Any) -> set[str]:
    """The names of those that some rank has passed, in one exchange. Collective."""
    marks = group.allreduce("setup", np.array([value is not None for value in arguments.values()], np.uint8), "max")
    return set(compress(arguments, marks.tolist()))


def _own_start(job: Job, x0: Array | None, tasks: tuple[int, ...]) -> Array | None:
    """This rank's block of x0. Collective."""
    if not tasks:
        with job.group.together():
            x0 = None if x0 is None else checks.vector("x0", x0, real=False)
        return job.own_part("x0", x0)
    with job.group.together():
        if x0 is not None and x0.size and x0.shape[1:] != tasks:
            raise InputError(f"x0 must have a column for each of the {tasks[0]} tasks; it has shape {x0.shape}")
    return job.own_part("x0", None if x0 is None else x0.reshape(-1, *tasks), tasks)


def _nonnegative(name: str, vector: Any) -> Array | None:
    return None if vector is None else checks.nonnegative(name, checks.vector(name, vector))


def _penalty_weights(vector: Any) -> Array | None:
    """They may be infinite."""
    if vector is None:
        return None
    vector = checks.numeric("penalty_weight", vector)
    infinite = vector == np.inf
    finite = checks.vector("penalty_weight", np.where(infinite, 1, vector))
    return np.where(infinite.ravel(), np.inf, checks.nonnegative("penalty_weight", finite))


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
