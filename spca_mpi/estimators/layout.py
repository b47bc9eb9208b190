"""Whether the ranks of an estimator hold the same X, or each its own columns.

Copies of one X may differ in memory order, in type or in their last bits, as after PCA on mixed processors. So they
are compared by value, through a few random projections of each column, and within rounding.
"""

from enum import IntEnum
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.group import Group
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError

LAYOUTS = ("auto", "replicated", "partitioned")
_PROJECTIONS = 4
#: Columns are the same within this share of their spread, and suspiciously alike within that; by precision.
_SAME, _ALIKE = {4: 1e-4, 8: 1e-9}, {4: 1e-3, 8: 1e-4}
#: On top of that, so many roundings of their own size are allowed.
_ROUNDINGS = 8


class _Likeness(IntEnum):
    SAME = 0
    ALIKE = 1
    OTHER = 2


def is_replicated(group: Group, X: Any, layout: str) -> bool:
    """Collective. A stated layout is believed, unless replicas plainly differ."""
    with group.together({"layout": layout}):
        checks.choice("layout", layout, LAYOUTS)
    if group.size == 1 or layout == "partitioned":
        return group.size == 1
    rows, columns, precision = group.spans(*X.shape, X.dtype.itemsize)
    least = most = _Likeness.OTHER
    if not (rows.varies or columns.varies):
        sketch = _sketch(X)
        first = group.broadcast("setup", sketch.copy())
        (found,) = group.spans(None if group.is_root else _compare(sketch, first, int(precision.low)))
        least, most = (_Likeness(int(end)) for end in found)
        if not first.any() and most != _Likeness.SAME:  # blocks of zeros are equal by chance
            least = most = _Likeness.OTHER
    if layout == "replicated" and most == _Likeness.OTHER:
        raise InputError("layout is replicated, but X differs between the ranks")
    if layout == "auto" and (least != most or most == _Likeness.ALIKE):
        raise InputError(
            "the ranks' X are alike, but not all the same. Pass layout='replicated' if they are copies of one X, "
            "or layout='partitioned' if each rank has its own columns"
        )
    return most != _Likeness.OTHER


def _sketch(X: Any) -> Array:
    """Each column's products with the constant vector, and with random ones that are orthogonal to it."""
    probes = np.random.default_rng(0).standard_normal((_PROJECTIONS, X.shape[0]))
    probes = np.vstack((np.ones(X.shape[0]), probes - probes.mean(axis=1, keepdims=True)))
    if scipy.sparse.issparse(X):
        return np.ascontiguousarray((X.T @ probes.T).T / np.sqrt(X.shape[0]))
    band = 1 + 2**20 // X.shape[0]  # single precision is widened a band at a time
    bands = [probes @ X[:, first : first + band] for first in range(0, X.shape[1] or 1, band)]
    return np.ascontiguousarray(np.hstack(bands) / np.sqrt(X.shape[0]))


def _compare(own: Array, first: Array, precision: int) -> _Likeness:
    """Alike means that most columns nearly agree, perhaps with their signs changed."""
    spread, size = np.linalg.norm(first[1:], axis=0), np.linalg.norm(first, axis=0)
    rounding = _ROUNDINGS * np.finfo(f"f{precision}").eps * size
    distance, mirrored = (np.linalg.norm(own + sign * first, axis=0) for sign in (-1, 1))
    if (distance <= _SAME[precision] * spread + rounding).all():
        return _Likeness.SAME
    varying = spread > rounding
    alike = (np.minimum(distance, mirrored) <= _ALIKE[precision] * spread + rounding)[varying]
    return _Likeness.ALIKE if alike.any() and alike.mean() >= 0.5 else _Likeness.OTHER
