"""How far a point is from optimal: the relative duality gap, and the paper's error e(x).

With r = Ax − b and g = Aᴴr, the dual point is s·r, scaled by s = min(1, min_k l1_k/|g_k|) to be feasible.
The gap F − D is summed as

    (1 − s)²‖r‖²/2 + g(x) + s·Re gᴴx,

in which no term is larger than F. With a ridge every dual point is feasible, so s = 1 is tried too, at the
price of the penalty's conjugate. With unpenalised columns the refitted residual stands in for r, and very long columns
get a second try: see `stiff`.
"""

import math

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment
from spca_mpi.regression.model.penalties.base import Penalty, Sums
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.stiff import StiffColumns

STOPS = ("gap", "kkt")
#: With unpenalised columns, an objective below this share of ‖b‖² is rounding, and counts as zero.
_ROUNDING = 1e-26


class Certifier:
    """Assesses held vectors. With a centre this needs no exchange; without one, a few scalars."""

    def __init__(self, problem: Problem, wire: Wire, norms: Array, stop: str) -> None:
        self.problem, self.wire, self.norms, self.stop = problem, wire, norms, stop
        self.stiff: StiffColumns | None = None
        self.loose = 0  #: entries of the last point that are not zero although their best response is
        self.ratio = 1.0  #: the last point's max |g_k|/l1_k, or 1 if that is more
        if free := problem.free:
            self._cross = wire.gather("setup", free.cross)
            self._is_free = wire.gather("setup", problem.l1_weights) == 0

    def assess(self, x: Array, g: Array, r: Array, penalty: Penalty, columns: Array | None = None) -> Assessment:
        """It is quicker with `columns` outside which x is zero and g is below its threshold."""
        if not self.wire.decides:
            return Assessment(math.nan, math.nan)
        misfit = float(np.vdot(r, r).real)
        if columns is None:
            primal = dual = self._sums(x, g, self.norms, penalty)
        else:
            primal = dual = self._sums(x[columns], g[columns], self.norms[columns], penalty.at(columns))
        objective = misfit / 2 + primal.penalty
        self.loose = int(primal.loose)

        theta, rounding = r, 0.0
        if free := self.problem.free:
            change = free.refit(free.whole(self.wire, x[self._is_free]), r)
            theta = r + free.basis @ change
            dual = self._sums(x, g + self._cross @ change, self.norms, penalty)
            rounding = _ROUNDING * float(np.vdot(self.problem.b, self.problem.b).real)

        def gap_with(theta: Array, dual: Sums) -> float:
            def gap_at(s: float) -> float:
                distance = (1 - s) ** 2 * misfit if theta is r else float(np.linalg.norm(r - s * theta)) ** 2
                return distance / 2 + primal.penalty + s * dual.product

            scaled = gap_at(1 / max(dual.ratio, 1.0))
            return min(scaled, gap_at(1.0) + dual.conjugate) if dual.conjugate > 0 else scaled

        self.ratio, gap = max(dual.ratio, 1.0), gap_with(theta, dual)
        if self.stiff:
            theta, products, doubt = self.stiff.dual_point(x, g, r, penalty)
            gap = min(gap, gap_with(theta, self._sums(x, products, self.norms, penalty)) + doubt)
        gap = 0.0 if objective <= rounding else max(gap, 0.0) / objective
        measures = {"gap": gap, "kkt": math.sqrt(primal.error), "nonzeros": int(primal.support)}
        return Assessment(objective, measures[self.stop], measures)

    def _sums(self, x: Array, g: Array, norms: Array, penalty: Penalty) -> Sums:
        ratio, *terms = penalty.tally(x, g, norms)
        return Sums(*self.wire.pooled("certificate", [ratio], "max"), *self.wire.pooled("certificate", terms))
