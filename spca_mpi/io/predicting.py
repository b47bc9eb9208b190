"""Applying a stored regression result to new rows, which are read as the run's own were."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.io.choosing import Inputs, Regression, of_kept_rows
from spca_mpi.io.sources import Source
from spca_mpi.io.streams import reading
from spca_mpi.io.surveyed import Surveyed
from spca_mpi.io.tables.cleaning import Cleaning
from spca_mpi.io.vectors import read_vector


class Predictions(NamedTuple):
    """For every row of the file. NaN stands for a row that was dropped, and for a target that is not there."""

    values: Array  #: Ax + intercept + offset
    targets: Array | None  #: for classes, −1 and +1


def predict(result: Result, inputs: Inputs, missing: str | None, offset: str | None = None) -> Predictions:
    """`inputs` need not repeat the run's target, nor what it left out."""
    if result.problem not in ("lasso", "path", "basis-pursuit"):
        raise InputError(f"a result of {result.problem} predicts nothing; predict takes lasso, path or basis-pursuit")
    names = result.column_names.tolist() if "column_names" in result.arrays else None
    record, options = result.details.get("table") or {}, result.details.get("options", {})
    learnt = {"levels": record.get("levels", {}), "fills": record.get("fills", {})}
    classes = result.details.get("classes")
    cleaning = Cleaning("refuse", missing or record.get("missing", "refuse"), learnt, bool(classes))
    inputs = replace(inputs, cleaning=cleaning, tasks=result.x.ndim == 2)
    wanted = names and _before_encoding(names, learnt["levels"])
    asked, width = inputs, len(wanted or result.x)
    if wanted and all(re.fullmatch(r"column \d+", name) for name in wanted):  # made up for a table without a header
        names = wanted = None
    if wanted:
        inputs = replace(inputs, target=inputs.target or record.get("target"))
    elif not (inputs.target or inputs.exclude):
        inputs = _as_in_the_run(inputs, options, width)
    chosen = Regression(inputs, None if inputs.transpose else wanted)
    if asked.target and not inputs.b and not chosen.has_target:
        raise InputError(f"{inputs.A}: it has no column {inputs.target!r}")

    A = chosen.matrix()
    # A sparse text file is only as wide as its largest index.
    if A.shape[1] != len(result.x) and not (A.sparse and isinstance(A, Surveyed) and A.shape[1] < len(result.x)):
        raise InputError(
            f"{inputs.A} gives {A.shape[1]} columns, and the run had {len(result.x)}. Without names on both sides, "
            "columns are matched by their order: use --target, --exclude or --transpose"
        )
    if bool(names) != bool(chosen.stored.names):
        inputs.text.notes.append(
            f"{inputs.A if names else 'the run'} has no column names, so they are matched by order"
        )
    x = result.x if not (names and A.names) or A.names == names else _in_order(result.x, names, A.names)
    with reading(chosen.container.path):
        values = _product(A, x) + result.details.get("intercept", 0.0)
    if offset:
        known = of_kept_rows(read_vector(offset, "offset", inputs.text, tasks=inputs.tasks), chosen.kept_rows)
        if known.shape not in (values.shape, values.shape[:1]):
            raise InputError(f"--offset has the shape {known.shape}, and there are {len(values)} rows")
        values = (values.T + known.T).T
    elif options.get("offset"):
        inputs.text.notes.append("the run had an offset, and without --offset these predictions have none")
    targets = chosen.response(needed=False)
    if targets is not None and targets.shape != values.shape:
        raise InputError(f"the run had {values[:1].size} tasks, and the target has {targets[:1].size} columns")
    if targets is not None and classes:
        targets = _signs(targets, chosen.classes, classes)
    return Predictions(*(_on_all_rows(vector, chosen.kept_rows) for vector in (values, targets)))


def _signs(targets: Array, words: list[str] | None, classes: list[Any]) -> Array:
    """−1 and +1 for the run's two classes. With `words`, the targets are places among those."""
    signs = np.full(targets.shape, np.nan)
    for value in np.unique(targets[~np.isnan(targets)]).tolist():
        label = words[int(value)] if words else value
        if label not in classes:
            raise InputError(f"the target holds {label!r}, and the run's classes are {classes[0]!r} and {classes[1]!r}")
        signs[targets == value] = 2 * classes.index(label) - 1
    return signs


def _as_in_the_run(inputs: Inputs, options: dict[str, Any], width: int) -> Inputs:
    """A file with columns to spare is taken to be laid out as the run's own was."""
    target, exclude = options.get("target"), tuple(options.get("exclude") or ())
    spare = (target or exclude) and Regression(inputs).stored.width > width
    return replace(inputs, target=target, exclude=exclude) if spare else inputs


def _before_encoding(names: list[str], levels: dict[str, list[str]]) -> list[str]:
    """The table's columns that these were made of."""
    first = {f"{column}={kinds[1]}": column for column, kinds in levels.items() if len(kinds) > 1}
    later = {f"{column}={kind}" for column, kinds in levels.items() for kind in kinds[2:]}
    return [first.get(name, name) for name in names if name not in later]


def _in_order(x: Array, names: list[str], found: list[str]) -> Array:
    """x for the same columns in another order."""
    exact = sorted(names) == sorted(found)
    keys = [np.array(one if exact else [name.strip().casefold() for name in one]) for one in (names, found)]
    out = np.empty_like(x)
    out[keys[1].argsort(kind="stable")] = x[keys[0].argsort(kind="stable")]
    return out


def _product(A: Source, x: Array) -> Array:
    out = np.zeros((A.shape[0], *x.shape[1:]), np.result_type(A.dtype, x))
    for row, column, values in A.pieces(slice(0, A.shape[1])):
        out[row : row + values.shape[0]] += values @ x[column : column + values.shape[1]]
    if not np.isfinite(out).all():
        raise InputError(f"row {np.isfinite(out).argmin() // out[:1].size + 1} holds NaN or infinity")
    return out


def _on_all_rows(vector: Any, kept: Array | None) -> Any:
    if vector is None or kept is None:
        return vector
    out = np.full((len(kept), *vector.shape[1:]), np.nan, vector.dtype)
    out[kept] = vector
    return out
