"""A whole path in one kernel."""

from typing import Any, NamedTuple

from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.working_set.compiled import logistic, squares
from spca_mpi.regression.methods.working_set.compiled.state import USED, State
from spca_mpi.runtime.jit import kernel

#: Of a point. A lower limit of the user's is kept by the general method.
MOST_ITERATIONS = 30
#: Of a point: what `assess` returns, the number of iterations, and the constant that was fitted beside Ã.
FIGURES = 6


class Solutions(NamedTuple):
    """A row for each point."""

    figures: Array  #: `FIGURES`
    ids: Array  #: the column in each slot
    xs: Array  #: and its entry of x


@kernel
def solve_points(s: State, rows: Any, mus: Array, ridges: Array, first: int, tol: float, out: Solutions) -> int:
    """Solve at each μ from the `first` on, and return the point at which that ended.

    `rows` are `logistic.Rows`, or None for least squares.
    """
    figures, ids, xs = out
    for point in range(first, len(mus)):
        mu, ridge, iterations, gap, constant = mus[point], ridges[point], 0, 1e300, 0.0
        for turn in range(MOST_ITERATIONS):
            steps = point > 0 or turn > 0
            if rows is None:
                if steps:
                    squares.advance(s, mu, ridge, tol)
                objective, gap, error, support = squares.assess(s, mu, ridge)
            else:
                if steps:
                    logistic.advance(s, rows, mu, ridge, tol)
                objective, gap, error, support = logistic.assess(s, rows, mu, ridge)
                constant = rows.constant[0]
            iterations += steps
            if gap <= tol:
                break
        if not gap <= tol:
            return point
        for place, figure in enumerate((objective, gap, error, support, float(iterations), constant)):
            figures[point, place] = figure
        for slot in range(s.counts[USED]):
            ids[point, slot] = s.ids[slot]
            xs[point, slot] = s.x[s.ids[slot]] * (s.slot_of[s.ids[slot]] == slot)
    return len(mus)
