"""The four exchanges as changes in short integers, with each rounding error carried into the next message.

S1.1  r, less what the local ranks believe it to be
S1.2  the change in the gradient, for the entries that matter (`entries`)
S2.1  Δ on those entries. The centre rounds Δ itself, so nothing is lost
S2.2  A_pΔ_p, plus what this rank still owes, on a scale that all ranks share (`comm.compact.sums`)

The errors shrink with the steps, so the iterates reach any tolerance. The certificate rests on a fresh sum
of A_p x_p, to the precision of float64, of which only the digits that are not yet known are sent.
"""

import math
from collections.abc import Sequence

import numpy as np

from spca_mpi.comm.compact.lanes import Format, lanes_for, pack, unpack, words_for
from spca_mpi.comm.compact.sums import RoundedSum, size_of, total_near
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.regression.links.entries import Entries
from spca_mpi.regression.links.exact import Link
from spca_mpi.regression.model.penalties.l1 import L1
from spca_mpi.regression.model.problem import Problem

#: A vector of N numbers may have this much noise, relative to its size, times the factor by which steps shrink;
_NOISE = 0.1
#: less in proportion after so many iterations, since a long run builds on each step for long;
_SHORT_RUN = 30
#: and less in proportion below so many rows, over which it averages out.
_MANY_ROWS = 1000
#: A step must be so many times larger than what the ranks owe, or that is paid first.
_ABOVE_DEBT = 3.0
#: How far r may be from the returned point's residual, in units of the last sum's noise.
_DEBT_CREST = 8.0


class CompactSums(Link):
    """Without a centre, S2.2 is the only exchange. Ax − b is r plus what all ranks owe."""

    rounds = True

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self._sums = RoundedSum(wire)
        self._shrinking, self._iterations = 0.1, 0

    def restart(self, x_local: Array, r: Array, mu: float) -> None:
        self._r, self._owed = r, np.zeros_like(r)  # r as this rank knows it
        self._debt = self._last_size = 0.0  # the root mean squares of all that is owed, and of the last step
        self._iterations = 0

    def hidden_misfit(self) -> float:
        return self.wire.pooled("certificate", [self._own_misfit()])[0]

    def sum_images(self, q_p: Array, riders: Sequence[float]) -> tuple[Array, Sequence[float]]:
        riders = self.wire.pooled("S2.2", riders)
        return self._sum(q_p, riders[0]), riders

    def advance(self, r: Array, gamma: float, q: Array) -> Array:
        self._settle(gamma)
        self._r = r + self._paid + gamma * q
        return self._r

    def fresh_residual(self, image_p: Array, b: Array) -> Array:
        image = total_near(self.wire, "certificate", image_p, self._r + b, self._sums.noise * _DEBT_CREST)
        return super().fresh_residual(image_p, b) if image is None else image - b

    def _precision(self) -> float:
        long_run, few_rows = _SHORT_RUN / (self._iterations or 1), len(self._owed) / _MANY_ROWS
        return _NOISE * self._shrinking * min(long_run, 1.0) * min(few_rows, 1.0)

    def _sum(self, q_p: Array, slope: float) -> Array:
        sums = self._sums
        self._paid: Array | float = 0.0
        q, sent = sums.add("S2.2", q_p + self._owed, slope, self._precision())
        if sums.size.rms < _ABOVE_DEBT * self._debt:  # the line search would see more of the debt than of the step
            self._paid, sent = sums.add_noise("S2.2", self._owed, self._debt)
            self._owed, self._debt = self._owed - sent, sums.noise
            q, sent = sums.add("S2.2", q_p + self._owed, slope, self._precision())
        self._unsent = q_p - sent
        if self._last_size:
            self._shrinking = min(sums.size.rms / self._last_size, 1.0)
        self._last_size = sums.size.rms
        self._iterations += 1
        return q

    def _settle(self, gamma: float) -> None:
        self._owed = self._owed + gamma * self._unsent
        kept, new = (1 - gamma) * self._debt, gamma * self._sums.noise
        self._debt = math.sqrt(kept * kept + new * new)

    def _own_misfit(self) -> float:
        return float(np.vdot(self._r, self._owed).real)


class CompactLink(CompactSums):
    """With a centre. The local ranks follow their own blocks of x, for which S1.1 brings them the stepsize."""

    def __init__(self, wire: Wire, problem: Problem, norms: Array) -> None:
        super().__init__(wire)
        self._problem = problem
        self._entries = Entries(wire, problem.norms, norms, problem.b.dtype, problem.data.form)

    def restart(self, x_local: Array, r: Array, mu: float) -> None:
        problem = self._problem
        super().restart(x_local, r.copy(), mu)
        self._x, self._delta = x_local, np.zeros_like(x_local)
        self._penalty = L1(mu * problem.l1_weights, problem.l2_weights, problem.data.form)
        self._gamma: float | None = None  # of a step that the local ranks have yet to take

    def send_residual(self, r: Array) -> Array:
        if self._gamma is None:
            return self._r
        size, precision, count = self._sums.size, self._precision(), len(r.view(float))
        lanes = lanes_for(size.peak / (math.sqrt(12) * precision * size.rms) if precision * size.rms else math.inf)
        message = np.empty(2 + words_for(count, lanes), np.uint64)
        head, words = message[:2].view(float), message[2:]
        if self.wire.decides:
            change = r - self._r
            form = Format.spanning(size_of(change).peak, lanes)
            head[:], words[:] = (self._gamma, form.unit), pack(change, form)[0]
        self.wire.broadcast("S1.1", message)

        gamma, unit = head.tolist()
        levels = unpack(words, lanes, count)
        self._r = self._r + (math.nan if levels is None else (levels * unit).view(r.dtype))
        self._x, self._gamma = self._x + gamma * self._delta, None
        self._settle(gamma)
        return self._r

    def gather_gradient(self, g_p: Array) -> Array:
        matters = self._delta != 0
        matters[self._penalty.candidates(self._x, g_p, self._problem.norms)[0]] = True
        g, self._hidden = self._entries.gather("S1.2", g_p, matters, self._own_misfit())
        return g

    def hidden_misfit(self) -> float:
        return self._hidden

    def reachable(self, x: Array, best: Array, columns: Array | None = None) -> Array:
        if columns is not None:
            return self._entries.round(columns, x, best)
        columns, target = self._entries.columns, np.zeros_like(x)
        target[columns] = self._entries.round(columns, x[columns], best[columns])
        return target

    def scatter_direction(self, delta: Array, slope: float) -> Array:
        target, self._slope = self._entries.scatter("S2.1", self._x, slope)
        self._delta = target - self._x
        return self._delta

    def sum_images(self, q_p: Array, riders: Sequence[float]) -> tuple[Array, Sequence[float]]:
        return self._sum(q_p, self._slope), riders

    def advance(self, r: Array, gamma: float, q: Array) -> Array:
        self._gamma = gamma
        return r + self._paid + gamma * q
