"""A whole path in one kernel."""

from typing import Any

from spca_mpi.core.checks import Array
from spca_mpi.regression.direct import logistic, squares
from spca_mpi.regression.direct.kernels import USED, State
from spca_mpi.runtime.jit import kernel

#: Of a point. A lower limit of the user's is kept by the general method.
MOST_ROUNDS = 30
#: Of a point: what `assess` returns, the number of rounds, and the constant that was fitted beside Ã.
FIGURES = 6


@kernel
def walk(
    s: State,
    rows: Any,
    scratch: Array,
    batch: Array,
    mus: Array,
    ridges: Array,
    first: int,
    tol: float,
    figures: Array,
    ids: Array,
    xs: Array,
) -> int:
    """Solve at each μ from the `first` on, and return the point at which that ended.

    For each point, `ids` and `xs` get the slots. `rows` are `logistic.Rows`, or None for least squares.
    """
    for point in range(first, len(mus)):
        mu, ridge, rounds, gap, constant = mus[point], ridges[point], 0, 1e300, 0.0
        for turn in range(MOST_ROUNDS):
            steps = point > 0 or turn > 0
            if rows is None:
                if steps:
                    squares.advance(s, scratch, batch, mu, ridge, tol)
                objective, gap, error, support = squares.assess(s, mu, ridge)
            else:
                if steps:
                    logistic.advance(s, rows, scratch, batch, mu, ridge, tol)
                objective, gap, error, support = logistic.assess(s, rows, mu, ridge)
                constant = rows.constant[0]
            rounds += steps
            if gap <= tol:
                break
        if not gap <= tol:
            return point
        for place, figure in enumerate((objective, gap, error, support, float(rounds), constant)):
            figures[point, place] = figure
        for slot in range(s.counts[USED]):
            ids[point, slot] = s.ids[slot]
            xs[point, slot] = s.x[s.ids[slot]] * (s.slot_of[s.ids[slot]] == slot)
    return len(mus)
