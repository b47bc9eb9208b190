"""Both of STELA's products in one pass over a dense block, for a rank that computes its own best response.

Entry k of the best response needs only the product of column k with r. So that column can be added to A·Δ at once,
while it is still in cache, and an iteration reads the block from memory once instead of up to twice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.dense import kernels
from spca_mpi.regression.blocks.matrix import MatrixBlock
from spca_mpi.regression.kernels.thresholds import Thresholds, soft_threshold
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: The columns that the dense kernels take at a time.
_AT_A_TIME = 4
_QUEUE = 3 * _AT_A_TIME


class _Response(NamedTuple):
    """What a best response needs; and the gradient and the direction Δ, to write."""

    x: Array
    norms: Array
    penalty: Thresholds
    g: Array
    delta: Array


class OnePass:
    """Stands in for a real block. `state` gives the present x and penalty, from which `rmatvec` foresees Δ."""

    def __init__(
        self, block: MatrixBlock, stored: Array, norms: Array, state: Callable[[], tuple[Array, Thresholds]]
    ) -> None:
        self.block, self.stored, self.norms, self.state = block, stored, norms, state

    def rmatvec(self, r: Array) -> Array:
        block, (x, penalty) = self.block, self.state()
        r = r if block.root_weights is None else r * block.root_weights
        offsets = None if block.means is None else block.means * r.sum()
        g, self._foreseen = np.empty((2, block.width))
        response = _Response(x, self.norms, penalty, g, self._foreseen)

        def sweep(part: slice) -> Array:
            image, queue = np.zeros(block.rows), (np.empty(_QUEUE, np.int64), np.empty(_QUEUE))
            _sweep(self.stored, block.all_columns[part], r, offsets, response, queue, image)
            return image

        first, *others = block.split(sweep, block.all_columns)
        self._image = block.centred_and_weighted(sum(others, first), block.all_columns, self._foreseen)
        return g

    def matvec(self, delta: Array) -> Array:
        """Right for any Δ, and free for the one foreseen."""
        surprise = delta - self._foreseen
        return self._image + self.block.matvec(surprise) if surprise.any() else self._image.copy()


@kernel
def _sweep(
    stored: Array, columns: Array, r: Array, offsets: Any, response: _Response, queue: Any, image: Array
) -> None:
    """`columns` are consecutive. Those that move wait until there are four, and are added while the next stream in."""
    prefer_wide_vectors()
    (x, d, penalty, g, delta), (waiting, factors) = response, queue
    count = 0
    for first in range(0, len(columns), _AT_A_TIME):
        batch = columns[first : first + _AT_A_TIME]
        if count >= _AT_A_TIME and len(batch) == _AT_A_TIME:
            count -= _AT_A_TIME
            _dots_and_combine(stored, batch[0], r, g, waiting[count:], factors[count:], image)
        else:
            kernels.dots(stored, batch, r, g[batch[0] :])
        for k in batch:
            if offsets is not None:
                g[k] -= offsets[k]
            curvature = d[k] + penalty.l2[k] if d[k] > 0 else 0.0
            delta[k] = soft_threshold(penalty, d[k] * x[k] - g[k], penalty.l1[k], curvature)
        for k in batch:
            delta[k] -= x[k]
            if delta[k] != 0:
                waiting[count], factors[count] = k, delta[k]
                count += 1
    kernels.combine(stored, waiting[:count], factors, image)


@kernel
def _dots_and_combine(stored: Array, k: int, r: Array, g: Array, moving: Array, factors: Array, image: Array) -> None:
    """The products of the four columns from k with r; and four `moving` columns, added to the image."""
    prefer_wide_vectors()
    a0, a1, a2, a3 = stored[k], stored[k + 1], stored[k + 2], stored[k + 3]
    m0, m1, m2, m3 = stored[moving[0]], stored[moving[1]], stored[moving[2]], stored[moving[3]]
    c0, c1, c2, c3 = factors[0], factors[1], factors[2], factors[3]
    s0 = s1 = s2 = s3 = 0.0
    for i in range(len(r)):
        s0, s1, s2, s3 = s0 + a0[i] * r[i], s1 + a1[i] * r[i], s2 + a2[i] * r[i], s3 + a3[i] * r[i]
        image[i] += c0 * m0[i] + c1 * m1[i] + c2 * m2[i] + c3 * m3[i]
    g[k], g[k + 1], g[k + 2], g[k + 3] = s0, s1, s2, s3
