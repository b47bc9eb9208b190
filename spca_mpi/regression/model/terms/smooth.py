"""Any other loss, with the intercept and the unpenalised columns fitted out:

    f(r) = min over c of Σ w_i ℓ((r + Bc)_i/√w_i + offset_i, b_i),        r = Ãx,

where B spans √w and those columns. This f is as smooth and convex as ℓ, and its gradient is orthogonal to B, as a dual
point must be. So the methods never see an intercept. A few Newton steps find c, from where the last fit predicts it.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.steps import SmoothLine
from spca_mpi.regression.model.free import FreeColumns
from spca_mpi.regression.model.losses.base import Coupling, Loss
from spca_mpi.regression.model.terms.base import Fit, Term
from spca_mpi.regression.rows import as_matrix, by_row, square

#: c is found when so little of the gradient lies in the span of B, or when Newton's step would gain so little of f.
_BALANCED, _NO_GAIN = 1e-11, 1e-15
_MOST_STEPS = 100
#: The share of the cautious curvature that keeps the system for c regular, and that a best response gets.
_LEAST_DAMPING, _METRIC_DAMPING = 1e-10, 0.01
#: Directions of B that are shorter than this, beside the longest, are dependent.
_DEPENDENT = 1e-12
#: Below this share of f, a change is taken from the slopes, since the values would cancel.
_CANCELS = 1e-9
#: A warm start may have so many times the loss of x = 0.
_WORST_START = 10.0
#: The most entries of c that are one system, which every rank decomposes at each step.
_MOST_COUPLED = 2048
#: A direction of B with less curvature than this is flat.
_FLAT = 1e-7
GIVE_A_PENALTY = "give them a penalty"


class Smooth(Term):
    """`free` are the unpenalised columns of Ã."""

    def __init__(
        self,
        loss: Loss,
        b: Array,
        offset: Array | None,
        weights: Array | None,
        intercept: bool,
        free: FreeColumns | None,
        band: Band,
    ) -> None:
        self.loss, self.targets, self.offset, self.band = loss.on_rows(b, weights), b, offset, band
        self.b = np.zeros(b.shape)
        self._weights = None if weights is None else by_row(weights, b)
        self._roots = None if self._weights is None else np.sqrt(self._weights)
        self._inverse_roots = None if self._roots is None else (self._roots > 0) / (self._roots + (self._roots == 0))

        weights = np.ones(len(b)) if weights is None else weights
        ones = np.sqrt(weights)[:, None]
        columns = np.hstack([ones[:, : int(intercept)], ones[:, :0] if free is None else free.basis])
        self.basis, self.to_columns = _orthonormal(columns, band, max(_DEPENDENT, free.dependent if free else 0))
        if loss.couples_tasks and len(self.basis) * b.shape[1] > _MOST_COUPLED:
            raise InputError(
                f"{len(self.basis):,} unpenalised terms for each of {b.shape[1]:,} classes are over "
                f"{_MOST_COUPLED:,} together, too many to fit at once: {GIVE_A_PENALTY}"
            )
        self._count = self.total(np.ones(b.shape))
        self.level = np.zeros((len(self.basis), *b.shape[1:]))  #: where the search for c starts
        if intercept:
            offsets = np.broadcast_to(0.0 if offset is None else offset, b.shape)
            levels = self._levels(as_matrix(offsets), weights)
            self.level = (band.sum(self.basis @ ones) * levels).reshape(self.level.shape)
        self._last: LossFit | None = None
        self._check_start()

    def at(self, r: Array) -> "LossFit":
        if not len(self.basis):
            return LossFit(self, r, self.level)
        self._last = self._balanced(r)
        return self._last

    def usable_share(self, r: Array) -> float:
        """Far out a loss overflows, or has no curvature to go by. So a start is halved while far worse than 0."""
        with np.errstate(all="ignore"):
            bound, share = _WORST_START * abs(self.at(self.b).value), 1.0
            while share and not self.at(share * r).value <= bound:
                share /= 2
        return share

    def coefficients(self, fit: Fit) -> Array:
        """A row for the constant if there is an intercept, and then one for each unpenalised column."""
        return self.loss.centred(self.to_columns @ (fit.c if isinstance(fit, LossFit) else self.level))

    def deviances(self, image: Array, constant: Any, rows: Array) -> Array:
        z = np.zeros(self.b.shape)
        z[rows] = image + constant
        values = self.loss.values(z if self.offset is None else z + self.offset, self.targets)[rows]
        return 2 * values

    def predictor(self, r: Array) -> Array:
        """z, for r + Bc. A row without weight gets 0."""
        z = self.unweighted(r)
        if self.offset is None:
            return z
        return z + (self.offset if self._weights is None else self.offset * (self._weights > 0))

    def unweighted(self, r: Array) -> Array:
        return r if self._inverse_roots is None else r * self._inverse_roots

    def weighted(self, slopes: Array) -> Array:
        return slopes if self._roots is None else slopes * self._roots

    def total(self, values: Array) -> float:
        return self.band.total((values if self._weights is None else values * self._weights).sum())

    def mean(self, values: Array) -> float:
        return self.total(values) / self._count

    def _levels(self, offsets: Array, weights: Array) -> Array:
        """About each task's best intercept. That of several bands is the mean of those that have one."""
        levels, tasks = np.full(offsets.shape[1], np.nan), zip(as_matrix(self.targets).T, offsets.T, strict=True)
        if weights.any():
            levels = np.array([self.loss.level(*task, weights) for task in tasks])
        if not self.band.is_split:
            return levels
        shares = weights.sum() * np.isfinite(levels)
        sums, totals = self.band.sum(np.array([shares * np.where(shares > 0, levels, 0), shares]))
        return sums / np.where(totals > 0, totals, 1)

    def _predicted(self, r: Array) -> "LossFit":
        last = self._last
        fit = LossFit(self, r, last.c - last.refit_for(r - last.r) if last else self.level)
        if last and not fit.imbalance <= last.length:  # the prediction may have been wild
            fit = min((LossFit(self, r, c) for c in (last.c, self.level)), key=lambda other: other.imbalance)
        return fit

    def _balanced(self, r: Array) -> "LossFit":
        """The fit whose gradient is orthogonal to B."""
        fit = self._predicted(r)
        for _ in range(_MOST_STEPS):
            if fit.imbalance <= _BALANCED * fit.length:
                return fit
            step = -fit.solve(fit.gradient)
            whole = LossFit(self, fit.r, fit.c + step)
            if not whole.imbalance < fit.imbalance / 2:
                move = self.basis.T @ step
                slope = self.band.product(fit.gradient, move)
                if -slope <= _NO_GAIN * abs(fit.value):
                    return fit
                gamma = _LossLine(fit, move, slope, 0.0).minimiser()
                if not gamma:
                    break
                whole = LossFit(self, fit.r, fit.c + gamma * step)
            fit = whole
        fit.certifiable = False
        return fit

    def _check_start(self) -> None:
        fit, rounding = self.at(self.b), self.total(self.loss.rounding(self.targets))
        if not math.isfinite(fit.value + fit.length**2):
            raise InputError(f"the {self.loss.name} loss overflows at x = 0: rescale b, or lower the offset")
        if abs(fit.value) <= rounding and not self.loss.classes:
            self.rounding = rounding
        elif not fit.certifiable:
            cause = "separate the classes" if self.loss.classes else "lower the loss without end"
            raise InputError(f"there is no best fit, because the unpenalised terms {cause}: {GIVE_A_PENALTY}")


