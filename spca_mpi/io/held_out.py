"""The files of ``--validate`` and ``--folds``, for any A but genotypes."""

from dataclasses import replace

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.bands import aligned, marks_on
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.labels import read_labels
from spca_mpi.io.vectors import Vector, read_on_root, read_with_missing


def read_held_out(spec: str, text: TextOptions, band: Band) -> Array:
    """Marks on a band of A's rows, dropped ones included, from a 0 or 1 for each, or from row numbers. Collective."""
    listed = read_with_missing(spec, "--validate", replace(text, notes=[], header=None, totals=None), band=band).values
    length = band.counted(len(listed))
    if length == band.height and not band.counted(np.count_nonzero(~np.isin(listed, (0, 1)))):
        return aligned(band, listed == 1)
    numbers = listed.real.clip(1, band.height).astype(np.int64)
    strays = listed.real[(numbers != listed) & ((listed != 0) | (length != band.height))]
    if length == band.height and not band.any(len(strays) > 0):  # it is a column, but of other labels
        strays = listed.real[listed.real > 1]
    (stray,) = band.group.spans(strays.min() if len(strays) else None)
    if stray.given:
        raise InputError(
            f"{spec}: --validate takes row numbers from 1 to {band.height:,}, or a 0 or a 1 for each row; "
            f"this has {length:,} entries, and one is {stray.low:g}"
        )
    return marks_on(band, numbers - 1)


def read_folds(spec: str, text: TextOptions, band: Band) -> Array:
    """For the same rows, the places of their labels in sorted order. Collective."""

    def read() -> Vector:
        labels = read_labels(spec, "--folds", replace(text, header=None, totals=None), band.height)
        if len(labels) != band.height:
            raise InputError(
                f"{spec} has {len(labels):,} labels, and --folds needs one for each of {band.height:,} rows"
            )
        return Vector(fold_numbers(spec, labels))

    return aligned(band, read_on_root(band.group, read).values)


def fold_numbers(spec: str, labels: Array) -> Array:
    kinds, numbers = np.unique(labels, return_inverse=True)
    if len(kinds) < 2:
        raise InputError(f"{spec} gives all rows one label, and --folds needs two or more")
    return numbers
