"""The one entry to the compiled iterations: it solves at each μ of a path, or takes one turn of a single solve."""

from typing import Any, NamedTuple

from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.working_set.compiled import logistic, squares
from spca_mpi.regression.methods.working_set.compiled.state import ASSESSED, USED, State
from spca_mpi.runtime.jit import kernel

#: Of a point. A lower limit of the user's is kept by the general method.
MOST_ITERATIONS = 30


class Figures(NamedTuple):
    """Of a point."""

    objective: float
    gap: float  #: relative
    error: float  #: e(x)
    support: float
    iterations: float


class Goal(NamedTuple):
    """What to solve: a μ and a ridge for each point, to a gap of `tol`, in at most so many `turns` each."""

    mus: Array
    ridges: Array
    tol: float
    turns: int


class Solutions(NamedTuple):
    """A row for each point."""

    figures: Array  #: its `Figures`
    constants: Array  #: the one that was fitted beside Ã
    ids: Array  #: the column in each slot
    xs: Array  #: and its entry of x


@kernel
def solve_points(s: State, rows: Any, goal: Goal, first: int, out: Solutions) -> int:
    """From the `first` point on. Returns the first that is not certified, whose figures are kept, or their number.

    A turn advances and then assesses; a new state's first only assesses. `rows` are `logistic.Rows`, or None for least
    squares.
    """
    for point in range(first, len(goal.mus)):
        mu, ridge, iterations = goal.mus[point], goal.ridges[point], 0.0
        for _ in range(goal.turns):
            advances, s.counts[ASSESSED] = s.counts[ASSESSED], 1
            if rows is None:
                if advances:
                    squares.advance(s, mu, ridge, goal.tol)
                objective, gap, error, support = squares.assess(s, mu, ridge)
            else:
                if advances:
                    logistic.advance(s, rows, mu, ridge, goal.tol)
                objective, gap, error, support = logistic.assess(s, rows, mu, ridge)
                out.constants[point] = rows.constant[0]
            iterations += advances
            if gap <= goal.tol:
                break
        for place, figure in enumerate(Figures(objective, gap, error, support, iterations)):
            out.figures[point, place] = figure
        if not gap <= goal.tol:
            return point
        for slot in range(s.counts[USED]):
            out.ids[point, slot] = s.ids[slot]
            out.xs[point, slot] = s.x[s.ids[slot]] * (s.slot_of[s.ids[slot]] == slot)
    return len(goal.mus)
