"""b, the weights and the offset, from wherever they are, and the rows that have no gap in them or in A."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.labels import read_labels
from spca_mpi.io.sources import Source
from spca_mpi.io.tables.schema import Role
from spca_mpi.io.vectors import Vector, read_with_gaps

#: What messages call them.
CALLED = {Role.TARGET: "b", Role.WEIGHT: "sample_weight", Role.OFFSET: "offset"}


class RowVectors(NamedTuple):
    vectors: dict[Role, Vector]  #: without the dropped rows
    kept: Array | None  #: marks on the rows of the file, unless all are kept
    gaps: dict[Role, int]  #: how many rows each vector has cost


def read_row_vectors(inputs: Inputs, A: Source, found: dict[Role, Vector], complete: Array | None) -> RowVectors:
    """Add those in files of their own to the vectors `found` in A's file. A has its `complete` rows marked.

    Such a file may have an entry for each row, or only for those that A's file has no gap in.
    """
    height = A.shape[0]
    kept = np.ones(height, bool) if complete is None else complete.copy()
    gaps: dict[Role, int] = {}

    def drop_gaps(vectors: dict[Role, Vector]) -> None:
        for role, (values, _) in vectors.items():
            if len(values) != height:
                raise InputError(_misfit(inputs, A, role, len(values)))
            is_gap = np.isnan(values).reshape(height, -1).any(axis=1)
            if is_gap.any() and not (role == Role.TARGET and inputs.cleaning.recalls):  # new rows need no target
                gaps[role] = int(is_gap.sum())
                kept[is_gap] = False

    drop_gaps(found)
    specs = {role: spec for role, spec in inputs.row_files.items() if role not in found}
    apart = {role: _on_all_rows(_read(inputs, role, spec, height), kept) for role, spec in specs.items()}
    drop_gaps(apart)
    if not kept.any():
        raise InputError(f"{inputs.A}: every row has a gap, so none is left; try --missing mean, or --exclude")
    vectors = {role: vector._replace(values=vector.values[kept]) for role, vector in (found | apart).items()}
    return RowVectors(vectors, None if kept.all() else kept, gaps)


def _read(inputs: Inputs, role: Role, spec: str, height: int) -> Vector:
    is_target = role == Role.TARGET
    column, tasks = inputs.target if is_target else None, inputs.tasks and role != Role.WEIGHT
    trial, vector = replace(inputs.text, notes=[]), None
    try:
        vector = read_with_gaps(spec, CALLED[role], trial, inputs.cleaning, height, column, tasks)
    except InputError:
        if not (is_target and inputs.cleaning.classes):
            raise
        return _as_classes(read_labels(spec, "b", inputs.text, height, column))
    if is_target and inputs.cleaning.classes and len(vector.values) != height:
        with suppress(InputError):  # its first label may have passed for a header
            return _as_classes(read_labels(spec, "b", inputs.text, height, column))
    inputs.text.notes.extend(trial.notes)
    return vector


def _as_classes(labels: Array) -> Vector:
    if labels.dtype.kind != "U":
        return Vector(labels)
    classes, places = np.unique(labels, return_inverse=True)
    return Vector(places.astype(float), classes.tolist())


def _on_all_rows(vector: Vector, kept: Array) -> Vector:
    if len(vector.values) != kept.sum() or kept.all():
        return vector
    values = np.zeros((len(kept), *vector.values.shape[1:]), vector.values.dtype)
    values[kept] = vector.values
    return vector._replace(values=values)


def _misfit(inputs: Inputs, A: Source, role: Role, length: int) -> str:
    message = f"A has {A.shape[0]} rows (it is {A.describe()}), and {CALLED[role]} has {length} entries"
    if length == A.shape[1]:
        message += f". A looks transposed: {'drop' if inputs.transpose else 'pass'} --transpose"
    return "\n  ".join([message, *inputs.text.notes])  # what was skipped may be the cause
