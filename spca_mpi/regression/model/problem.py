"""A regression problem spread over ranks: the set-up that all methods share."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.free import FreeColumns
from spca_mpi.regression.model.norms import operator_norms
from spca_mpi.regression.model.offsets import find_offsets
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.concave import KNOTS, USUAL_KNOTS, Concave
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.model.separation import endless_note, endless_terms
from spca_mpi.regression.model.terms.base import Fit, Term
from spca_mpi.regression.model.terms.smooth import LossFit, Smooth
from spca_mpi.regression.model.terms.squares import Squares
from spca_mpi.regression.rows import as_matrix

#: With unpenalised columns, a misfit below this share of ‖b‖² is rounding.
_ROUNDING = 1e-26
#: Sums of squares must lie between these.
_LEAST_SQUARE, _MOST_SQUARE = 1e-280, 1e300
#: A group's norm squares the objective, the gradient and x once more, and the penalty weights too.
_WIDEST_IN_GROUPS, _HEAVIEST_IN_GROUPS = 1e150, 1e100
_RESCALE = "rescale the data, whose squares are outside the range of float64"


class Problem:
    """min f(Ãx − b̃) + g(x), where Ã is A with weighted rows, centred for an intercept. Building one is collective.

    Attributes
    ----------
    term
        f.
    first
        f at x = 0.
    norms, correlation
        This rank's squared column norms, and its block of −Ãᴴ∇f at x = 0, which is Ãᴴb̃ for least squares.
    free
        The unpenalised columns of least squares. Any other `term` fits them out by itself.
    l1_weights, l2_weights
        This rank's u and v of `Penalty`.
    mu_max
        The smallest μ at which every penalised entry is zero.
    longest_reach
        The largest of `reaches` over all ranks.
    endless
        If unpenalised terms can lower the loss without end, a note that says so; else None.
    start
        This rank's block of the solution at that μ.
    excludes_zero
        Whether the bounds of some column do. Its nearest bound then takes the place of zero.
    """

    norms: Array
    correlation: Array
    free: FreeColumns | None

    def __init__(self, job: Job, data: Data, model: Model, for_sweeps: bool, fraction: float = 1.0) -> None:
        """A fold has only a `fraction` of the rows' weight, and its μ is so much smaller."""
        self.job, self.model, self.data, self.band = job, model, data, data.band
        self.fraction, self.has_intercept = fraction, bool(model.intercept) and not data.loss.couples_rows
        with self.band.setting_up():
            self._set_up(for_sweeps)

    def _set_up(self, for_sweeps: bool) -> None:
        data, model, group, weights = self.data, self.model, self.job.group, self.data.sample_weight
        self.total_weight = data.height if weights is None else self.band.total(weights.sum())
        with group.together(), np.errstate(all="ignore"):
            data.loss.check(data.b, weights, model.intercept, self.band)
            self._set_term(None)
            self._survey(data, for_sweeps)
            self._require_scales()
        self._require_usable_units()

        self.weighted = model.standardize or data.penalty_weight is not None
        self.l1_weights, self.l2_weights = model.penalty_factors(self.norms, self.total_weight, data.penalty_weight)
        self.start, self.free = data.form.feasible(np.zeros(data.x_shape, self.b.dtype)), None
        self.excludes_zero = data.form.bounds is not None and bool(group.spans(float(self.start.any()))[0].high)
        self._fitted_out: FreeColumns | None = None
        self.endless: str | None = None
        if data.penalty_weight is not None:
            self._find_free_columns()
        gradient = self._gradient_at_start()
        ratios = data.penalty(self.l1_weights, self.l2_weights, data.form).dual_norms(gradient)
        largest = np.array([ratios.max(initial=0.0), self.reaches().max(initial=0.0) if data.is_lasso else 0.0])
        self.mu_max, self.longest_reach = group.allreduce("setup", largest, "max").tolist()

    def held_penalties(self, wire: Wire) -> Callable[[float], Penalty]:
        """The penalty on the held columns, as a function of μ. Collective."""
        model, form = self.model, self.data.form
        count = (self.job.layout.total if wire.decides else 0) if wire.centred else self.block.width
        l1_weights = l2_weights = np.broadcast_to(1.0, count)
        if self.weighted:
            l1_weights, l2_weights = (wire.gather("setup", part) for part in (self.l1_weights, self.l2_weights))
        if (own := form.grouping) and wire.centred:
            held = Grouping(wire.gather("setup", own.labels), wire.gather("setup", own.radii), own.share)
            form = form._replace(grouping=held)
        if form.bounds is not None:
            form = form._replace(bounds=wire.gather("setup", form.bounds))
        knots = self._held_knots(wire) if form.concave else None

        def at(mu: float) -> Penalty:
            ridge = model.ridge_at(mu)
            l2 = ridge * l2_weights if ridge else np.zeros(count)  # untouched zeros take no memory
            convex = self.data.penalty(mu * l1_weights, l2, form)
            if not knots:
                return convex
            start, end = knots(mu)
            return Concave(convex.l1, l2, form, convex, start, end, self._pull)

        return at

    def _held_knots(self, wire: Wire) -> Callable[[float], list[Array]]:
        """Those of a concave penalty, as a function of μ. Collective."""
        model = self.model
        if model.concavity is None:
            curvatures = self.first.metric(self.norms)
            units = wire.gather("setup", self.l1_weights / np.where(curvatures > 0, curvatures, 1.0))
            return lambda mu: [knot * mu * units for knot in USUAL_KNOTS[model.penalty]]
        units, concavity = wire.gather("setup", self.variances(self.norms) ** -0.5), model.concavity
        return lambda mu: [knot * units for knot in KNOTS[model.penalty](mu / self.fraction, concavity)]

    def variances(self, norms: Array) -> Array:
        return self.model.variances(norms, self.total_weight)

    def reaches(self) -> Array:
        """‖a_k‖·‖b‖/u_k for this rank's penalised columns: the μ beyond which each would surely be zero."""
        lengths = np.sqrt(self.norms) * self._length_of_b
        return lengths / np.where(self.l1_weights > 0, self.l1_weights, np.inf) if self.weighted else lengths

    def completed(self, x_local: Array, fit: Fit, wire: Wire, step: str) -> tuple[Array, Any]:
        """This rank's block of x with what the term has fitted out, and the constant beside Ã. Collective."""
        if isinstance(self.term, Squares):
            return x_local, self.term.mean
        assert isinstance(self.term, Smooth)
        fitted, constants = self.term.coefficients(fit), int(self.has_intercept)
        fitted = wire.broadcast(step, fitted) if fitted.size else fitted
        if free := self._fitted_out:
            x_local = x_local.copy()
            x_local[free.mine] = self.data.loss.centred(x_local[free.mine] + fitted[constants:][free.my_share])
        return x_local, fitted[0] if constants else 0.0

    def intercept(self, x_local: Array, constant: Any, step: str) -> Any:
        """The intercept that goes with a completed x: a number, or an array with one for each task. Collective."""
        shift = np.zeros(self.data.tasks, self.b.dtype)
        if self.has_intercept:
            assert self.block.means is not None
            shift[:] = (self._offsets + self.block.means) @ x_local
            shift = self.data.loss.centred(constant - self.job.group.allreduce(step, shift))
        return shift if self.b.ndim == 2 else shift.item() if self.has_intercept else 0.0

    def intercepts(self, columns: Array, xs: Array, constants: Array) -> Array:
        """In one process, for solutions that are the rows of `xs` on these columns. Squares need no `constants`."""
        if self.block.means is None:
            return np.zeros(len(xs))
        levels = self.term.mean if isinstance(self.term, Squares) else constants
        return levels - xs @ (self._offsets + self.block.means)[columns]

    def unweighted(self) -> Block:
        """A, centred as Ã is."""
        plain = copy.copy(self.block)
        plain.root_weights = None
        return plain

    def free_columns(self, marks: Array) -> FreeColumns | None:
        """These columns of all ranks, ready to be fitted without a penalty. Collective."""
        means = 0.0 if self.block.means is None else np.abs(self._offsets + self.block.means)
        offsets = means * np.sqrt(self.total_weight / np.where(self.norms > 0, self.norms, np.inf))
        return FreeColumns.find(self.job, self.block, marks, offsets, self.data.form, self.b.dtype)

    def smooth_term(self, free: FreeColumns | None) -> Smooth:
        data = self.data
        return Smooth(data.loss, data.b, data.offset, data.sample_weight, self.has_intercept, free, self.band)

    def note_if_endless(self, fit: LossFit, free: FreeColumns) -> str | None:
        """At a fit with these columns fitted out. Collective. The intercept alone cannot be: the loss has checked."""
        group, marks = self.job.group, None
        if group.is_root:
            constant = [np.sqrt(self.total_weight)] if self.has_intercept else []
            marks = endless_terms(fit, np.append(constant, free.lengths))[len(constant) :]
        if not group.agree(marks is not None and bool(marks.any())):
            return None
        numbers = group.collect("setup", self.data.order.numbers[free.mine])
        return group.tell(None if marks is None else endless_note(np.sort(numbers[marks]), self.data.loss))

    def _set_term(self, free: FreeColumns | None) -> None:
        data = self.data
        self.term: Term
        if data.loss.quadratic:
            self.term = Squares(data.b, data.sample_weight, self.has_intercept, self.band)
        else:
            self.term = self.smooth_term(free)
        self.b = self.term.b
        self._length_of_b = math.sqrt(self.band.square(self.b))
        self.first = self.term.at(-self.b)
        self._pull = math.sqrt(self.band.square(self.first.gradient)) if data.form.concave else math.nan

    def _find_free_columns(self) -> None:
        free = self.free_columns(self.l1_weights == 0)
        if free and self.data.loss.quadratic:
            self.free, self.term.rounding = free, _ROUNDING * self._length_of_b**2
        elif free:
            if free.are_bounded:
                constraint = "positive" if self.model.positive else "a bound"
                raise InputError(
                    f"with the {self.data.loss.name} loss, {constraint} needs a penalty on every column that it "
                    "applies to: give the unpenalised ones a lower of -inf and an upper of inf, or a small penalty"
                )
            with self.job.group.together(), np.errstate(all="ignore"):
                self._set_term(free)
            self._fitted_out = free
            self.correlation = -self.block.rmatvec(self.first.gradient)
            assert isinstance(self.first, LossFit)
            self.endless = self.note_if_endless(self.first, free)

    def _gradient_at_start(self) -> Array:
        """It also gives `start` the best fit of the `free` columns. Collective."""
        gradient, r = -self.correlation, -self.b
        x_free = np.zeros((self.free.count if self.free else 0, *self.b.shape[1:]))
        if self.excludes_zero:
            r = r + self.job.group.allreduce("setup", self.block.matvec(self.start))
            with np.errstate(all="ignore"):
                gradient = self.block.rmatvec(self.term.at(r).gradient)
        if free := self.free:
            if self.excludes_zero:
                x_free = self.job.group.announce(self.job.group.collect("setup", self.start[free.mine]))
            change = free.refit(x_free, r)
            self.start[free.mine] += change[free.my_share]
            gradient += self.block.rmatvec(free.basis @ change)
        return gradient

    def _measure(self, for_sweeps: bool) -> None:
        """The norms and the correlation: in one pass, if there is one task."""
        descent = -self.first.gradient
        if self.data.is_operator:
            exact = self.model.standardize
            self.norms = operator_norms(self.job, self.block, as_matrix(descent)[:, 0], self.data.column_norms, exact)
        else:
            first = descent if descent.ndim == 1 else descent[:, 0].copy()
            self.norms, self.correlation = self.block.survey(first, for_sweeps and descent.ndim == 1)
        if self.data.is_operator or descent.ndim == 2:
            self.correlation = self.block.rmatvec(descent)

    def _survey(self, data: Data, for_sweeps: bool) -> None:
        weights, is_centred = data.sample_weight, self.model.intercept or data.loss.couples_rows
        self.block, self._offsets = data.block.view(weights, is_centred), np.zeros(1)
        self._measure(for_sweeps)
        self._require_finite()
        if not is_centred:
            return
        if data.is_operator:
            constant = self.norms < self.block.rounding_of_constants()
        else:
            constant, offsets = find_offsets(self.block, self.norms, weights)
            if offsets.any() and (shifted := data.block.shifted(offsets)):
                shifted.employ(data.block.team)
                self.block, self._offsets = shifted.view(weights, True), offsets
                self._measure(for_sweeps)
        self.norms[constant] = self.correlation[constant] = 0

    def _require_finite(self) -> None:
        if not np.isfinite(self.norms).all():
            column = np.flatnonzero(~np.isfinite(self.norms))[:1]
            good = np.isfinite(self.block.stored_columns(column)[0])
            where = f"column {self.data.order.numbers[column[0]]} (counting from 0)"
            row, _ = self.band.extremes(self.band.first + np.flatnonzero(~good).astype(float))
            if row == np.inf:
                raise InputError(f"A is too large in {where}: {_RESCALE}")
            raise InputError(f"A holds NaN or infinity in row {int(row)}, {where}")
        if not _LEAST_SQUARE**0.5 < self._length_of_b < _MOST_SQUARE**0.5 and self.band.any(self.b.any()):
            raise InputError(f"b is too large or too small: {_RESCALE}")

    def _require_scales(self) -> None:
        """Standardising must not take a column whose squares underflow for a column of zeros."""
        if not self.model.standardize:
            return
        lost = self.data.order.numbers[(self.norms == 0) & as_matrix(self.correlation).any(axis=1)]
        if len(lost):
            raise InputError(f"A is too small in column {lost[0]} (counting from 0): {_RESCALE}")

    def _require_usable_units(self) -> None:
        """Of the whole of A: one rank's columns may well be negligible. Collective."""
        heaviest = 1.0 if self.data.penalty_weight is None else self.data.penalty_weight.max(initial=0.0)
        own = (self.correlation.any(), self.norms.max(initial=0.0), heaviest)
        gradients, norms, factors = self.job.group.spans(*map(float, own))
        if gradients.high and norms.high < _LEAST_SQUARE:
            raise InputError(f"A is too small: {_RESCALE}")
        if self.data.form.grouping and factors.high > _HEAVIEST_IN_GROUPS:
            raise InputError(f"a penalty_weight of {factors.high:g} overflows with groups or tasks: make it infinite")
        objective = abs(self.first.value)
        if self.data.form.grouping and gradients.high and objective > self.term.rounding:
            gradient = math.sqrt(norms.high) * math.sqrt(self.band.square(self.first.gradient))
            sizes = (objective, gradient, objective / (gradient or math.inf))  # the last is that of x
            if not all(1 / _WIDEST_IN_GROUPS < size < _WIDEST_IN_GROUPS for size in sizes):
                raise InputError("A or b is too large or too small for groups or several tasks: rescale the data")
