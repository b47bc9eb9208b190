"""What the methods need of a smooth loss ℓ(z, b). Its members work entry by entry, on arrays of one shape."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.rows import as_matrix

#: A prediction within this share of b is perfect.
PRECISION = 1e-13


class Loss(ABC):
    """It is 0 at a perfect fit, so that twice its mean is a deviance."""

    by_name: ClassVar[dict[str, type["Loss"]]] = {}

    name: ClassVar[str]
    quadratic: ClassVar[bool] = False  #: whether it is |z − b|²/2
    #: The labels that b's −1 and +1 stand for, once a loss for classes has read them.
    classes: list[Any] | None = None

    def __init_subclass__(cls, name: str | None = None) -> None:
        """``class Huber(Loss, name="huber")`` makes a loss known to the functions and the commands."""
        if name:
            cls.name, cls.by_name[name] = name, cls

    @abstractmethod
    def values(self, z: Array, b: Array) -> Array:
        """ℓ."""

    @abstractmethod
    def slopes(self, z: Array, b: Array) -> Array:
        """ℓ′."""

    @abstractmethod
    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        """ℓ″."""

    @abstractmethod
    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        """A curvature under which a Newton step does not overshoot by much, even far from a fit."""

    @abstractmethod
    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        """ℓ(z) + ℓ*(sℓ′) − sℓ′·z for 0 ≤ s < 1: what scaling the dual point by s adds to the duality gap."""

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


def extremes(b: Array, weights: Array | None, band: Band) -> Array:
    """Each task's least and greatest b, on the rows that have weight."""
    return band.extremes(as_matrix(b if weights is None else b[weights > 0]))
