"""A LASSO problem spread over ranks: the model, and the set-up that all methods share."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.comm.wire import Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.free import FreeColumns
from spca_mpi.regression.model.norms import operator_norms
from spca_mpi.regression.model.offsets import find_offsets


@dataclass(frozen=True)
class Model:
    """The switches and scalars that shape the objective, apart from μ."""

    intercept: bool = False
    standardize: bool = False
    positive: bool = False
    ridge: float = 0.0
    l1_ratio: float = 1.0

    def check(self) -> None:
        checks.number("ridge", self.ridge, zero=True)
        checks.number("l1_ratio", self.l1_ratio, most=1)
        if self.ridge and self.l1_ratio != 1:
            raise InputError("give ridge or l1_ratio, not both")

    def ridge_at(self, mu: float) -> float:
        return float(self.ridge + mu * (1 - self.l1_ratio) / self.l1_ratio)


class Problem:
    """min ½‖Ãx − b̃‖² + g(x), with the weights and the intercept folded into Ã and b̃. Building one is collective.

    Attributes
    ----------
    norms, correlation
        This rank's squared column norms, and its block of Ãᴴb̃.
    l1_weights, l2_weights
        This rank's u and v of `Penalty`.
    mu_max
        The smallest μ at which every penalised entry is zero.
    longest_reach
        The largest of `reaches` over all ranks.
    start
        This rank's block of the solution at that μ.
    """

    def __init__(self, job: Job, data: Data, model: Model, for_sweeps: bool) -> None:
        self.job, self.model = job, model
        group, weights, b = job.group, data.sample_weight, data.b
        if model.positive and b.dtype.kind == "c":
            raise InputError("non-negativity needs real data")
        self.total_weight = len(b) if weights is None else float(weights.sum())
        self.b_mean, centred = 0.0, b
        if model.intercept:  # from one of its entries, so that an offset costs no digits and a constant leaves zero
            entry = b[0 if weights is None else weights.argmax()]
            rest = np.average(b - entry, weights=weights)
            self.b_mean, centred = entry + rest, (b - entry) - rest
        self.centred_b = centred
        self.b = centred if weights is None else centred * np.sqrt(weights)
        with group.together(), np.errstate(all="ignore"):
            self._survey(data, for_sweeps)
        block = self.block

        self.weighted = model.standardize or data.penalty_weight is not None
        self.l1_weights = self.l2_weights = np.broadcast_to(1.0, block.width)
        if data.penalty_weight is not None:  # a column of zeros stays at zero, penalised or not
            self.l1_weights = self.l2_weights = np.where(self.norms > 0, data.penalty_weight, 1.0)
        if model.standardize:
            variances = self.variances(self.norms)
            self.l1_weights, self.l2_weights = (self.l1_weights * np.sqrt(variances), self.l2_weights * variances)

        self.start, gradient = np.zeros(block.width, self.b.dtype), -self.correlation
        self.free = None
        if data.penalty_weight is not None:
            self.free = FreeColumns.find(job, block, self.l1_weights == 0, model.positive, self.b.dtype)
        if self.free:
            fit = self.free.refit(np.zeros(self.free.count), -self.b)
            self.start[self.free.mine] = fit[self.free.my_share]
            gradient += self.free.cross @ fit
        pull = -gradient if model.positive else np.abs(gradient)
        if self.weighted:
            pull = pull[self.l1_weights > 0] / self.l1_weights[self.l1_weights > 0]
        largest = np.array([pull.max(initial=0.0), self.reaches().max(initial=0.0)])
        self.mu_max, self.longest_reach = group.allreduce("setup", largest, "max").tolist()

    def variances(self, norms: Array) -> Array:
        """The squares of the scales that standardising divides columns of these norms by; ones without it."""
        return np.where((norms > 0) & bool(self.model.standardize), norms / self.total_weight, 1.0)

    def reaches(self) -> Array:
        """‖a_k‖·‖b‖/u_k for this rank's penalised columns: the μ beyond which each would surely be zero."""
        lengths = np.sqrt(self.norms) * np.linalg.norm(self.b)
        return lengths / np.where(self.l1_weights > 0, self.l1_weights, np.inf) if self.weighted else lengths

    def misfits(self, x_local: Array, rows: Array, wire: Wire) -> Array:
        """Ax + c − b on some rows, whatever their weights; held. Collective."""
        plain = copy.copy(self.block)
        plain.root_weights = None
        return wire.sum("point", plain.matvec(x_local)[rows]) - self.centred_b[rows]

    def intercept(self, x_local: Array, step: str = "result") -> Any:
        """The intercept that goes with x. Collective."""
        if self.block.means is None:
            return 0.0
        offset = self.job.group.allreduce(step, np.array([(self._offsets + self.block.means) @ x_local], self.b.dtype))
        return (self.b_mean - offset[0]).item()

    def _survey(self, data: Data, for_sweeps: bool) -> None:
        weights, intercept = data.sample_weight, self.model.intercept
        self.block, self._offsets = data.block.view(weights, intercept), np.zeros(1)
        if data.is_operator:
            self.norms = operator_norms(self.job, self.block, self.b, data.column_norms, exact=self.model.standardize)
            self.correlation = self.block.rmatvec(self.b)
        else:
            self.norms, self.correlation = self.block.survey(self.b, for_sweeps)
        self._require_finite()
        if not intercept:
            return
        if data.is_operator:
            constant = self.norms <= self.block.rounding_of_constants()
        else:
            constant, offsets = find_offsets(self.block, self.norms, weights)
            if offsets.any() and (shifted := data.block.shifted(offsets)):
                shifted.team = data.block.team
                self.block, self._offsets = shifted.view(weights, True), offsets
                self.norms, self.correlation = self.block.survey(self.b, for_sweeps)
        self.norms[constant] = self.correlation[constant] = 0

    def _require_finite(self) -> None:
        rescale = "rescale the data, whose squares are outside the range of float64"
        if not np.isfinite(self.norms).all():
            column = np.flatnonzero(~np.isfinite(self.norms))[:1]
            good = np.isfinite(self.block.stored_columns(column)[0])
            where = f"column {self.job.layout.mine.start + column[0]} (counting from 0)"
            if good.all():
                raise InputError(f"A is too large in {where}: {rescale}")
            raise InputError(f"A holds NaN or infinity in row {good.argmin()}, {where}")
        if self.b.any() and not 1e-280 < np.vdot(self.b, self.b).real < 1e300:
            raise InputError(f"b is too large or too small: {rescale}")
        if self.correlation.any() and self.norms.max() < 1e-280:
            raise InputError(f"A is too small: {rescale}")
