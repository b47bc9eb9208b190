"""Rows that a path holds out: each point's score on them, and whether that has clearly peaked."""

import math
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.rows import as_matrix
from spca_mpi.regression.scoring import measure, require_scorable, row_losses, sign_of

#: The score has peaked once so many points in a row lie below the best, and the last one's loss is worse by so many
#: standard errors. Few rows never give that, so any worse loss counts once μ has fallen that many times since.
_POINTS_BELOW, _STANDARD_ERRORS, _LONG_FALL = 3, 2.0, 3.0


def held_out(data: Data, validate: Any) -> Array:
    """The rows of positive weight that `validate` lists or marks, ascending. Collective among bands of rows."""
    band, height = data.band, len(data.b)
    with band.group.together():
        given = checks.numeric("validate", validate)
        if given.dtype == bool and given.shape == (height,):
            given = given.nonzero()[0]
        is_listed = given.dtype.kind in "iu" and ((given >= 0) & (given < height)).all()
        if given.ndim != 1 or (given.size and not is_listed):
            which = (
                f"among rank {band.group.rank}'s own {height}, from 0" if band.is_split else f"from 0 to {height - 1}"
            )
            raise InputError(f"validate must list rows {which}, or have a truth value for each row")
    marks, counted = (
        np.zeros(height, bool),
        np.ones(height, bool) if data.sample_weight is None else data.sample_weight > 0,
    )
    marks[given.astype(int)] = True
    rows = (marks & counted).nonzero()[0]
    held, total = band.sum(np.array([len(rows), np.count_nonzero(counted)]))
    if not 1 < held < total:
        raise InputError(f"validate holds out {held} of {total} rows; it needs two or more, and must leave some to fit")
    targets = as_matrix(data.b[rows])
    is_constant = np.equal(*band.extremes(targets.real)) & np.equal(*band.extremes(targets.imag))
    if is_constant.all() if data.loss.couples_tasks else is_constant.any():
        raise InputError(f"the rows held out all have the same {'class' if data.loss.classes else 'target'}")
    return rows


class Validation:
    """Of the `rows` of the user's own `data`. The `group` shares out the columns, and its rank 0 does the scoring."""

    def __init__(self, group: Group, data: Data, rows: Array, score: str) -> None:
        self.group, self.data, self.rows = group, data, rows
        weights = np.ones(len(data.b)) if data.sample_weight is None else data.sample_weight
        self._shares, self._targets = weights[rows] / data.band.total(weights[rows].sum()), data.b[rows]
        self.training_weights = weights.copy()
        self.training_weights[rows] = 0
        self.count = int(data.band.total(len(rows)))
        self.measure = score
        require_scorable(score, data.loss, self._targets, self._shares, data.band, "the rows held out")
        self.scores: list[float] = []
        self.best, self.has_peaked = 0, False
        self._best_mu, self._best_losses, self._below = math.inf, np.zeros(len(rows)), 0

    def add(self, mu: float, x_local: Array, intercept: Any) -> None:
        """The next point. Collective."""
        image = self.group.reduce("point", self.data.block.matvec(x_local)[self.rows])
        verdict = np.empty(3)
        if self.group.is_root:
            offset = 0.0 if self.data.offset is None else self.data.offset[self.rows]
            verdict[:] = self._judge(mu, image + intercept + offset)
        score, best, has_peaked = self.group.broadcast("point", verdict).tolist()
        self.scores.append(score)
        self.best, self.has_peaked = int(best), bool(has_peaked)

    def details(self, mus: Array) -> dict[str, Any]:
        summary = {"rows": self.count, "measure": self.measure, "best": self.scores[self.best]}
        choice = {"index_best": self.best, "mu_best": float(mus[self.best])}
        return {"validation": {**summary, "peaked": self.has_peaked}, **choice}

    def cautions(self) -> list[str]:
        if len(self.scores) > 1 and self.best == len(self.scores) - 1:
            return ["the validation score is best at the last point, so it may rise further: try a lower min_ratio"]
        if len(self.scores) > 1 and self.best == 0:
            return ["the validation score is best at the first point: no penalised column helps on these rows"]
        return []

    def _judge(self, mu: float, z: Array) -> tuple[float, int, bool]:
        """The point's score, the best point so far, and whether the peak is past."""
        loss, band, targets, shares = self.data.loss, self.data.band, self._targets, self._shares
        with np.errstate(all="ignore"):
            losses, sign = row_losses(loss, z, targets, shares), sign_of(self.measure)
            score = measure(self.measure, loss, z, targets, shares, band)
            score = sign * math.inf if math.isnan(score) else score
            if not self.scores or sign * score < sign * self.scores[self.best]:
                self._best_mu, self._best_losses, self._below = mu, losses, 0
                return score, len(self.scores), False

            self._below = self._below + 1 if score != self.scores[self.best] else 0
            changes = losses - self._best_losses
            worsening = band.product(shares, changes)
            standard_error = math.sqrt(band.square(shares * (changes - worsening)))
            margin = 0.0 if self._best_mu >= _LONG_FALL * mu else _STANDARD_ERRORS * standard_error
        return score, self.best, self._below >= _POINTS_BELOW and not worsening <= margin
