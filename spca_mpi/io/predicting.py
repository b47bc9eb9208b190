"""Applying a stored regression result to new rows, which are read as the run's own were.

Each rank takes a band of the rows, a piece at a time.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.io.choosing import Regression
from spca_mpi.io.containers import Container, listed
from spca_mpi.io.divided import Divided
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.matching import Fitted, misfit_in_width
from spca_mpi.io.streams import reading
from spca_mpi.io.tables.schema import Role
from spca_mpi.io.tables.spelling import level_key
from spca_mpi.io.tables.tabular import Tabular
from spca_mpi.io.vectors import Vector


class Predictions(NamedTuple):
    """For every row of a band. NaN stands for a row that was dropped, and for a target that is not there."""

    values: Array  #: Ax + intercept + offset
    targets: Array | None  #: for classes, their places among the run's


def predict(group: Group, result: Result, inputs: Inputs, missing: str | None) -> Predictions:
    """`inputs` need not repeat anything that the run was told, nor `missing` how it treated missing values.

    Collective. Rank 0's `inputs` get the notes.
    """
    run, classes = Fitted(result), result.details.get("classes")
    shape = inputs.target_shape(result.x.shape)

    def open_files() -> Regression:
        completed = _as_in_the_run(inputs, run, missing, tasks=bool(shape))
        return Regression(completed, needs_b=False, match=partial(run.roles_in, completed))

    divided, x = Divided(group, open_files, "colocated"), None
    with group.together(), reading(divided.facts.path):
        if group.is_root and divided.chosen:
            x = _coefficients(result.x, run, divided.chosen)
    values = _product(divided, group.tell(x)) + result.details.get("intercept", 0.0)

    if (offset := divided.vectors.get(Role.OFFSET)) is not None:
        if offset.shape[1:] not in (values.shape[1:], ()):
            stated, needed = ((divided.band.height, *array.shape[1:]) for array in (offset, values))
            raise InputError(f"--offset has the shape {stated}, and the predictions {needed}")
        values = (values.T + offset.T).T
    elif run.options.get("offset"):
        inputs.text.note("the run had an offset, and without --offset these predictions have none")

    if (targets := divided.vectors.get(Role.TARGET)) is not None:
        require_targets(inputs, shape, math.prod(targets.shape[1:]))
        with group.together():
            targets = codes_of(Vector(targets, divided.facts.classes), classes) if classes else targets
    return Predictions(_on_all_rows(values, divided.kept), _on_all_rows(targets, divided.kept))


def _as_in_the_run(inputs: Inputs, run: Fitted, missing: str | None, tasks: bool) -> Inputs:
    schema, stated_markers = run.schema, inputs.cleaning.missing_markers
    cleaning = replace(
        inputs.cleaning,
        missing=missing or run.record.get("missing", "refuse"),
        missing_markers=schema.missing_markers if stated_markers is None else stated_markers,
        recalls=True,
    )
    names = tuple(column.name for column in schema.having(Role.FEATURE) if column.name)
    inputs = replace(inputs, text=replace(inputs.text, run=schema, known_names=names), cleaning=cleaning, tasks=tasks)

    target = run.record.get("target")
    looks_for_array = bool(target and not (inputs.target or inputs.b) and not run.knows_layout)
    if looks_for_array or (schema.transposed and inputs.transpose is None):
        container = Container(inputs.A, replace(inputs.text, notes=[]), inputs.parts)
        if looks_for_array and not {target, f"obs/{target}"}.isdisjoint(container.arrays):
            inputs = replace(inputs, target=target)
        if schema.transposed and inputs.transpose is None and _may_be_transposed(inputs, run):
            inputs.text.note(f"{inputs.A} is taken as transposed, as the run's file was; if it is not, --no-transpose")
            inputs = replace(inputs, transpose=True)
    return inputs


def _may_be_transposed(inputs: Inputs, run: Fitted) -> bool:
    """Whether the file has a row for each of the run's columns."""
    lenient = replace(inputs.cleaning, text="drop", missing="drop", recalls=False)
    plain = Inputs(inputs.A, text=replace(inputs.text, notes=[]), cleaning=lenient, parts=inputs.parts)
    chosen = Regression(plain, needs_b=False)
    with reading(chosen.container.path):
        return chosen.features.shape[0] == run.width


def _coefficients(x: Array, run: Fitted, chosen: Regression) -> Array:
    """x, with a row for each column of the new A."""
    width = chosen.matrix().shape[1]
    if width != len(x) and not run.may_differ_in_width(chosen.stored, width):
        raise InputError(misfit_in_width(width, len(x)))
    if width > len(x):
        chosen.inputs.text.note(f"the last {width - len(x)} columns were not in the run's file, and count for nothing")
        return np.concatenate((x, np.zeros((width - len(x), *x.shape[1:]))))
    if chosen.roles.chosen is None or isinstance(chosen.features, Tabular):
        return x
    return x[np.argsort(chosen.roles.chosen)]  # a matrix gives its columns in its own order


def require_targets(inputs: Inputs, shape: tuple[int, ...], columns: int) -> None:
    """`shape` is that of a row's target in the run."""
    if columns != math.prod(shape):
        raise InputError(
            f"the run had {inputs.pair or f'{math.prod(shape)} tasks'}, and the target has {columns} columns"
        )


def codes_of(target: Vector, classes: list[Any]) -> Array:
    """The places among the run's classes, however the new file spells them."""
    codes, keys = np.full(target.values.shape, np.nan), [level_key(str(kind)) for kind in classes]
    for value in np.unique(target.values[~np.isnan(target.values)]).tolist():
        label = target.classes[int(value)] if target.classes else value
        if label in classes:
            place = classes.index(label)
        elif keys.count(level_key(str(label))) == 1:
            place = keys.index(level_key(str(label)))
        else:
            *others, last = map(repr, classes)
            raise InputError(f"the target holds {label!r}, and the run's classes are {listed(others)} and {last}")
        codes[target.values == value] = place
    return codes


def _product(divided: Divided, x: Array) -> Array:
    """Each row's terms are added one by one, so that its digits do not depend on where the pieces are cut."""
    band, by_task = divided.band, x.reshape(len(x), -1).T
    out = np.zeros((len(by_task), band.count), np.result_type(divided.facts.dtype, x))
    with np.errstate(all="ignore"):
        for row, column, values in divided.pieces():
            rows, columns = slice(row, row + values.shape[0]), slice(column, column + values.shape[1])
            for sums, coefficients in zip(out, by_task, strict=True):
                _add_terms(sums[rows], values, coefficients[columns])
    with band.group.together(), reading(divided.facts.path):
        if not (is_finite := np.isfinite(out).all(axis=0)).all():
            raise InputError(f"row {band.rows.start + is_finite.argmin() + 1} holds NaN or infinity")
    return np.ascontiguousarray(out.T).reshape(band.count, *x.shape[1:])


def _add_terms(sums: Array, values: Any, coefficients: Array) -> None:
    if scipy.sparse.issparse(values):
        entries = values.tocoo()
        np.add.at(sums, entries.row, entries.data * coefficients[entries.col])
        return
    used = np.flatnonzero((coefficients != 0) | ~np.isfinite(values).all(axis=0))
    sums[:] = np.column_stack((sums, values[:, used] * coefficients[used])).cumsum(axis=1)[:, -1]


def _on_all_rows(vector: Any, kept: Array | None) -> Any:
    if vector is None or kept is None:
        return vector
    out = np.full((len(kept), *vector.shape[1:]), np.nan, vector.dtype)
    out[kept] = vector
    return out
