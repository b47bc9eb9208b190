"""The arguments `lower` and `upper`, for this rank's columns."""

from typing import Any

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.penalties.base import Form


def with_bounds(job: Job, form: Form, lower: Any, upper: Any, penalty_weight: Array | None) -> Form:
    """Bounds that say no more than `positive` does become that, which is faster. Collective."""
    lower, upper = _own(job, "lower", lower, -np.inf), _own(job, "upper", upper, np.inf)
    lower = np.maximum(lower, 0) if form.positive else lower
    with job.group.together():
        for column in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
            raise InputError(
                f"column {job.layout.mine.start + column} (counting from 0) has no value to take: "
                f"its lower bound is {lower[column]:g}, and its upper bound {upper[column]:g}"
            )
        if penalty_weight is not None and ((penalty_weight == np.inf) & ((lower > 0) | (upper < 0))).any():
            raise InputError("an infinite penalty_weight holds a column at 0, which is outside its bounds")
    least, greatest, ceiling = job.group.spans(*((lower.min(), lower.max(), upper.min()) if len(lower) else [None] * 3))
    if ceiling.low == np.inf and least.low == greatest.high and least.low in (0, -np.inf):
        return form._replace(positive=bool(least.low == 0))
    return form._replace(positive=False, bounds=np.column_stack((lower, upper)))


def _own(job: Job, name: str, bound: Any, default: float) -> Array:
    """From a number, or from a vector that is whole on rank 0 or in blocks. Collective."""
    with job.group.together():
        if bound is not None:
            bound = checks.numeric(name, bound)
            if np.isnan(bound).any():
                raise InputError(f"{name} holds NaN; a column without that bound takes {default}")
            checks.vector(name, np.where(np.isinf(bound), 0, bound))
    is_number = bound is not None and bound.ndim == 0
    (numbers,) = job.group.spans(float(bound) if is_number else None)
    if numbers.varies:
        raise InputError(f"{name} differs between ranks: it is from {numbers.low:g} to {numbers.high:g}")
    own = job.own_part(name, None if bound is None or is_number else bound.ravel())
    return np.full(job.layout.owned, numbers.high if numbers.given else default) if own is None else own
