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
        if study:
            vectors = _with_covariates(study, vectors)
    return replace(share, vectors=vectors | share.vectors), study


def _numbers(inputs: Inputs, files: ColumnFiles) -> dict[str, Array]:
    """They are read before A, which may take long."""
    vectors, text = {}, replace(inputs.text, totals=None)
    if files.penalty_weight:
        vectors["penalty_weight"] = read_vector(files.penalty_weight, "penalty_weight", replace(text, infinite=True))
    if files.x0:
        vectors["x0"] = read_vector(files.x0, "x0", text, tasks=True)
    return vectors


def _labels(spec: str, text: TextOptions, study: Study | None, width: int) -> Array:
    """Those of genotypes may be for the variants before the filters, or after."""
    if study and not study.passed.all():
        with suppress(InputError):
            return read_labels(spec, "groups", text, len(study.passed))
    return read_labels(spec, "groups", text, len(study.means) if study else width)


def _with_covariates(study: Study, vectors: dict[str, Array]) -> dict[str, Array]:
    """Each covariate is unpenalised, starts at zero, and is a group of its own."""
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
    return filled
