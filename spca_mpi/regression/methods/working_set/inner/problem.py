"""What an iteration asks of an inner solver, and what an iterative one answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.matrix import MatrixBlock, Submatrix
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.concave import Concave


@dataclass(frozen=True)
class InnerProblem:
    """Minimise gᵀ(y − x) + ½‖A(y − x)‖² + penalty(y) over the working set. Vectors cover this rank's columns."""

    block: MatrixBlock  #: A, whose row weights hold the curvature of the loss
    columns: Array
    x: Array
    g: Array  #: the exact gradient at x
    norms: Array
    penalty: Penalty
    scale: float  #: the rough size of A(y − x)
    #: Applies to an image what the row weights cannot hold of that curvature.
    bend: Callable[[Array], Array] | None = None
    #: The penalty that has tilted g, if a solver may follow its tangent to further points.
    concave: Concave | None = None

    @property
    def height(self) -> int:
        """The length of an image, for a vector x."""
        return self.block.rows

    def submatrix(self) -> Submatrix:
        """The working set's columns, for many products."""
        return self.block.submatrix(self.columns, self.norms, self.scale, self.x)


class Outcome(NamedTuple):
    y: Array
    steps: int
    reduction: float  #: of the distance from optimality
