"""The logistic loss, ℓ = log(1 + exp(−bz)), with b = −1 for the first of two labels in sorted order, and else +1.

With p = 1/(1 + exp(bz)), the probability of the wrong label, ℓ′ = −bp and ℓ″ = p(1 − p). The slack is the
Kullback–Leibler divergence of sp from p. The formulas take the margin bz, and the compiled iteration calls them too.
"""

from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.kernels import formula
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.model.losses.base import Loss, extremes
from spca_mpi.regression.rows import as_matrix


class Logistic(Loss, name="logistic"):
    reads_labels = True
    scores = ("auc", "accuracy", "absolute")
    set_apart = "rows of one class from all of the other"

    def values(self, z: Array, b: Array) -> Array:
        return value(b * z)

    def slopes(self, z: Array, b: Array) -> Array:
        return -b * wrong(b * z)

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        return curvature(np.abs(slopes))

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        return np.minimum(np.abs(slopes), 0.25)

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        return slack(b * z, np.abs(slopes), s)

    def read(self, b: Any, weights: Array | None = None) -> Array:
        kinds, codes = checks.labels("b", b)
        codes = with_stand_ins("b", codes, weights)
        if len(kinds) > 2:
            kinds, codes = checks.labels("b", kinds[codes])
        if len(kinds) != 2:
            shown = ", ".join(map(repr, kinds[:5].tolist())) + ", …" * (len(kinds) > 5)
            cure = "; the multinomial loss takes more" * (len(kinds) > 2)
            raise InputError(f"the logistic loss needs two classes, and b holds {len(kinds)}: {shown}{cure}")
        self.classes = kinds.tolist()
        return self.of_codes(codes)

    def of_codes(self, codes: Array) -> Array:
        return 2.0 * codes - 1

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        for least, greatest in extremes(b, weights, band).T:
            if least == greatest:
                only = repr(self.classes[int(least > 0)]) if self.classes else "one of them"
                raise InputError(f"the logistic loss needs two classes, and the rows to fit hold only {only}")

    def open_sides(self, b: Array) -> Array:
        return b

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        return float(np.log((weights @ (b > 0)) / (weights @ (b < 0))) - np.average(offset, weights=weights))

    def response(self, z: Array) -> Array:
        """The probability of the second label."""
        return np.exp(-value(z))

    def observed(self, b: Array) -> Array:
        return 1.0 * (b > 0)

    def strata(self, b: Array) -> tuple[Array, int]:
        return 1 * (as_matrix(b)[:, 0] > 0), 2


@formula
def value(margin: Any) -> Any:
    """ℓ, in a form that cannot overflow."""
    return np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0.0)


@formula
def wrong(margin: Any) -> Any:
    """p. Where this overflows, it is rightly 0."""
    return 1 / (1 + np.exp(margin))


@formula
def curvature(p: Any) -> Any:
    return p * (1 - p)


@formula
def slack(margin: Any, p: Any, s: float) -> Any:
    """For 0 ≤ s < 1."""
    return s * p * np.log(s if s > 0 else 1.0) + (1 - s * p) * value(margin - np.log1p(-s))
