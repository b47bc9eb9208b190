"""What an iteration asks of an inner solver, and what an iterative one answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.matrix import MatrixBlock, Submatrix
from spca_mpi.regression.model.penalties.base import Penalty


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
    #: Applies that curvature to an image instead, where it differs from task to task.
    bend: Callable[[Array], Array] | None = None

    def submatrix(self) -> Submatrix:
        """The working set's columns, for many products."""
        return self.block.submatrix(self.columns, self.norms, self.scale, self.x)


class Outcome(NamedTuple):
    y: Array
    steps: int
    reduction: float  #: of the distance from optimality
