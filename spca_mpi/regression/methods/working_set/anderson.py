"""Anderson extrapolation: a mix of recent iterates, with the weights that make their mixed changes smallest.

Changes are measured by their images under A, which every rank has, so the weights cost no exchange.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.working_set.cholesky import add_multiple, dot
from spca_mpi.runtime.jit import kernel

#: It mixes so many iterates, once it has that many, with this shift of their products' diagonal.
_MEMORY, _FEWEST_MIXED, _SHIFT = 6, 3, 1e-8


class Anderson:
    """For points of this `width`, whose images have this shape. It keeps each iterate as one row of both."""

    def __init__(self, width: int, image_shape: tuple[int, ...]) -> None:
        layers, rows = image_shape
        self._iterates, self._changes = np.empty((_MEMORY, width + layers * rows)), np.empty((_MEMORY, rows))
        self._products, self._work = np.empty((_MEMORY, _MEMORY)), np.empty((_MEMORY + 1, _MEMORY))
        self._seen = 0

    def forget(self) -> None:
        self._seen = 0

    def extrapolate(self, point: Array, image: Array, change: Array) -> tuple[Array, Array]:
        slot, count = self._seen % _MEMORY, min(self._seen + 1, _MEMORY)
        self._seen += 1
        mixed = np.concatenate((point, image.ravel()))
        self._iterates[slot], self._changes[slot] = mixed, change
        _mix(self._iterates, self._changes, slot, count, self._products, self._work, mixed)
        return mixed[: len(point)], mixed[len(point) :].reshape(image.shape)


@kernel
def _mix(iterates: Array, changes: Array, slot: int, count: int, products: Array, work: Array, mixed: Array) -> None:
    """Enter the products of the change in `slot`, and write the mix to `mixed`, if there is one."""
    for i in range(count):
        products[slot, i] = products[i, slot] = dot(changes[i], changes[slot], 0, changes.shape[1])
    for i in range(count):
        for j in range(count):
            work[i, j] = products[i, j]
    weights = work[_MEMORY, :count]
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
