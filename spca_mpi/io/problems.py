"""All arrays of a regression command: A and b from any kind of file, and the vectors beside them. Collective."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.genotypes.filesets import names_genotypes
from spca_mpi.io.genotypes.loading import Study
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.labels import read_labels
from spca_mpi.io.loading import Share
from spca_mpi.io.vectors import read_vector


class ColumnFiles(NamedTuple):
    """Of the vectors with an entry for each column."""

    penalty_weight: str | None
    x0: str | None
    groups: str | None
    group_weight: str | None
    lower: str | None  #: or a number
    upper: str | None


def recognise(group: Group, inputs: Inputs) -> tuple[Inputs, bool]:
    """The inputs with any part files joined, and whether they are genotypes."""
    joined, is_genetic = None, False
    with group.together():
        if group.is_root:
            is_genetic = names_genotypes(inputs)
            joined = inputs if is_genetic else inputs.with_parts_joined()
    joined, is_genetic = group.tell((joined, is_genetic))
    return replace(joined, text=inputs.text), is_genetic


def load_problem(
    group: Group, inputs: Inputs, files: ColumnFiles, load: Callable[[], tuple[Share, Study | None]]
) -> tuple[Share, Study | None]:
    """What `load` gives, with the vectors of the columns in rank 0's share."""
    vectors = {}
    with group.together():
        if group.is_root:
            vectors = _numbers(inputs, files)
    share, study = load()

    with group.together():
        if group.is_root and files.groups:
            text = replace(inputs.text, notes=share.notes, header=None, totals=None)
            vectors["groups"] = _labels(files.groups, text, study, share.width)
            if files.group_weight:
                vectors["group_weight"] = _by_label(files.group_weight, vectors["group_weight"], vectors["groups"])
        if study:
            vectors = _with_covariates(study, vectors)
    return replace(share, vectors=vectors | share.vectors), study


def _numbers(inputs: Inputs, files: ColumnFiles) -> dict[str, Any]:
    """They are read before A, which may take long."""
    vectors, text = {}, replace(inputs.text, totals=None)
    if files.penalty_weight:
        vectors["penalty_weight"] = read_vector(files.penalty_weight, "penalty_weight", replace(text, infinite=True))
    if files.x0:
        vectors["x0"] = read_vector(files.x0, "x0", text, tasks=True)
    if files.group_weight:
        if not files.groups:
            raise InputError("--group-weight goes with --groups; --penalty-weight weights single columns")
        vectors["group_weight"] = read_vector(files.group_weight, "group_weight", text)
    for name, spec in (("lower", files.lower), ("upper", files.upper)):
        if spec:
            vectors[name] = _number_or_vector(spec, name, replace(text, infinite=True))
    return vectors


def _number_or_vector(spec: str, what: str, text: TextOptions) -> Array:
    with suppress(ValueError):
        return np.array(float(spec))
    return read_vector(spec, what, text)


def _by_label(spec: str, weights: Array, labels: Array) -> dict[Any, float]:
    """So that they still fit once variants are left out, or covariates added."""
    kinds = np.unique(labels).tolist()
    if len(weights) != len(kinds):
        raise InputError(
            f"{spec} has {len(weights):,} weights; --group-weight needs one for each of the {len(kinds):,} groups, "
            "in the sorted order of their labels"
        )
    return dict(zip(kinds, weights.tolist(), strict=True))


def _labels(spec: str, text: TextOptions, study: Study | None, width: int) -> Array:
    """Those of genotypes may be for the variants before the filters, or after."""
    if study and not study.passed.all():
        with suppress(InputError):
            return read_labels(spec, "groups", text, len(study.passed))
    return read_labels(spec, "groups", text, len(study.means) if study else width)


def _with_covariates(study: Study, vectors: dict[str, Any]) -> dict[str, Any]:
    """Each covariate is unpenalised and unbounded, starts at zero, and is a group of its own."""
    variants = len(study.means)
    count, filled = study.width - variants, dict[str, Any]()
    if count or "penalty_weight" in vectors:
        weights = vectors.get("penalty_weight", np.ones(variants))
        filled["penalty_weight"] = study.on_columns("--penalty-weight", weights, np.zeros(count))
    if (x0 := vectors.get("x0")) is not None:
        filled["x0"] = x0 if len(x0) == study.width else study.on_columns("--x0", x0, np.zeros((count, *x0.shape[1:])))
    if (labels := vectors.get("groups")) is not None:
        own = np.array([f"covariate {number}" for number in range(1, count + 1)])
        own = own if labels.dtype.kind == "U" else labels.max() + 1 + np.arange(count)
        filled["groups"] = study.on_columns("--groups", labels, own)
        if "group_weight" in vectors:
            filled["group_weight"] = vectors["group_weight"] | dict.fromkeys(own.tolist(), 1.0)
    for name, none in (("lower", -np.inf), ("upper", np.inf)):
        if (bound := vectors.get(name)) is not None:
            bound = bound if bound.ndim else np.full(variants, bound)
            filled[name] = study.on_columns(f"--{name}", bound, np.full(count, none))
    return filled
