"""b, the weights and the offset, from wherever they are, and the rows that have no missing value in them or in A.

Each rank of a `Band` has those of its own rows, and all of this is collective among them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.bands import aligned
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.labels import read_classes
from spca_mpi.io.sources import Source
from spca_mpi.io.tables.schema import Role
from spca_mpi.io.vectors import Vector, read_with_missing

#: What messages call them.
CALLED = {Role.TARGET: "b", Role.WEIGHT: "sample_weight", Role.OFFSET: "offset"}


class RowVectors(NamedTuple):
    vectors: dict[Role, Vector]  #: without the dropped rows
    kept: Array | None  #: marks on the band's rows, unless all rows of the file are kept
    missing_counts: dict[Role, int]  #: how many rows each vector has cost
    dropped: int  #: of the file's rows


def read_row_vectors(
    inputs: Inputs, A: Source, band: Band, found: dict[Role, Vector], complete: Array | None
) -> RowVectors:
    """Add those in files of their own to the vectors `found` in A's file. A has its `complete` rows marked.

    Such a file may have an entry for each row, or only for those that A's file has no missing value in.
    """
    kept = np.ones(band.count, bool) if complete is None else complete.copy()
    missing_counts: dict[Role, int] = {}

    def align_and_drop_missing(vectors: dict[Role, Vector]) -> None:
        for role, (values, classes) in vectors.items():
            if (length := band.counted(len(values))) != band.height:
                raise InputError(_misfit(inputs, A, role, length))
            vectors[role] = Vector(values := aligned(band, values), classes)
            is_missing = np.isnan(values) if values.ndim == 1 else np.isnan(values).any(axis=1)
            is_needed = not (role == Role.TARGET and inputs.cleaning.recalls)  # new rows need no target
            if is_needed and (count := band.counted(is_missing.sum())):
                missing_counts[role] = count
                kept[is_missing] = False

    align_and_drop_missing(found)
    specs = {role: spec for role, spec in inputs.row_files.items() if role not in found}
    apart = {role: _read(inputs, role, spec, band) for role, spec in specs.items()}
    left = Band.of(band.group, int(kept.sum()))
    for role, vector in apart.items():
        if band.counted(len(vector.values)) == left.height < band.height:
            inputs.text.note(
                f"{specs[role]} has {left.height} entries, which are taken as those of the rows without missing values"
            )
            apart[role] = vector._replace(values=_on_all_rows(aligned(left, vector.values), kept))
    align_and_drop_missing(apart)
    if (dropped := band.counted(np.count_nonzero(~kept))) == band.height:
        raise InputError(
            f"{inputs.A}: every row has a missing value, so none is left; try --missing mean, or --exclude"
        )
    vectors = {role: vector._replace(values=vector.values[kept]) for role, vector in (found | apart).items()}
    return RowVectors(vectors, kept if dropped else None, missing_counts, dropped)


def _read(inputs: Inputs, role: Role, spec: str, band: Band) -> Vector:
    """In the first way that gives an entry for each row, or else in the plain way."""
    text, height, is_target = inputs.text, band.height, role == Role.TARGET
    column, tasks = inputs.target if is_target else None, inputs.has_columns(role)

    def as_table(options: TextOptions) -> Vector:
        return read_with_missing(spec, CALLED[role], options, inputs.cleaning, height, column, tasks, band)

    def as_labels(options: TextOptions) -> Vector:
        return read_classes(spec, options, band, column)

    ways = [(as_table, text)]
    if text.totals:  # that may have been said of A's file alone
        ways.append((as_table, replace(text, totals=None)))
    if inputs.cleaning.allows_missing(is_target):
        ways.append((as_table, replace(text, blank_is_missing=True)))
    if is_target and inputs.cleaning.classes:
        ways.append((as_labels, text))

    found, faults = [], []
    for read, options in ways:
        notes: list[str] = []
        try:
            found.append((read(replace(options, notes=notes)), notes))
        except InputError as error:
            faults.append(error)
        if found and band.counted(len(found[-1][0].values)) == height:
            del found[:-1]
            break
    if not found:
        raise faults[-1 if is_target and inputs.cleaning.classes else 0]
    vector, notes = found[0]
    text.notes.extend(notes)
    return vector


def _on_all_rows(values: Array, kept: Array) -> Array:
    out = np.zeros((len(kept), *values.shape[1:]), values.dtype)
    out[kept] = values
    return out


def _misfit(inputs: Inputs, A: Source, role: Role, length: int) -> str:
    message = f"A has {A.shape[0]} rows (it is {A.describe()}), and {CALLED[role]} has {length} entries"
    if length == A.shape[1]:
        message += f". A looks transposed: {'drop' if inputs.transpose else 'pass'} --transpose"
    return "\n  ".join([message, *inputs.text.notes])  # what was skipped may be the cause
