"""Groups on an ill-conditioned Gram matrix G = RᴴR: proximal steps, each found by Newton's method on its dual.

A step from c adds (ε/2)‖y − c‖² to the model, in the metric of G's diagonal D. If a = R(y − x) were known, y would be
the best response at c to the gradient g + Rᴴa, under the curvature εD. So a is the root of a − R(y(a) − x), the
gradient of a convex function, with the Hessian I + RJRᴴ. R has no more rows than A, however many columns the set has,
and groups come and go many at a time. A falling ε makes the steps converge ever faster.
"""

from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.stopwatch import late_import
from spca_mpi.regression.model.penalties.groups import Groups
from spca_mpi.regression.rows import nonzero_rows, product, row_sizes, square

#: ε at first and at least, and the factor by which it falls after a step.
_FIRST_WEIGHT, _LEAST_WEIGHT, _FALL = 0.01, 1e-9, 0.15
#: A step is found when the dual's squared gradient is below this share of its proximal term.
_ACCURACY = 0.1
#: A Newton step is shortened by this factor until it gains that share of its slope, or down to that.
_BACKTRACK, _DECREASE, _SHORTEST = 0.4, 1e-3, 1e-6
#: Columns are dependent where less than this is left of their squared length.
_DEPENDENT = 1e-14


class _Trial(NamedTuple):
    a: Array
    y: Array
    miss: Array  #: the dual's gradient
    dual: float
    primal: float  #: the model at y, less that at x
    proximal: float


def factor_of(G: Array) -> Array:
    """Rᴴ, with as many columns as G has rank."""
    norms = G.diagonal().real
    lengths = np.sqrt(norms + (norms == 0))
    pivoted_cholesky = late_import("scipy.linalg").get_lapack_funcs("pstrf", (G,))
    factor, pivots, rank, _ = pivoted_cholesky(G / np.outer(lengths, lengths), tol=_DEPENDENT)
    return (np.triu(factor[:rank]).T[pivots.argsort()] * lengths[:, None]).conj()


class DualNewton:
    """`columns` is Rᴴ, and x and g are (rows, tasks)."""

    def __init__(self, columns: Array, x: Array, g: Array, penalty: Groups) -> None:
        self.columns, self.x, self.g, self.penalty = columns, x, g, penalty
        self.norms, self.linalg = row_sizes(columns) ** 2, late_import("scipy.linalg")

    def solve(self, floor: float, most_steps: int) -> Array:
        """The best point that so many Newton steps find, or the first within `floor` of optimality."""
        self.centre, self.weight = self.x, _FIRST_WEIGHT
        trial = self._try(np.zeros((self.columns.shape[1], self.x.shape[1]), self.x.dtype))
        best, least = self.x, 0.0
        for _ in range(most_steps):
            better = self._newton_step(trial)
            trial = better or trial
            if trial.primal < least:
                best, least = trial.y, trial.primal
            if not better or square(trial.miss) <= _ACCURACY * trial.proximal:
                if self._violation(trial) <= floor or (not better and self.weight == _LEAST_WEIGHT):
                    break
                self.centre, self.weight = trial.y, max(_FALL * self.weight, _LEAST_WEIGHT)
                trial = self._try(trial.a)
        return best

    def _try(self, a: Array) -> _Trial:
        y = self.penalty.best_response(self.centre, self.g + self.columns @ a, self.weight * self.norms)
        delta = y - self.x
        image = (delta.conj().T @ self.columns).conj().T
        proximal = self.weight * float(self.norms @ row_sizes(y - self.centre) ** 2)
        shared = product(self.g, delta) + self.penalty.change(self.x, y)
        dual = square(a) / 2 - product(a, image) - shared - proximal / 2
        return _Trial(a, y, a - image, dual, shared + square(image) / 2, proximal)

    def _violation(self, trial: _Trial) -> float:
        best = self.penalty.best_response(trial.y, self.g + self.columns @ (trial.a - trial.miss), self.norms)
        return float((row_sizes(best - trial.y) * np.sqrt(self.norms)).max())

    def _newton_step(self, trial: _Trial) -> _Trial | None:
        try:
            step = -self._solve(trial.y, trial.miss)
        except np.linalg.LinAlgError:
            return None
        length, slope = 1.0, product(step, trial.miss)
        while length > _SHORTEST and slope < 0:
            other = self._try(trial.a + length * step)
            if other.dual <= trial.dual + _DECREASE * length * slope:
                return other
            length *= _BACKTRACK
        return None

    def _solve(self, y: Array, side: Array) -> Array:
        """(I + RJRᴴ)⁻¹·side. J is a diagonal that all tasks share, and a term of rank one for each group."""
        rows = nonzero_rows(y)
        if not len(rows):
            return side
        own, columns, is_scalar = self.penalty.at(rows), self.columns[rows], y[:1].nbytes == 8
        units, radial, tangential, ties = own.response_to_gradient(y[rows], self.weight * self.norms[rows])
        scaled, ties = columns * np.sqrt(radial if is_scalar else tangential)[:, None], units * ties[:, None]
        if is_scalar:
            scaled = np.concatenate((scaled, own.grouping.by_group(columns * ties)))
        shared = scaled.conj().T @ scaled
        shared.flat[:: len(shared) + 1] += 1
        factor = self.linalg.cho_factor(shared, check_finite=False)
        plain = self.linalg.cho_solve(factor, side, check_finite=False)
        if is_scalar:
            return plain

        by_group = own.grouping.by_group  # Woodbury's formula, with an unknown for each group
        solved = self.linalg.cho_solve(factor, columns.conj().T, check_finite=False)
        coupling = by_group(by_group(((columns @ solved) * (ties.conj() @ ties.T)).real).T)
        coupling.flat[:: len(coupling) + 1] += 1
        sides = by_group(np.einsum("ij,ij->i", ties.conj(), columns @ plain).real)
        factors = self.linalg.cho_solve(self.linalg.cho_factor(coupling, check_finite=False), sides, check_finite=False)
        return plain - solved @ (ties * factors[own.grouping.places, None])