class LossFit(Fit):
    """The loss at r + Bc."""

    certifiable = True  #: whether the gradient is orthogonal to B

    def __init__(self, term: Smooth, r: Array, c: Array) -> None:
        self.term, self.r, self.c = term, r, c
        self.z = term.predictor(r + np.dot(term.basis.T, c) if len(c) else r)
        self.slopes = term.loss.slopes(self.z, term.targets)
        self.gradient = term.weighted(self.slopes)
        sums = term.band.sum(np.append(term.basis @ self.gradient, square(self.gradient)))
        imbalance, self.length = math.sqrt(square(sums[:-1])), np.sqrt(sums[-1])  #: the last is the gradient's
        self.imbalance = math.inf if math.isnan(imbalance) else imbalance

    @cached_property
    def value(self) -> float:  # type: ignore[override]
        return self.term.total(self.term.loss.values_with(self.z, self.term.targets, self.slopes))

    def slack(self, s: float) -> float:
        if not self.certifiable:
            return math.inf
        return self.term.total(self.term.loss.slack(self.z, self.term.targets, self.slopes, s)) if s < 1 else 0.0

    def line(self, q: Array, slope: float, curvature: float) -> SmoothLine:
        """c moves along as the curvature here predicts, which bounds f from above."""
        return _LossLine(self, self.fitted_out(q), slope, curvature)

    def metric(self, norms: Array) -> Array:
        return norms * (self.term.mean(self.curvatures(_METRIC_DAMPING)) or 1.0)

    def secant(self, before: Fit, gamma: float, q: Array) -> float:
        return max(gamma * self.term.band.product(q, self.gradient - before.gradient), 0.0)

    def curvatures(self, damping: float) -> Array:
        """ℓ″, raised by this share of the way to the cautious curvature."""
        loss, at = self.term.loss, (self.z, self.term.targets, self.slopes)
        true = loss.curvatures(*at)
        return true + damping * np.maximum(loss.cautious(*at) - true, 0)

    def fitted_out(self, q: Array) -> Array:
        return q - np.dot(self.term.basis.T, self.refit_for(q)) if len(self.c) else q

    def hessian(self, curvatures: Array) -> Callable[[Array], Array]:
        """The product with f's Hessian, under these curvatures of the rows."""
        if not len(self.c):
            return partial(self._times_hessian, curvatures=curvatures)
        inverse = self._inverse(curvatures)

        def times(q: Array) -> Array:
            bent = self._times_hessian(q, curvatures)
            bent -= self._times_hessian(np.dot(self.term.basis.T, self.solve(bent, inverse)), curvatures)
            return bent

        return times

    def refit_for(self, q: Array) -> Array:
        """By how much c falls if r grows by a small q."""
        return self.solve(self._times_hessian(q, self._system[0]))

    def solve(self, vector: Array, inverse: Array | None = None) -> Array:
        """(BᵀHB)⁻¹Bᵀ·vector, with H the Hessian; or with this `inverse` for another."""
        sides, inverse = self.term.band.sum(self.term.basis @ vector), self._system[1] if inverse is None else inverse
        if self.coupling:
            return (inverse @ sides.ravel()).reshape(self.c.shape)
        return (inverse @ as_matrix(sides).T[:, :, None])[:, :, 0].T.reshape(self.c.shape)

    def flat_move(self) -> Array:
        """With a coupling: the part of c's way from its start along which the loss has no curvature here."""
        values, vectors = np.linalg.eigh(self._coupled_system(self.curvatures(0.0)))
        flat = vectors[:, values < _FLAT]
        return self.term.loss.centred((flat @ (flat.T @ (self.c - self.term.level).ravel())).reshape(self.c.shape))

    @cached_property
    def coupling(self) -> Coupling | None:
        return self.term.loss.coupling(self.z, self.term.targets, self.slopes)

    def _times_hessian(self, q: Array, curvatures: Array) -> Array:
        bent = curvatures * q
        if self.coupling:
            bent += self.coupling(q)
        return bent

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        """The curvatures, and their `_inverse`."""
        curvatures = self.curvatures(_LEAST_DAMPING)
        return curvatures, self._inverse(curvatures)

    @cached_property
    def _coupled_basis(self) -> Array:
        assert self.coupling
        return self.coupling.between(self.term.basis)

    def _inverse(self, curvatures: Array) -> Array:
        """Of BᵀHB: one for each task, unless the loss has a coupling."""
        if self.coupling:
            return np.linalg.pinv(self._coupled_system(curvatures), rtol=_DEPENDENT, hermitian=True)
        matrices = self.term.band.sum(self._own_systems(curvatures))
        if len(self.c) == 1:
            return 1 / (matrices + 1e-300)
        return np.linalg.pinv(np.nan_to_num(matrices), rtol=1e-15, hermitian=True)

    def _own_systems(self, curvatures: Array) -> Array:
        """Each task's BᵀHB on this rank's rows, without any coupling."""
        return np.array([(self.term.basis * task) @ self.term.basis.T for task in as_matrix(curvatures).T])

    def _coupled_system(self, curvatures: Array) -> Array:
        """BᵀHB for all of c."""
        matrices = self._own_systems(curvatures)
        diagonal = np.einsum("sij,st->isjt", matrices, np.eye(len(matrices))).reshape(self.c.size, -1)
        return np.nan_to_num(self.term.band.sum(diagonal + self._coupled_basis))


