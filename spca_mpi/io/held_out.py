"""The file of ``--validate``, for any A but genotypes: a 0 or a 1 for each row, or the numbers of some rows."""

from dataclasses import replace

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.bands import aligned, marks_on
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.vectors import read_with_missing


def read_held_out(spec: str, text: TextOptions, band: Band) -> Array:
    """Marks on a band of the rows of A's file, dropped ones included. Collective."""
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
