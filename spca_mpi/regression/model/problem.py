"""A LASSO problem spread over ranks: the model, and the set-up that all methods share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.free import FreeColumns
from spca_mpi.regression.model.norms import operator_norms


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
        This rank's u and v of the `penalty` module.
    mu_max
        The smallest μ at which every penalised entry is zero.
    start
        This rank's block of the solution at that μ.
    """

    def __init__(self, job: Job, data: Data, model: Model, for_sweeps: bool) -> None:
        self.job, self.model = job, model
        group, weights, b = job.group, data.sample_weight, data.b
        if model.positive and b.dtype.kind == "c":
            raise InputError("non-negativity needs real data")
        self.total_weight = len(b) if weights is None else float(weights.sum())
        self.b_mean = 0.0
        if model.intercept:
            counted = b if weights is None else b[weights > 0]
            self.b_mean = counted[0] if (counted == counted[0]).all() else np.average(b, weights=weights)
        self.b = b - self.b_mean if weights is None else (b - self.b_mean) * np.sqrt(weights)

        with group.together(), np.errstate(all="ignore"):
            self.block = block = data.block.view(weights, model.intercept)
            if data.is_operator:
                self.norms = operator_norms(job, block, self.b, data.column_norms, exact=model.standardize)
                self.correlation = block.rmatvec(self.b)
            else:
                self.norms, self.correlation = block.survey(self.b, for_sweeps)
            self._require_finite()
        if block.means is not None:  # what is left of a constant column is rounding
            constant = self.norms <= block.rounding_of_constants()
            self.norms[constant] = self.correlation[constant] = 0

        self.weighted = model.standardize or data.penalty_weight is not None
        self.l1_weights = self.l2_weights = np.broadcast_to(1.0, block.width)
        if data.penalty_weight is not None:  # a column of zeros stays at zero, penalised or not
            self.l1_weights = self.l2_weights = np.where(self.norms > 0, data.penalty_weight, 1.0)
        if model.standardize:
            variances = np.where(self.norms > 0, self.norms / self.total_weight, 1.0)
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
        self.mu_max = float(group.allreduce("setup", np.array([pull.max(initial=0.0)]), "max")[0])

    def intercept(self, x_local: Array, step: str = "result") -> Any:
        """The intercept that goes with x. Collective."""
        if self.block.means is None:
            return 0.0
        offset = self.job.group.allreduce(step, np.array([self.block.means @ x_local], self.b.dtype))
        return (self.b_mean - offset[0]).item()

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
