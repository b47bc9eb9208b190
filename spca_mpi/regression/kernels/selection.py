"""The rule for the working set: which columns stay, how strongly the others want to join, and how many may."""

import math
from typing import NamedTuple

from spca_mpi.regression import tuning
from spca_mpi.regression.kernels import formula
from spca_mpi.regression.kernels.thresholds import Thresholds, dual_size
from spca_mpi.runtime.jit import kernel

#: The scores of a column that stays in the set, and of one that is no candidate. Kernels assume finite numbers.
STAYS, LEFT_OUT = 1e300, -1e300


@kernel
def score(penalty: Thresholds, x: float, g: float, l1: float, length: float, is_held: bool) -> float:
    """A candidate's violation per unit of its length. A zero that `is_held` in a Gram matrix stays while it is near."""
    dual = dual_size(penalty, g)
    if length == 0 or (x == 0 and dual < (tuning.NEAR if is_held else tuning.JOINS) * l1):
        return LEFT_OUT
    return STAYS if x != 0 or is_held else (dual - l1) / length


class Admission(NamedTuple):
    """Bounds on the number of candidates that an iteration admits. Where they conflict, `least` holds."""

    least: int
    most: int

    @classmethod
    def of(cls, rows: int, columns: int, sparse: bool, correlated: bool, grouped: bool) -> "Admission":
        most = int((tuning.LARGEST_SHARE_IN_GROUPS if grouped else tuning.LARGEST_SHARE) * rows)
        first = min(math.isqrt(columns), tuning.MOST_ADMITTED_AT_FIRST)
        if not sparse:
            first = max(first, min(tuning.DENSE_ADMISSION * first, most))
        if not correlated:
            first = max(first, int(tuning.UNCORRELATED_SHARE * rows))
        return cls(max(first, tuning.FEWEST_ADMITTED), most)


@formula
def admitted(bounds: Admission, support: int) -> int:
    """As many as the support has, within the bounds."""
    return max(bounds.least, min(support, bounds.most))
