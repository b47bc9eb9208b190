"""What a method sees of the data term. All of it is computed from r, with no product with A and no message."""

from abc import ABC, abstractmethod
from typing import Any

from spca_mpi.core.checks import Array
from spca_mpi.core.steps import Line


class Fit(ABC):
    """The data term at one r."""

    gradient: Array  #: ∇f, which the centre sends in S1.1
    value: float

    @abstractmethod
    def slack(self, s: float) -> float:
        """The data term's part of the duality gap, at the dual point s·∇f."""

    @abstractmethod
    def line(self, q: Array, slope: float, curvature: float) -> Line:
        """The objective along r + γq, from its `slope`, and the `curvature` that the penalty adds."""

    @abstractmethod
    def metric(self, norms: Array) -> Array:
        """About the diagonal of the Hessian in x, from the squared column norms."""

    @abstractmethod
    def secant(self, before: "Fit", gamma: float, q: Array) -> float:
        """The product of the step γq that led here from `before` with the change in the gradient."""


class Term(ABC):
    """The data term of one problem."""

    b: Array  #: b̃
    #: An objective below this is rounding, and counts as zero.
    rounding = 0.0

    @abstractmethod
    def at(self, r: Array) -> Fit: ...

    def usable_share(self, r: Array) -> float:
        """How much of a warm start with this r to keep."""
        return 1.0

    @abstractmethod
    def deviances(self, image: Array, constant: Any, rows: Array) -> Array:
        """Twice the loss on some rows, whatever their weights, for this `image` of x under the centred A there."""