class _LossLine(SmoothLine):
    """f along a move of r + Bc, on top of a slope and a curvature. Each point of it costs O(N)."""

    def __init__(self, fit: LossFit, move: Array, slope: float, curvature: float) -> None:
        term, loss, b = fit.term, fit.term.loss, fit.term.targets
        product = term.band.product
        step, changes = term.unweighted(move), dict[float, float]()

        def derivative(gamma: float) -> float:
            bend = product(move, term.weighted(loss.slopes(fit.z + gamma * step, b) - fit.slopes))
            return slope + gamma * curvature + bend

        def change(gamma: float) -> float:
            if gamma not in changes:
                if abs(gamma * slope) < _CANCELS * abs(fit.value):
                    changes[gamma] = gamma * (slope + 4 * derivative(gamma / 2) + derivative(gamma)) / 6
                else:
                    rise = term.total(loss.values(fit.z + gamma * step, b)) - fit.value
                    changes[gamma] = rise + gamma * (slope - product(fit.gradient, move) + gamma * curvature / 2)
            return changes[gamma]

        super().__init__(slope, change, derivative)


def _orthonormal(columns: Array, band: Band, dependent: float) -> tuple[Array, Array]:
    """Orthonormal rows with the span of the `columns`, and the matrix that turns their factors into the columns'."""
    lengths = band.lengths(columns)
    if len(lengths) < 2:
        return (columns / lengths).T, np.diag(1 / lengths)
    left, values, right = band.svd(columns / lengths)
    kept = values > dependent * values[0]
    return np.ascontiguousarray(left[:, kept].T), right[kept].T / values[kept] / lengths[:, None]
