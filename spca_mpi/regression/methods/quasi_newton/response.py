"""The best response under B = σD + W C⁻¹ Wᴴ, by Newton's method in the few unknowns of the low-rank term.

If a = C⁻¹Wᴴ(z − x) were known, the minimiser z would be STELA's best response to the gradient g + Wa, with the
curvature σD. So a is a root of

    a − C⁻¹Wᴴ(z(a) − x),

which has one entry for each column of W, and is linear between the points where z gains or loses a nonzero. Newton
steps find it, most often in one or two. Any z that lowers the model is a direction of descent, so they stop early.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.quasi_newton.memory import Memory
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.rows import by_row

#: z is good enough when the bound on what it leaves of the model's descent is this share of what it gains.
_ACCURACY = 0.01
_MOST_TRIALS = 60
#: A Newton step is shortened by this factor until the miss falls by that share of the step's length, or down to that.
_BACKTRACK, _DECREASE, _SHORTEST = 0.4, 0.01, 1e-3


class _Trial(NamedTuple):
    a: Array
    z: Array
    value: float  #: of the model at z, less that at x
    miss: Array  #: a − C⁻¹Wᴴ(z − x)
    error: float  #: the squared size of the miss's effect on the gradient, W·miss, in the metric (σD)⁻¹


def respond(memory: Memory, x: Array, g: Array, penalty: Penalty) -> Array:
    """A near minimiser of the model. If none descends, the memory is dropped. Collective among the holders."""
    best, least = x, 0.0
    if memory.pairs:
        with suppress(np.linalg.LinAlgError):
            for trial in _Search(memory, x, g, penalty).trials():
                if trial.value < least:
                    best, least = trial.z, trial.value
        if memory.wire.holders_agree(least < 0):
            return best
        memory.forget()
    return penalty.best_response(x, g, memory.norms)


class _Search:
    def __init__(self, memory: Memory, x: Array, g: Array, penalty: Penalty) -> None:
        self.memory, self.wire, self.vectors = memory, memory.wire, memory.vectors
        self.x, self.g, self.penalty = x, g, penalty
        self.curvature, self.middle = memory.sigma * memory.norms, memory.middle()
        self.inverse = np.linalg.inv(self.middle)

    def trials(self) -> Iterator[_Trial]:
        base = trial = self._try(np.zeros(len(self.middle)))
        length, step = 0.0, base.a
        for _ in range(_MOST_TRIALS):
            yield trial
            if self.wire.holders_agree(trial.error <= _ACCURACY * -trial.value):
                return
            if length < _SHORTEST or self.wire.holders_agree(trial.error < (1 - _DECREASE * length) * base.error):
                base, step, length = trial, self._newton_step(trial), 1.0
            else:
                length *= _BACKTRACK
            trial = self._try(base.a + length * step)

    def _try(self, a: Array) -> _Trial:
        gradient = self.g + (self.vectors @ a).reshape(self.g.shape) if a.any() else self.g
        z = self.penalty.best_response(self.x, gradient, self.curvature)
        delta = z - self.x
        value = np.vdot(delta, self.g + by_row(self.curvature, delta) * delta / 2).real + self.penalty.change(self.x, z)
        sums = self.wire.pool("model", np.append((delta.ravel().conj() @ self.vectors).real, value))
        overlaps, value = sums[:-1], sums[-1]
        implied = self.inverse @ overlaps
        miss = a - implied
        error = float(miss @ self.memory.products @ miss) / self.memory.sigma
        return _Trial(a, z, value + overlaps @ implied / 2, miss, error)

    def _newton_step(self, trial: _Trial) -> Array:
        response = self.penalty.sensitivity(trial.z, self.curvature, self.vectors)
        if not self.wire.centred:  # half of it is enough to send
            upper = np.triu_indices_from(response)
            response[upper] = response.T[upper] = self.wire.pool("model", response[upper])
        return -np.linalg.solve(self.middle + response, self.middle @ trial.miss)
