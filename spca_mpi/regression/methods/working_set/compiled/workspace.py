"""The arrays that the kernels work in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.base import read_only
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.kernels.selection import Admission
from spca_mpi.regression.methods.working_set.compiled import logistic
from spca_mpi.regression.methods.working_set.compiled.state import LISTED, USED, Entries, State
from spca_mpi.regression.methods.working_set.compiled.whole_path import (
    MOST_ITERATIONS,
    Figures,
    Goal,
    Solutions,
    solve_points,
)
from spca_mpi.regression.methods.working_set.inner.active_set import Factor
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.terms.smooth import Smooth

#: Slots beyond twice the rows. Without a ridge, the support needs no more than the rows.
_SPARE_SLOTS = 64
#: The points of one call of the kernel, times the entries that each works on.
_STRETCH_ENTRIES = 2**22
_NO_COLUMNS = read_only(np.empty((0, 0)))


class Points(NamedTuple):
    """Solutions at some values of μ."""

    columns: Array  #: those in any support, ascending
    xs: Array  #: (points, columns)
    figures: Array  #: a row of `Figures` for each point
    constants: Array  #: those that go with the centred A, under the logistic loss


class Workspace:
    """For least squares, or for the logistic loss if it has `rows`."""

    rows: logistic.Rows | None = None

    def __init__(self, A: Array, b: Array, gram: Array, lengths: Array, weights: Penalty) -> None:
        """`weights` is the penalty at μ = 1 and a ridge of 1."""
        width, slots = len(lengths), len(gram)
        self.state = State(
            A=A,
            b=b,
            residuals=np.empty((2, A.shape[1])),
            counts=np.zeros(4, np.int64),
            admission=Admission.of(A.shape[1], width, sparse=False, correlated=True, grouped=False),
            x=np.zeros(width),
            g=np.zeros(width),
            errors=np.zeros(width + (not len(A))),
            lengths=lengths,
            weights=weights.thresholds._replace(l1=weights.l1.copy(), l2=weights.l2.copy()),
            slot_of=np.full(width, -1),
            marks=np.empty(width, bool),
            listed=np.full(width, -1),
            scratch=Entries(*np.empty((5, width))),
            ids=np.arange(slots),
            slots=Entries(*np.zeros((5, slots))),
            factor=Factor.of(gram, np.empty((slots, slots)), np.empty(slots, np.int64), slots),
        )

    @classmethod
    def on_rows(cls, problem: Problem) -> "Workspace":
        block, weights = problem.block, L1(problem.l1_weights, problem.l2_weights, problem.data.form)
        assert isinstance(block, MatrixBlock)
        gram = np.empty((slot_count(block.rows, block.width),) * 2)
        space = cls(block.dense_columns(), problem.b, gram, np.sqrt(problem.norms), weights)
        space.state.g[:], space.state.residuals[0] = -problem.correlation, problem.first.gradient
        space.rows = None if problem.data.is_lasso else _logistic_rows(problem, len(gram))
        return space

    @classmethod
    def on_gram(cls, products: Array, lengths: Array, sizes: Array, weights: Penalty) -> "Workspace":
        """`products` is the Gram matrix of [A, b]. `sizes` are the lengths of the vectors that it was summed from."""
        space = cls(_NO_COLUMNS, products[-1].copy(), products[:-1, :-1].copy(), lengths, weights)
        state = space.state
        state.slot_of[:] = state.listed[:] = state.ids
        state.counts[[LISTED, USED]], state.errors[:] = len(lengths), sizes
        return space

    def turn(self, mu: float, ridge: float, tol: float) -> Figures:
        """One iteration, and the figures after it. The first call only assesses the start."""
        out = self._solutions(1)
        solve_points(self.state, self.rows, Goal(np.array([mu], float), np.array([ridge], float), tol, 1), 0, out)
        return Figures(*out.figures[0].tolist())

    def solve_path(self, mus: Array, ridges: Array, first: int, tol: float, pause: Callable[[], bool]) -> Points:
        """From the `first` point, as far as they can be certified. After each stretch, `pause` may end that."""
        out = self._solutions(len(mus))
        done, stretch = first, max(_STRETCH_ENTRIES // (self.state.factor.G.size + self.state.A.size), 1)
        for end in range(first + stretch, len(mus) + stretch, stretch):
            done = solve_points(self.state, self.rows, Goal(mus[:end], ridges, tol, MOST_ITERATIONS), done, out)
            if done < end or pause():
                break
        figures, constants, ids, xs = (array[first:done] for array in out)
        points, slots = (xs != 0).nonzero()
        ids, used = ids[points, slots], np.zeros(len(self.state.x), bool)
        used[ids] = True
        columns = used.nonzero()[0]
        compact = np.zeros((len(xs), len(columns)))
        compact[points, (used.cumsum() - 1)[ids]] = xs[points, slots]
        return Points(columns, compact, figures, constants)

    def _solutions(self, points: int) -> Solutions:
        figures, shape = np.empty((points, len(Figures._fields))), (points, len(self.state.ids))
        return Solutions(figures, np.zeros(points), np.empty(shape, np.int64), np.zeros(shape))


def _logistic_rows(problem: Problem, slots: int) -> logistic.Rows:
    signs, term, height = problem.data.b, problem.term, len(problem.data.b)
    assert isinstance(term, Smooth)
    margins, curvatures, move = np.zeros((3, height))
    return logistic.Rows(
        signs=signs,
        roots=term.weighted(np.ones(height)),
        to_margin=term.unweighted(signs),
        offset=term.predictor(np.zeros(height)),
        intercept=bool(problem.model.intercept),
        constant=term.coefficients(problem.first) if problem.model.intercept else np.zeros(1),
        margins=margins,
        curvatures=curvatures,
        move=move,
        ids=np.empty(slots, np.int64),
        places=np.arange(slots),
        means=np.zeros(slots),
        scaled=np.empty((slots, height)),
    )


def slot_count(rows: int, width: int) -> int:
    return min(width, 2 * rows + _SPARE_SLOTS)
