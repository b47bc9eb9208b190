"""The penalty Σ l1_k |x_kt| + (1/2) Σ l2_k x_kt² on each entry of a real vector or matrix, within bounds.

Its conjugate is finite towards a bound. So an entry that has reached its bound adds that conjugate to the gap, and
does not scale the dual point. Any other entry is certified as if that bound were not there.
"""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.kernels.gap import Sums
from spca_mpi.regression.model.penalties.base import UNBOUNDED, Form, Penalty
from spca_mpi.regression.rows import as_matrix, by_row, nonzero_rows, product, square
from spca_mpi.runtime.jit import kernel


class Entrywise(Penalty):
    __slots__ = ()

    @classmethod
    def takes(cls, form: Form) -> bool:
        return form.bounds is not None or form.by_entry

    def prox(self, z: Array, curvature: Array) -> Array:
        l1 = by_row(self.l1, z)
        shrunk = z - np.clip(z, -l1, l1)
        shrunk /= by_row(np.where(curvature > 0, curvature, np.inf), z)
        return self.form.feasible(shrunk)

    def dual_norms(self, gradient: Array, errors: Array | None = None) -> Array:
        """Where zero is outside the bounds, the nearest point stands in for it."""
        lower, upper = self.form.limits()
        rest, (rises, falls) = np.clip(0.0, lower, upper), np.empty((2, len(gradient)))
        _pulls(as_matrix(gradient), rises, falls)
        sizes = np.maximum(rises * (upper > rest), falls * (lower < rest))
        return (sizes if errors is None else sizes + errors) / np.where(self.l1 > 0, self.l1, np.inf)

    def along(self, x: Array, target: Array) -> tuple[float, float]:
        delta, ridge = target - x, by_row(self.l2, x)
        rise = (self.l1 @ (np.abs(target) - np.abs(x))).sum()
        return float(rise) + product(ridge * x, delta), product(ridge * delta, delta)

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        moving = ~self._rests(best)
        rows = vectors[moving.ravel()]
        return (rows.T / np.broadcast_to(by_row(curvature + self.l2, best), best.shape)[moving]) @ rows

    def settled(self, x: Array, best: Array) -> Array:
        return np.where(self._rests(best), best, self.form.feasible(x))

    def tally(self, x: Array, gradient: Array, norms: Array) -> Sums:
        rows = (self.in_use(x) | (self.dual_norms(gradient) > 1) | (self.l1 == 0)).nonzero()[0]
        return self.at(rows)._tally(as_matrix(x[rows]), as_matrix(gradient[rows]), norms[rows])

    def _tally(self, x: Array, g: Array, norms: Array) -> Sums:
        l1, l2, best = self.l1[:, None], self.l2[:, None], self.best_response(x, g, norms)
        lower, upper = self._limits(x)
        limit, rest = np.where(g < 0, upper, lower), self.form.feasible(np.zeros(x.shape))
        is_held = (best == limit) | ((l1 + l2 == 0) & np.isfinite(limit))
        violates = np.abs(g) > l1

        def conjugate(y: Array) -> Array:
            """If y is where it is attained."""
            return -g * y - l1 * np.abs(y) - l2 * y**2 / 2

        reply = np.where(l2 > 0, self.prox(-g, self.l2), np.where(is_held & violates, limit, rest))
        ratios = np.where(l1 > 0, np.abs(g) / (l1 + (l1 == 0)), UNBOUNDED * (l2 > 0) * violates)
        return Sums(
            ratio=float(ratios[~is_held].max(initial=0.0)),
            penalty=self.change(np.zeros(x.shape), x),
            product=product(g, x) + conjugate(np.where(is_held, reply, rest)).sum(),
            conjugate=(conjugate(reply) - conjugate(rest))[~is_held].sum(),
            error=square(x - self.prox(x - g - l2 * x, np.ones(len(x)))),
            support=len(nonzero_rows(x)),
            loose=int(np.count_nonzero(self.settled(x, best) != x)),
        )

    def _limits(self, like: Array) -> list[Any]:
        return [by_row(limit, like) if np.ndim(limit) else limit for limit in self.form.limits()]

    def _rests(self, y: Array) -> Array:
        """Marks on the entries at zero or at a bound."""
        lower, upper = self._limits(y)
        return (y == 0) | (y == lower) | (y == upper)


@kernel
def _pulls(gradient: Array, rises: Array, falls: Array) -> None:
    """The strongest in each row, in either direction."""
    for row in range(len(gradient)):
        least = greatest = 0.0
        for task in range(gradient.shape[1]):
            least, greatest = min(least, gradient[row, task]), max(greatest, gradient[row, task])
        rises[row], falls[row] = -least, greatest
