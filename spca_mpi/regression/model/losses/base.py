"""What the methods need of a smooth loss ℓ(z, b). Its members work on arrays of one shape.

Most losses work entry by entry. One that does not has a `Coupling` too.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.rows import as_matrix

#: A prediction within this share of b is perfect.
PRECISION = 1e-13


class Coupling(ABC):
    """A loss's Hessian less the diagonal of its `Loss.curvatures`, for vectors whose rows are weighted by √w."""

    @abstractmethod
    def __call__(self, q: Array) -> Array:
        """Its product with q."""

    def between(self, basis: Array) -> Array:
        """Its products between the rows of `basis`. With tasks, each of those stands for one vector in each task."""
        return basis @ np.column_stack([self(vector) for vector in basis])


class Loss(ABC):
    """Twice its mean is a deviance."""

    by_name: ClassVar[dict[str, type["Loss"]]] = {}

    name: ClassVar[str]
    quadratic: ClassVar[bool] = False  #: whether it is |z − b|²/2
    option: ClassVar[str | None] = None  #: the argument of `lasso` that its constructor takes
    pair: ClassVar[str | None] = None  #: what the user's b holds, if that is two numbers for each row
    reads_labels: ClassVar[bool] = False  #: whether b holds classes, which may be text
    reads_zeros: ClassVar[bool] = False  #: whether a b of 0, 1 and 2 is no code for missing, control and case
    couples_tasks: ClassVar[bool] = False  #: whether a row's z are judged together, and a shift of all is no change
    couples_rows: ClassVar[bool] = False  #: the same of a column's z. It then has no intercept, and needs all rows
    scores: ClassVar[tuple[str, ...]] = ("r2", "absolute")  #: of held-out rows, beside the deviance; the usual first
    set_apart: ClassVar[str] = "rows whose targets are all zero"  #: by columns that lower it without end
    examples: ClassVar[int] = 6  #: so many different targets show it all that it needs to know, or to complain of
    #: The labels in sorted order, once a loss for classes has read them.
    classes: list[Any] | None = None

    def __init_subclass__(cls, name: str | None = None) -> None:
        """``class Huber(Loss, name="huber")`` makes a loss known to the functions and the commands."""
        if name:
            cls.name, cls.by_name[name] = name, cls

    @abstractmethod
    def values(self, z: Array, b: Array) -> Array:
        """ℓ. A loss that `couples_tasks` has only one column of them."""

    @abstractmethod
    def slopes(self, z: Array, b: Array) -> Array:
        """ℓ′."""

    @abstractmethod
    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        """ℓ″; or with a `coupling`, the diagonal that stands in for the Hessian where only a diagonal will do."""

    @abstractmethod
    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        """A curvature under which a Newton step does not overshoot by much, even far from a fit."""

    @abstractmethod
    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        """ℓ(z) + ℓ*(sℓ′) − sℓ′·z for 0 ≤ s < 1: what scaling the dual point by s adds to the gap. A bound will do."""

    def values_with(self, z: Array, b: Array, slopes: Array) -> Array:
        """`values`, where the `slopes` are known and may spare work."""
        return self.values(z, b)

    def coupling(self, z: Array, b: Array, slopes: Array) -> Coupling | None:
        return None

    def on_rows(self, b: Array, weights: Array | None) -> Self:
        """The loss for these rows. One that `couples_rows` can be evaluated only in this form."""
        return self

    def trials(self, b: Any) -> Array | None:
        """From the user's b, any factors on the rows' weights."""
        return None

    def read(self, b: Any, weights: Array | None = None) -> Array:
        """The user's b as numbers. Refuses values that the loss cannot take, in the rows that have weight."""
        return with_stand_ins("b", checks.finite("b", b, real=not self.quadratic), weights)

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:  # noqa: B027
        """Refuse rows, such as those of a fold, that have no best fit."""

    def open_sides(self, b: Array) -> Array:
        """For each entry, the sign of z towards which ℓ falls without end; 0 where it has a least value."""
        return np.zeros(b.shape)

    def rounding(self, b: Array) -> Array:
        """What rounding may leave of ℓ at a perfect fit."""
        return (PRECISION * b) ** 2

    def level(self, b: Array, offset: Array, weights: Array) -> float:
        """About the best intercept for x = 0, from vectors of one task."""
        return 0.0

    def response(self, z: Array) -> Array:
        """What z predicts."""
        return z

    def observed(self, b: Array) -> Array:
        """What the `response` is held against."""
        return b

    def of_codes(self, codes: Array) -> Array:
        """`read`, for new rows whose labels are given as places among the `classes`."""
        raise NotImplementedError

    def centred(self, coefficients: Array) -> Array:
        """Unpenalised coefficients, with the tasks along their last axis, in the one form that results have."""
        return coefficients

    def ranking(self, z: Array) -> Array:
        """Values that rise with the `response`, and that rounding does not make equal."""
        return z

    def likeliest(self, z: Array) -> Array:
        """The place of that class among the `classes`, by default of two; NaN where z is."""
        return np.heaviside(z, 0)

    def hits(self, z: Array, b: Array) -> Array:
        """The share of each row that the `likeliest` class gets right."""
        return np.where(z > 0, self.observed(b), 1 - self.observed(b))

    def strata(self, b: Array) -> tuple[Array, int] | None:
        """The kind of each row, from 0, and the number of kinds, if every fold should get its share of each."""
        return None

    def _pairs(self, b: Any) -> Array:
        pairs = checks.finite("b", b)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise InputError(f"the {self.name} loss needs two columns in b, {self.pair}; its shape is {pairs.shape}")
        return pairs


def extremes(b: Array, weights: Array | None, band: Band) -> Array:
    """Each task's least and greatest b, on the rows that have weight."""
    return band.extremes(as_matrix(b if weights is None else b[weights > 0]))
