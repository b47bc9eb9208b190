"""The user's arrays, checked, under either split."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job, Replica, require_countable
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.blocks.bands.block import BandBlock
from spca_mpi.regression.model.arguments import Arrays, optional_nonnegative, passed_anywhere
from spca_mpi.regression.model.bands import names_of_band, own_band, own_vectors
from spca_mpi.regression.model.bounds import with_bounds
from spca_mpi.regression.model.columns import names_of_blocks, own_columns
from spca_mpi.regression.model.ignored import without_ignored
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.norms import check_given
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.penalties.base import Form, Penalty
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.model.penalties.registry import penalty_for
from spca_mpi.regression.model.regrouping import Numbered, Order, gather_groups, number_groups
from spca_mpi.regression.splits import advice

#: Stands in for a group's weight of 0 beside the ℓ₁ norm, since the kernels divide by it.
_NO_RADIUS = 1e-30


@dataclass(frozen=True)
class Data:
    """The user's arrays, checked: this rank's columns and their penalty weights, and all rows.

    Split by rows, it is all columns and this rank's rows, and the `order`'s job is a `Replica`.
    """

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

    @property
    def band(self) -> Band:
        return self.block.band

    @property
    def by_rows(self) -> bool:
        return isinstance(self.block, BandBlock)

    @property
    def height(self) -> int:
        """N."""
        return self.band.height if self.by_rows else len(self.b)

    @property
    def tasks(self) -> int:
        return math.prod(self.b.shape[1:])

    @cached_property
    def penalty(self) -> type[Penalty]:
        """The convex kind, which a concave penalty wraps."""
        return penalty_for(self.form)

    @cached_property
    def is_lasso(self) -> bool:
        """Least squares for one task, with the ℓ₁ norm."""
        return self.loss.quadratic and self.penalty.is_l1 and not self.form.concave

    @property
    def is_complex_lasso(self) -> bool:
        return self.is_lasso and self.b.dtype.kind == "c"

    @property
    def x_shape(self) -> tuple[int, ...]:
        """Of this rank's block of x."""
        return (self.block.width, *self.b.shape[1:])

    @property
    def certificate(self) -> str:
        """The name of the measure that says how far a point is from a solution."""
        return "stationarity" if self.form.concave else "gap"

    def certified_by(self, stop: str) -> dict[str, Any]:
        """What a result says of the measure that it stopped on."""
        if not self.form.concave:
            return {"stop": stop}
        return {"stop": self.certificate if stop == "gap" else stop, "gap": math.nan}

    def details(self) -> dict[str, Any]:
        """What a result says of them."""
        classes = {"classes": self.loss.classes} if self.loss.classes else {}
        tasks = {"tasks": self.b.shape[1]} if self.b.ndim == 2 else {}
        shape, split = [self.height, self.order.users.total], "rows" if self.by_rows else "columns"
        return {"shape": shape, "split": split, "loss": self.loss.name, **classes, **tasks}

    @property
    def is_operator(self) -> bool:
        """The same on every rank."""
        return not self.block.has_columns


def distribute(
    job: Job, given: Arrays, loss: Loss, model: Model, split: str, topology: str | None, default_topology: str
) -> Data:
    """Check each rank's arguments, and that they describe one problem. Collective."""
    block: Block
    if split == "rows":
        if loss.couples_rows:
            raise InputError(f"the {loss.name} loss compares each row with all others, so it needs split columns")
        block = band = own_band(job, given.A, topology)
        b, sample_weight, offset = own_vectors(job, band, loss, given.b, given.sample_weight, given.offset)
        labels = names_of_band(job.group, given.A if block.rows else None)
        given = _with_roots_columns(job.group, given)
        job, is_complex = Replica(job, block.width), block.band.any(block.is_complex or b.dtype.kind == "c")
    else:
        block, b, sample_weight, offset, is_complex = own_columns(job, given, loss, topology, default_topology)
        labels = names_of_blocks(job.group, given.A if block.width else None)
        job.notes += advice(len(b), job.layout.total, job.group.size) if block.has_columns else []
    if is_complex and not loss.quadratic:
        raise InputError(f"the {loss.name} loss needs real data, and A is complex")
    b = b.astype(complex) if is_complex else b
    require_countable(job.layout.total, "columns", math.prod(b.shape[1:]), "tasks", "solve fewer tasks at a time")
    if offset is not None and offset.ndim < b.ndim:
        offset = offset[:, None]
    if offset is not None and loss.quadratic:
        b, offset = b - offset, None

    (penalty_weight, x0, column_norms), numbered, form = _of_own_columns(job, given, block, b, model)
    is_grouped = not loss.couples_tasks if model.grouped is None else model.grouped
    form = form._replace(by_entry=b.ndim == 2 and not is_grouped and numbered is None)
    _require_one_penalty(form, model, b, has_groups=numbered is not None)
    order = Order(job, job.layout)
    data = Data(block, loss, b, offset, sample_weight, penalty_weight, x0, column_norms, labels, order, form)
    with block.band.setting_up():
        data = _without_ignored(job.group, data)
    return _grouped(job, data, numbered, model.l1_share)


