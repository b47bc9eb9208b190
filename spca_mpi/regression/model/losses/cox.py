"""Minus the logarithm of Cox's partial likelihood, for a time and an event in each row.

With the risks e_i = w_i·exp(z_i), let S be their sum over the rows whose time is not before an event's, and D that over
the d events at its time, whose mean weight is m. The l-th of those, from 0, has the term

    m·log(S − f·D) − w·z,        f = l/d for Efron's ties, and 0 for Breslow's.

Each such logarithm is that of a multinomial loss. So the Hessian is a diagonal less a sum of outer products, and the
slack is at most the sum of their divergences, which log(1 + χ²) bounds. In the order of the times, each takes O(N).

b is read as the rank of each row's time, from 1, with a minus where the row is censored.
"""

import copy
from typing import Any, Self

import numpy as np

from spca_mpi.comm.band import Band
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.ignored import with_stand_ins
from spca_mpi.regression.model.losses.base import Coupling, Loss
from spca_mpi.regression.model.risk_sets import Risks, RiskSets

TIES = ("efron", "breslow")


class Cox(Loss, name="cox"):
    reads_zeros = True
    option = "ties"
    pair = "time and event"
    scores = ("concordance",)
    couples_rows = True
    set_apart = "rows that outlive all others' events, or that die before them"

    _sets: RiskSets

    def __init__(self, ties: str = "efron") -> None:
        self.ties = checks.choice("ties", ties, TIES)

    def on_rows(self, b: Array, weights: Array | None) -> Self:
        bound = copy.copy(self)
        bound._sets = RiskSets(b, np.ones(len(b)) if weights is None else weights, self.ties == "efron")
        return bound

    def values(self, z: Array, b: Array) -> Array:
        risks, events, values = Risks(self._sets, z), self._sets.events, np.zeros(len(z))
        factors = self._sets.shares / self._sets.weights[events]
        values[events] = factors * np.log(risks.totals) - risks.logarithms[events]
        return values

    def slopes(self, z: Array, b: Array) -> Array:
        risks = Risks(self._sets, z)
        return risks.values * risks.spread(self._sets.shares / risks.totals) - self._sets.is_event

    def curvatures(self, z: Array, b: Array, slopes: Array) -> Array:
        """The number of events that is expected of each row."""
        return slopes + self._sets.is_event

    def coupling(self, z: Array, b: Array, slopes: Array) -> Coupling:
        return _AmongRows(Risks(self._sets, z))

    def cautious(self, z: Array, b: Array, slopes: Array) -> Array:
        return np.maximum(slopes, 0) + self._sets.is_event

    def slack(self, z: Array, b: Array, slopes: Array, s: float) -> Array:
        sets, slack, risks = self._sets, np.zeros(len(z)), Risks(self._sets, z)
        weights = sets.weights[sets.events]
        concentration = sets.among_ties(weights / risks.values[sets.events]) / sets.among_ties(weights) ** 2
        chi_square = np.maximum(risks.totals / (1 - sets.fractions) * concentration - 1, 0)
        slack[sets.events] = sets.shares / weights * np.log1p((1 - s) ** 2 * chi_square)
        return slack

    def read(self, b: Any, weights: Array | None = None) -> Array:
        times, events = with_stand_ins("b", self._pairs(b), weights).reshape(-1, 2).T
        if times.min(initial=0) < 0:
            raise InputError(
                f"the Cox loss needs times that are not negative, and row {times.argmin()} has {times.min():g}"
            )
        if len(strays := events[(events != 0) & (events != 1)]):
            cure = "subtract 1 from codes of 1 and 2" if np.isin(events, (1, 2)).all() else "the time comes first"
            raise InputError(
                f"b's second column must be 1 for an event and 0 for a censored row, and it holds {strays[0]:g}: {cure}"
            )
        return (np.unique(times, return_inverse=True)[1] + 1.0) * (2 * events - 1)

    def check(self, b: Array, weights: Array | None, intercept: bool, band: Band) -> None:
        if not ((b > 0) & (True if weights is None else weights > 0)).any():
            raise InputError("the Cox loss needs an event, and all rows to fit are censored")

    def rounding(self, b: Array) -> Array:
        return np.zeros(len(b))

    def strata(self, b: Array) -> tuple[Array, int]:
        return 1 * (b > 0), 2

    def response(self, z: Array) -> Array:
        """The risk, relative to that of a row of zeros."""
        return np.exp(z)


class _AmongRows(Coupling):
    """Minus the outer product of each event's shares of the risk."""

    def __init__(self, risks: Risks) -> None:
        self._risks, roots = risks, np.sqrt(risks.sets.weights)
        self._inward, self._outward = risks.values / np.where(roots > 0, roots, np.inf), -roots * risks.values
        self._factors = risks.sets.shares / risks.totals / risks.totals

    def __call__(self, q: Array) -> Array:
        return self._outward * self._risks.spread(self._factors * self._risks.sums(self._inward * q))
