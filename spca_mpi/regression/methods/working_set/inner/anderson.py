"""Anderson extrapolation: a mix of recent iterates, with the weights that make their mixed changes smallest.

Changes are measured by their images under A, which every rank has, so the weights cost no exchange.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.working_set.inner.cholesky import add_multiple, copy, dot
from spca_mpi.regression.tuning import ANDERSON_MEMORY
from spca_mpi.runtime.jit import kernel

#: It mixes once it has so many iterates, with this shift of their products' diagonal.
_FEWEST_MIXED, _SHIFT = 3, 1e-8


class Anderson:
    """For iterates of this `length`, whose changes have images of so many `rows`."""

    def __init__(self, length: int, rows: int) -> None:
        iterates, changes = np.empty((ANDERSON_MEMORY, length)), np.empty((ANDERSON_MEMORY, rows))
        self._arrays = (
            iterates,
            changes,
            np.empty((ANDERSON_MEMORY, ANDERSON_MEMORY)),
            np.empty((ANDERSON_MEMORY + 1, ANDERSON_MEMORY)),
        )
        self._seen = 0

    def forget(self) -> None:
        self._seen = 0

    def extrapolate(self, iterate: Array, change: Array) -> None:
        """Remember the iterate, and overwrite it with the mix, if there is one."""
        _mix(iterate, change, self._seen, *self._arrays)
        self._seen += 1


@kernel
def _mix(mixed: Array, change: Array, seen: int, iterates: Array, changes: Array, products: Array, work: Array) -> None:
    slot, count = seen % ANDERSON_MEMORY, min(seen + 1, ANDERSON_MEMORY)
    copy(iterates[slot], mixed)
    copy(changes[slot], change)
    for i in range(count):
        products[slot, i] = products[i, slot] = dot(changes[i], changes[slot], 0, changes.shape[1])
    for i in range(count):
        for j in range(count):
            work[i, j] = products[i, j]
    weights = work[ANDERSON_MEMORY, :count]
    if count >= _FEWEST_MIXED and _mixing_weights(work, weights):
        for k in range(len(mixed)):
            mixed[k] = 0.0
        for i in range(count):
            add_multiple(mixed, weights[i], iterates[i], 0, len(mixed))


@kernel
def _mixing_weights(products: Array, weights: Array) -> bool:
    """Solve products·w ∝ 1 with Σw = 1, by elimination on a slightly shifted diagonal."""
    count, total = len(weights), 0.0
    for i in range(count):
        products[i, i] *= 1 + _SHIFT
        weights[i] = 1.0
    for i in range(count):
        if products[i, i] <= 0:
            return False
        for j in range(count):
            factor = products[j, i] / products[i, i] if j != i else 0.0
            weights[j] -= factor * weights[i]
            for k in range(count):
                products[j, k] -= factor * products[i, k]
    for i in range(count):
        weights[i] /= products[i, i]
        total += weights[i]
    for i in range(count):
        weights[i] /= total
    return total > 0