def _require_one_penalty(form: Form, model: Model, b: Array, has_groups: bool) -> None:
    if model.grouped is False and has_groups:
        raise InputError("groups tie a column's tasks together too, so they cannot go with grouped=False")
    if model.positive and b.dtype.kind == "c":
        raise InputError("non-negativity needs real data")
    asked = {"bounds": form.bounds is not None, f"the {model.penalty} penalty": form.concave}
    for what in compress(asked, asked.values()):
        if has_groups:
            raise InputError(f"groups cannot go with {what}; they go with the l1 penalty, and with positive")
        if b.ndim == 2 and not form.by_entry:
            raise InputError(f"{what} can only apply to single entries: pass grouped=False (--no-grouped)")
    if b.dtype.kind == "c" and (any(asked.values()) or form.by_entry or form.positive):
        raise InputError("bounds, concave penalties and grouped=False need real data")


def _of_own_columns(
    job: Job, given: Arrays, block: Block, b: Array, model: Model
) -> tuple[tuple[Array | None, ...], Numbered | None, Form]:
    """This rank's penalty weights, x0 and column norms; the groups; and the form without them. Collective."""
    group, norms = job.group, given.column_norms
    with group.together():
        x0 = None if given.x0 is None else checks.finite("x0", given.x0, real=False)
        if np.ndim(norms) == 0 and norms is not None:
            norms = np.full(block.width, norms)
        weights, norms = _penalty_weights(given.penalty_weight), optional_nonnegative("column_norms", norms)
    passed = passed_anywhere(
        group,
        x0=x0,
        weights=weights,
        norms=norms,
        groups=given.groups,
        bounds=given.lower if given.upper is None else given.upper,
        group_weight=given.group_weight,
    )
    if "group_weight" in passed and "groups" not in passed:
        raise InputError("group_weight goes with groups; penalty_weight weights single columns")
    x0 = _own_start(job, x0, b.shape[1:]) if "x0" in passed else None
    if x0 is not None and x0.dtype.kind == "c" and b.dtype.kind != "c":
        raise InputError("x0 is complex, and the problem is real")
    if "norms" in passed:
        if block.has_columns:
            raise InputError("column_norms goes with an operator; those of a matrix are computed")
        norms = job.own_part("column_norms", norms)
        assert norms is not None
        check_given(job, block, norms)
    weights = job.own_part("penalty_weight", weights) if "weights" in passed else None
    form = Form(bool(model.positive), concave=model.penalty != "l1")
    form = with_bounds(job, form, given.lower, given.upper, weights) if "bounds" in passed else form
    numbered = number_groups(job, given.groups, given.group_weight) if "groups" in passed else None
    return (weights, x0, norms), numbered, form


def _with_roots_columns(group: Group, given: Arrays) -> Arrays:
    """Split by rows, every rank needs all that rank 0 was given for the columns."""
    names = ("groups", "penalty_weight", "column_norms", "x0", "lower", "upper", "group_weight")
    return given._replace(**group.tell({name: getattr(given, name) for name in names}))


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


def _grouped(job: Job, data: Data, numbered: Numbered | None, l1_share: float) -> Data:
    """With each group whole on one rank. Without groups, several tasks make a group of each column."""
    if numbered is None and l1_share:
        raise InputError("l1_share goes with groups")
    if numbered is None or l1_share == 1:
        if data.b.ndim == 1 or data.form.by_entry:
            return data
        grouping = Grouping(data.order.numbers, np.ones(job.layout.owned), 0.0)
        return replace(data, form=data.form._replace(grouping=grouping))
    block, order = gather_groups(job, data.block, numbered.numbers)
    table = np.column_stack((numbered.numbers, numbered.weights))
    table = table if order.all_moved is None else table[order.all_moved]
    numbers, weights = job.group.scatter("setup", table, job.layout.counts, job.layout.owned).T
    moved = {name: order.inward(getattr(data, name)) for name in ("penalty_weight", "x0")}
    if numbered.some_are_free and not l1_share:
        moved["penalty_weight"] = (weights > 0) * (1.0 if data.penalty_weight is None else moved["penalty_weight"])
    radii = (1 - l1_share) * np.where(weights > 0, weights, _NO_RADIUS if l1_share else 1.0)
    grouping = Grouping(numbers.astype(np.int64), radii, l1_share)
    return replace(data, block=block, order=order, form=data.form._replace(grouping=grouping), **moved)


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


def _penalty_weights(vector: Any) -> Array | None:
    """They may be infinite."""
    if vector is None:
        return None
    vector = checks.numeric("penalty_weight", vector)
    infinite = vector == np.inf
    finite = checks.vector("penalty_weight", np.where(infinite, 1, vector))
    return np.where(infinite.ravel(), np.inf, checks.nonnegative("penalty_weight", finite))
