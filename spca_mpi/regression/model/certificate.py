"""How far a point is from optimal: the relative duality gap, and the paper's error e(x).

A concave penalty has no gap, and gives its stationarity instead.

`kernels.gap` has the formula. For least squares with unpenalised columns the refitted residual stands in for r, and
very long columns get a second try: see `long_columns`.
"""

import math

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment
from spca_mpi.regression.kernels.gap import Sums, dual_scale, duality_gap
from spca_mpi.regression.model.long_columns import LongColumns
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.terms.base import Fit

STOPS = ("gap", "kkt")


class Certifier:
    """Assesses held vectors. With a centre this needs no exchange; without one, a few scalars.

    `refitted` says that the method keeps the unpenalised columns refitted, so that r itself is the dual point.
    """

    def __init__(self, problem: Problem, wire: Wire, norms: Array, stop: str, refitted: bool) -> None:
        self.problem, self.wire, self.norms, self.stop = problem, wire, norms, stop
        self._holds_all = wire.centred or wire.group.size == 1
        self.long: LongColumns | None = None
        self.loose = 0  #: entries of the last point that are not zero although their best response is
        self.ratio = 1.0  #: the last point's max |g_k|/l1_k, or 1 if that is more
        self._free = None if refitted else problem.free
        if free := self._free:
            self._cross = wire.gather("setup", free.cross)
            self._is_free = wire.gather("setup", problem.l1_weights) == 0

    def assess(self, x: Array, g: Array, fit: Fit, penalty: Penalty, columns: Array | None = None) -> Assessment:
        """It is quicker with `columns` outside which x is zero and g is below its threshold."""
        if not self.wire.decides:
            return Assessment(math.nan, math.nan)
        r, misfit = fit.gradient, fit.value
        norms = fit.metric(self.norms) if penalty.form.concave else self.norms  # stationarity goes by best responses
        if columns is None:
            primal = dual = self._sums(x, g, norms, penalty)
        else:
            primal = dual = self._sums(x[columns], g[columns], norms[columns], penalty.at(columns))
        objective, size = misfit + primal.penalty, abs(misfit) + primal.penalty
        self.loose = int(primal.loose)

        measures = {"kkt": math.sqrt(primal.error), "nonzeros": int(primal.support)}
        if penalty.form.concave:
            measures = {"stationarity": primal.ratio, **measures}
            return Assessment(objective, primal.ratio if self.stop == "gap" else measures[self.stop], measures)

        theta = r
        if free := self._free:
            change = free.refit(free.whole(self.wire, x[self._is_free]), r)
            theta = r + free.basis @ change
            dual = self._sums(x, g + self._cross @ change, self.norms, penalty)

        def gap_with(theta: Array, dual: Sums) -> float:
            def slack(s: float) -> float:
                return fit.slack(s) if theta is r else self.problem.band.square(r - s * theta) / 2

            return duality_gap(dual._replace(penalty=primal.penalty), slack(dual_scale(dual)), slack(1.0))

        self.ratio, gap = max(dual.ratio, 1.0), gap_with(theta, dual)
        if self.long:
            theta, products, hidden = self.long.dual_point(x, g, r, penalty)
            gap = min(gap, gap_with(theta, self._sums(x, products, self.norms, penalty)) + hidden)
        gap = 0.0 if size <= self.problem.term.rounding else gap / size
        measures = {"gap": gap, **measures}
        return Assessment(objective, measures[self.stop], measures)

    def _sums(self, x: Array, g: Array, norms: Array, penalty: Penalty) -> Sums:
        own = penalty.tally(x, g, norms)
        if self._holds_all:
            return Sums(*self.wire.pooled("certificate", own)) if self.problem.band.is_split else own
        ratio, *terms = own
        return Sums(*self.wire.pooled("certificate", [ratio], "max"), *self.wire.pooled("certificate", terms))
