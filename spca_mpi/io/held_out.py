"""The file of ``--validate``, for any A but genotypes: a 0 or a 1 for each row, or the numbers of some rows."""

from dataclasses import replace

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.vectors import read_vector


def read_held_out(spec: str, text: TextOptions, height: int, kept: Array | None) -> Array:
    """Marks on A's `height` rows. The file speaks of the rows of A's file, of which those that are `kept` made A."""
    listed = read_vector(spec, "--validate", replace(text, header=None, totals=None))
    kept = np.ones(height, bool) if kept is None else kept
    if len(listed) == len(kept) and np.isin(listed, (0, 1)).all():
        return listed[kept] == 1
    numbers = np.arange(1, len(kept) + 1)
    if len(strays := np.setdiff1d(listed, numbers)):
        raise InputError(
            f"{spec}: --validate takes row numbers from 1 to {len(kept):,}, or a 0 or a 1 for each row; "
            f"this has {len(listed):,} entries, and one is {strays[0]:g}"
        )
    return np.isin(numbers, listed)[kept]
