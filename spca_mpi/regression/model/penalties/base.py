"""What the methods need of a penalty g(x) = (a norm of x) + (1/2) Σ l2_k |x_k|², optionally within bounds.

A penalty supplies the abstract methods, and the rest follows from them. Vectors have a row for each column of A: one
number, or one for each task. Columns that the norm ties together are a *unit*, which is always held whole.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.kernels.gap import Sums
from spca_mpi.regression.kernels.thresholds import Thresholds
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.rows import by_row, row_sizes, square

#: The `Sums.ratio` of a gradient that no scaling brings within its threshold.
UNBOUNDED = 1e300


class Form(NamedTuple):
    """What the user has asked of the penalty, apart from its coefficients."""

    positive: bool = False
    grouping: Grouping | None = None  #: of the columns at hand, where there are groups or several tasks
    bounds: Array | None = None  #: a row for each of those columns, with its lower and its upper bound
    by_entry: bool = False  #: whether x has several tasks, which the penalty does not tie together
    concave: bool = False

    def limits(self) -> tuple[Any, Any]:
        """The lower and the upper bound: numbers, or vectors."""
        if self.bounds is None:
            return 0.0 if self.positive else -np.inf, np.inf
        return self.bounds[:, 0], self.bounds[:, 1]

    def feasible(self, x: Array) -> Array:
        """The nearest point that keeps to the constraint."""
        if self.bounds is not None:
            return np.clip(x, *(by_row(limit, x) for limit in self.limits()))
        return np.maximum(x, 0) if self.positive else x

    def at(self, columns: Array) -> "Form":
        if self.bounds is not None:
            return self._replace(bounds=self.bounds[columns])
        return self._replace(grouping=self.grouping.at(columns)) if self.grouping else self


@dataclass(slots=True)
class Penalty(ABC):
    """Coefficients for each column: `l1` = μu and `l2` = ridge·v.

    Penalty weights set u = v. Standardising is no more than u_k = s_k and v_k = s_k² for column scales s, so x stays in
    the user's units.
    """

    l1: Array
    l2: Array
    form: Form

    #: Whether it is the ℓ₁ norm of a vector, for which the methods have kernels of their own.
    is_l1: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def takes(cls, form: Form) -> bool:
        """Whether this kind of penalty is the one for such a problem."""

    @abstractmethod
    def prox(self, z: Array, curvature: Array) -> Array:
        """The minimiser of curvature·|y|²/2 − Re zᴴy + (the norm of y). It is zero where there is no curvature."""

    @abstractmethod
    def dual_norms(self, gradient: Array, errors: Array | None = None) -> Array:
        """For each column, the dual norm of its unit's gradient: zero is optimal for the unit if this is at most 1.

        With `errors`, the most that it can be if each row of the gradient is off by so much.
        """

    @abstractmethod
    def along(self, x: Array, target: Array) -> tuple[float, float]:
        """Slope and curvature of g's bound on the segment from x to `target`: the norm's chord, the ridge itself."""

    @abstractmethod
    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        """Re VᴴJV for (entries, m) `vectors` V, where −J is the derivative of the best response by the gradient."""

    @property
    def thresholds(self) -> Thresholds:
        """As kernels take it."""
        return Thresholds(self.l1, self.l2, self.form.positive)

    @property
    def convex(self) -> "Penalty":
        """The penalty of the approximate function, which goes with the `tilted` gradient."""
        return self

    def tilted(self, x: Array, gradient: Array) -> Array:
        """With the slope of any concave part of the penalty added."""
        return gradient

    def settled(self, x: Array, best: Array) -> Array:
        """x, with the zeros of its best response. Short steps only ever come near them."""
        return np.where(best == 0, 0, x)

    def at(self, columns: Array) -> Self:
        """The penalty on some whole units."""
        return type(self)(self.l1[columns], self.l2[columns], self.form.at(columns))

    def unit_sums(self, values: Array) -> Array:
        """For each column, the sum over its unit."""
        return values

    def whole_units(self, marks: Array) -> Array:
        """Marks on all columns that share a unit with a marked one."""
        return marks

    def best_response(self, x: Array, gradient: Array, curvature: Array) -> Array:
        """The minimiser of gradient·(y − x) + curvature·|y − x|²/2 + g(y)."""
        return self.prox(by_row(curvature, x) * x - gradient, (curvature + self.l2) * (curvature > 0))

    def change(self, x: Array, target: Array) -> float:
        """g(target) − g(x), without cancellation."""
        slope, curvature = self.along(x, target)
        return slope + curvature / 2

    def in_use(self, x: Array) -> Array:
        """Marks on the columns of the units that are not zero."""
        return self.whole_units(row_sizes(x) > 0)

    def candidates(self, x: Array, gradient: Array, norms: Array, share: float = tuning.NEAR) -> tuple[Array, float]:
        """The columns that are in use, or whose gradient reaches this `share` of their threshold.

        Also the largest share that any zero's gradient reaches, if that is more.
        """
        dual_norms, used = self.dual_norms(gradient), self.in_use(x)
        marks = self.whole_units(used | (dual_norms >= share) | (self.l1 == 0))
        return (marks & (norms > 0)).nonzero()[0], float(dual_norms[~used].max(initial=share))

    def tally(self, x: Array, gradient: Array, norms: Array) -> Sums:
        """These columns' part of the certificate."""
        dual_norms = self.dual_norms(gradient)
        columns = (self.whole_units((row_sizes(x) > 0) | (dual_norms > 1) | (self.l1 == 0)) & (norms > 0)).nonzero()[0]
        own, x, g, sizes = self.at(columns), x[columns], gradient[columns], row_sizes(x[columns])
        ratio, conjugate = float(dual_norms.max(initial=0.0)), 0.0
        if own.l2.any():
            reply = row_sizes(own.prox(-g, own.l2))
            conjugate = float(own.l2 @ reply**2) / 2
            ratio = UNBOUNDED if reply[own.l1 == 0].any() else ratio
        return Sums(
            ratio=ratio,
            penalty=own.change(np.zeros_like(x), x),
            product=float(np.vdot(g, x).real),
            conjugate=conjugate,
            error=square(x - own.prox(x - g - by_row(own.l2, x) * x, np.ones(len(x)))),
            support=int(np.count_nonzero(sizes)),
            loose=int(np.count_nonzero(sizes[row_sizes(own.best_response(x, g, norms[columns])) == 0])),
        )
