"""The logistic loss, ℓ = log(1 + exp(−bz)), with b = −1 for the first of two labels in sorted order, and else +1.

With p = 1/(1 + exp(bz)), the probability of the wrong label, ℓ′ = −bp and ℓ″ = p(1 − p). The slack is the
Kullback–Leibler divergence of sp from p.
"""

import math
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.model.losses.base import Loss, counted


class Logistic(Loss, name="logistic"):
    def values(self, z: Array, b: Array) -> Array:
        return _softplus(-b * z)

    def slopes(self, z: Array, b: Array) -> Array:
        return b / (-1 - np.exp(b * z))  # where this overflows, the slope is rightly 0

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        wrong = np.abs(slopes)
        return wrong * (1 - wrong)

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        return np.minimum(np.abs(slopes), 0.25)

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        scaled = s * np.abs(slopes)
        return scaled * math.log(s or 1.0) + (1 - scaled) * _softplus(math.log1p(-s) - b * z)

    def read(self, b: Any, weights: Array | None = None) -> Array:
        kinds, codes = checks.labels("b", b)
        codes = with_stand_ins("b", codes, weights)
        if len(kinds) > 2:
            kinds, codes = checks.labels("b", kinds[codes])
        if len(kinds) != 2:
            shown = ", ".join(map(repr, kinds[:5].tolist())) + ", …" * (len(kinds) > 5)
            raise InputError(f"the logistic loss needs two classes, and b holds {len(kinds)}: {shown}")
        self.classes = kinds.tolist()
        return 2.0 * codes - 1

    def check(self, b: Array, weights: Array | None, intercept: bool) -> None:
        for task in counted(b, weights).T:
            if task.min() == task.max():
                only = repr(self.classes[int(task[0] > 0)]) if self.classes else "one of them"
                raise InputError(f"the logistic loss needs two classes, and the rows to fit hold only {only}")

    def open_sides(self, b: Array) -> Array:
        return b

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        return float(np.log((weights @ (b > 0)) / (weights @ (b < 0))) - np.average(offset, weights=weights))

    def response(self, z: Array) -> Array:
        """The probability of the second label."""
        return np.exp(-_softplus(-z))


def _softplus(t: Array) -> Array:
    """log(1 + exp(t)), which cannot overflow."""
    out = np.copysign(t, -1)
    np.log1p(np.exp(out, out=out), out=out)
    out += np.maximum(t, 0)
    return out
