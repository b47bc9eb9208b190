"""The arrays that the kernels work in, and which problems they suit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.steps import Exact
from spca_mpi.regression.blocks import DenseBlock
from spca_mpi.regression.blocks.base import MatrixBlock, read_only
from spca_mpi.regression.direct import logistic, squares
from spca_mpi.regression.direct.kernels import FACTORED, USED, State
from spca_mpi.regression.direct.walk import FIGURES, walk
from spca_mpi.regression.methods.base import Settings
from spca_mpi.regression.methods.working_set.active_set import room_to_solve, solve_on_factor
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.losses.logistic import Logistic
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.stiff import STIFF
from spca_mpi.regression.model.terms.smooth import Smooth

#: A small matrix has at most so many entries, and its largest Gram matrix takes at most so many multiplications.
_SMALL_ENTRIES, _SMALL_PRODUCTS = 2**21, 2e7
#: Slots beyond twice the rows. Without a ridge, the support needs no more than the rows.
_SPARE_SLOTS = 64
#: The points of one call of the kernel, times the entries that each works on.
_STRETCH_ENTRIES = 2**22
_NO_COLUMNS = read_only(np.empty((0, 0)))


def applies(data: Data, method: str, settings: Settings, ranks: int) -> bool:
    """Whether this is LASSO or its logistic kin, on a real matrix, in one process, by the method as it comes."""
    # A user's start may lie where the logistic loss is flat, and only the general line search comes back quickly.
    has_kernels = data.is_lasso or (isinstance(data.loss, Logistic) and data.grouping is None and data.x0 is None)
    is_plain = has_kernels and isinstance(data.block, MatrixBlock) and data.b.dtype.kind == "f"
    as_it_comes = settings.stop == "gap" and isinstance(settings.rule, Exact) and not settings.tuning
    return ranks == 1 and method == "working-set" and is_plain and as_it_comes


def is_small(data: Data, has_ridge: bool) -> bool:
    if data.block.sparse:
        return False
    rows, width = data.block.rows, data.block.width
    has_slots = _slots(rows, width) == width or (
        not has_ridge and (data.x0 is None or int(np.count_nonzero(data.x0)) <= rows)
    )
    return rows * width <= _SMALL_ENTRIES and rows * min(rows, width) ** 2 <= _SMALL_PRODUCTS and has_slots


def has_plain_certificate(problem: Problem, mu: float) -> bool:
    """Whether no column is unpenalised or stiff."""
    all_penalised = problem.data.penalty_weight is None or bool(problem.l1_weights.all())
    return all_penalised and mu > 0 and mu >= STIFF * problem.longest_reach


class Points(NamedTuple):
    """Solutions at some values of μ."""

    columns: Array  #: those in any support, ascending
    xs: Array  #: (points, columns)
    figures: Array  #: for each point the objective, the gap, e(x), the size of the support and the rounds
    constants: Array  #: those that go with the centred A, under the logistic loss


class Workspace:
    """For least squares."""

    rows: logistic.Rows | None = None

    def __init__(
        self, columns: Array, b: Array, gram: Array, lengths: Array, weights: tuple[Array, Array], positive: bool
    ) -> None:
        width, slots = len(lengths), len(gram)
        vectors, numbers = np.zeros((5, width + 1)), np.full((2, width), -1)
        x, g, doubt, l1, l2 = vectors[0, :-1], vectors[1, :-1], vectors[2], vectors[3, :-1], vectors[4, :-1]
        l1[:], l2[:] = weights
        self.state = State(
            columns=columns,
            b=b,
            positive=bool(positive),
            x=x,
            g=g,
            doubt=doubt,
            lengths=lengths,
            l1_weights=l1,
            l2_weights=l2,
            slot_of=numbers[0],
            listed=numbers[1],
            picked=np.empty((5, width)),
            ids=np.arange(slots),
            gram=gram,
            factor=np.empty((slots, slots)),
            order=np.empty(slots, np.int64),
            members=np.zeros((5, slots)),
            residuals=np.empty((2, columns.shape[1])),
            counts=np.zeros(3, np.int64),
        )
        self._scratch = room_to_solve(slots)

    @classmethod
    def on_rows(cls, problem: Problem) -> "Workspace":
        block = problem.block
        assert isinstance(block, DenseBlock)
        is_as_stored = block.means is None and block.root_weights is None and block.stored.dtype == float
        columns = block.stored if is_as_stored else read_only(block.columns(block.all_columns))
        gram, weights = np.empty((_slots(block.rows, block.width),) * 2), (problem.l1_weights, problem.l2_weights)
        space = cls(columns, problem.b, gram, np.sqrt(problem.norms), weights, problem.model.positive)
        space.state.g[:], space.state.residuals[0] = -problem.correlation, problem.first.gradient
        return space

    @classmethod
    def on_gram(
        cls, products: Array, lengths: Array, sizes: Array, weights: tuple[Array, Array], positive: bool
    ) -> "Workspace":
        """`products` is the Gram matrix of [A, b]. `sizes` are the lengths of the vectors that it was summed from."""
        space = cls(_NO_COLUMNS, products[-1].copy(), products[:-1, :-1].copy(), lengths, weights, positive)
        state = space.state
        state.slot_of[:] = state.listed[:] = state.ids
        state.counts[:FACTORED], state.doubt[:] = len(lengths), sizes
        return space

    def assess(self, mu: float, ridge: float) -> tuple[float, float, float, float]:
        return squares.assess(self.state, mu, ridge)

    def advance(self, mu: float, ridge: float, tol: float) -> None:
        """One round, after `assess`."""
        s = self.state
        floor = squares.admit(s, mu, ridge, tol)
        members = (row[: s.counts[USED]] for row in s.members)
        factored = solve_on_factor(
            s.gram, s.factor, s.order, s.counts[FACTORED], *members, s.positive, floor, *self._scratch
        )
        squares.adopt(s, factored)

    def walk(self, mus: Array, ridges: Array, first: int, tol: float, pause: Callable[[], bool]) -> Points:
        """From the `first` point, as far as they can be certified. After each stretch, `pause` may end the walk."""
        shape = (len(mus), len(self.state.ids))
        figures, ids, xs = np.empty((len(mus), FIGURES)), np.empty(shape, np.int64), np.zeros(shape)
        done, stretch = first, max(_STRETCH_ENTRIES // (self.state.gram.size + self.state.columns.size), 1)
        for end in range(first + stretch, len(mus) + stretch, stretch):
            done = walk(self.state, self.rows, *self._scratch, mus[:end], ridges, done, tol, figures, ids, xs)
            if done < end or pause():
                break
        figures, ids, xs = figures[first:done], ids[first:done], xs[first:done]
        points, slots = (xs != 0).nonzero()
        ids, used = ids[points, slots], np.zeros(len(self.state.x), bool)
        used[ids] = True
        columns = used.nonzero()[0]
        compact = np.zeros((len(xs), len(columns)))
        compact[points, (used.cumsum() - 1)[ids]] = xs[points, slots]
        return Points(columns, compact, figures[:, :-1], figures[:, -1])


class LogisticWorkspace(Workspace):
    rows: logistic.Rows

    @classmethod
    def on_rows(cls, problem: Problem) -> "Workspace":
        space, data, term = super().on_rows(problem), problem.data, problem.term
        assert isinstance(term, Smooth)
        height, slots = len(data.b), len(space.state.ids)
        margins, curvatures, move = np.zeros((3, height))
        space.rows = logistic.Rows(
            signs=data.b,
            roots=term.weighted(np.ones(height)),
            to_margin=term.unweighted(data.b),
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
        return space

    def assess(self, mu: float, ridge: float) -> tuple[float, float, float, float]:
        return logistic.assess(self.state, self.rows, mu, ridge)

    def advance(self, mu: float, ridge: float, tol: float) -> None:
        logistic.advance(self.state, self.rows, *self._scratch, mu, ridge, tol)


def workspace_for(problem: Problem) -> Workspace:
    """On the rows."""
    return (Workspace if problem.data.is_lasso else LogisticWorkspace).on_rows(problem)


def _slots(rows: int, width: int) -> int:
    return min(width, 2 * rows + _SPARE_SLOTS)
