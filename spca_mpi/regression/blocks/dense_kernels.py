"""Kernels on dense columns, stored one to a row of `stored`.

Each takes four columns at a time: four streams keep more memory requests in flight, and share the loads
of the vector. Where fewer than four remain, the last is repeated.
"""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: Terms that are summed in the vector's own precision before they join a double-precision total.
RUN = 8192
_TOP, _TILE = 32767, 192


@kernel
def dots(stored: Array, columns: Array, r: Array, out: Array) -> None:
    """out[j] = (column ``columns[j]``)ᵀ r."""
    prefer_wide_vectors()
    cast, last = r.dtype.type, len(columns) - 1
    for j in range(0, last + 1, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        t0 = t1 = t2 = t3 = out.dtype.type(0)
        for start in range(0, len(r), RUN):
            run = r[start : start + RUN]
            a0, a1 = stored[columns[j], start:], stored[columns[j1], start:]
            a2, a3 = stored[columns[j2], start:], stored[columns[j3], start:]
            s0 = s1 = s2 = s3 = cast(0)
            for i in range(len(run)):
                s0 += cast(a0[i]) * run[i]
                s1 += cast(a1[i]) * run[i]
                s2 += cast(a2[i]) * run[i]
                s3 += cast(a3[i]) * run[i]
            t0, t1, t2, t3 = t0 + s0, t1 + s1, t2 + s2, t3 + s3
        out[j3], out[j2], out[j1], out[j] = t3, t2, t1, t0


@kernel
def combine(stored: Array, columns: Array, factors: Array, out: Array) -> None:
    """out += Σ factors[j] · (column ``columns[j]``).

    It runs backwards, to start on the columns that `dots` left in cache.
    """
    prefer_wide_vectors()
    for j in range(len(columns) - 1, -1, -4):
        k0, k1, k2, k3 = columns[j], columns[max(j - 1, 0)], columns[max(j - 2, 0)], columns[max(j - 3, 0)]
        c0, c1 = factors[j], factors[max(j - 1, 0)] * (j > 0)
        c2, c3 = factors[max(j - 2, 0)] * (j > 1), factors[max(j - 3, 0)] * (j > 2)
        for i in range(len(out)):
            out[i] += c0 * stored[k0, i] + c1 * stored[k1, i] + c2 * stored[k2, i] + c3 * stored[k3, i]


@kernel
def survey(
    stored: Array,
    start: int,
    stop: int,
    means: Any,
    root_weights: Any,
    b: Array,
    norms: Array,
    products: Array,
    levels: Array,
    steps: Array,
) -> None:
    """Squared norms and products with b of the weighted, centred columns; and their shadow, if it has rows.

    Long columns are rounded tile by tile, while the next tile streams in. The step is then guessed from the first
    tile, and the rare column that outgrows it is rounded again. `means` and `root_weights` may be None, which
    compiles their arithmetic away.
    """
    prefer_wide_vectors()
    rows = len(b)
    tile, headroom = (_TILE, 3.0) if len(levels) and rows > 8 * _TILE else (rows, 1.0)
    for first in range(start, stop, 4):
        k0, k1, k2, k3 = first, min(first + 1, stop - 1), min(first + 2, stop - 1), min(first + 3, stop - 1)
        p0 = p1 = p2 = p3 = n0 = n1 = n2 = n3 = m0 = m1 = m2 = m3 = 0.0
        for top in range(0, rows, tile):
            low, high = np.uint64(top), np.uint64(min(top + tile, rows))
            for i in range(low, high):
                a0, a1 = _entry(stored, means, root_weights, k0, i), _entry(stored, means, root_weights, k1, i)
                a2, a3 = _entry(stored, means, root_weights, k2, i), _entry(stored, means, root_weights, k3, i)
                p0, p1, p2, p3 = p0 + a0 * b[i], p1 + a1 * b[i], p2 + a2 * b[i], p3 + a3 * b[i]
                a0, a1, a2, a3 = a0 * a0, a1 * a1, a2 * a2, a3 * a3
                n0, n1, n2, n3 = n0 + a0, n1 + a1, n2 + a2, n3 + a3
                m0, m1 = a0 if a0 > m0 else m0, a1 if a1 > m1 else m1
                m2, m3 = a2 if a2 > m2 else m2, a3 if a3 > m3 else m3
            for k in range(first, min(k3 + 1, len(levels))):
                if top == 0 or top + tile >= rows:
                    needed = max(np.sqrt((m0, m1, m2, m3)[k - first]), 1e-300) / _TOP
                    if top == 0:
                        steps[k] = headroom * needed
                    elif needed > steps[k]:
                        steps[k], low = needed, np.uint64(0)
                per_step = 1 / steps[k]
                for i in range(low, high):
                    levels[k, i] = np.int32(np.rint(_entry(stored, means, root_weights, k, i) * per_step))
                low = np.uint64(top)
        products[k0], products[k1], products[k2], products[k3] = p0, p1, p2, p3
        norms[k0], norms[k1], norms[k2], norms[k3] = n0, n1, n2, n3


@kernel
def reweight(old: Array, columns: Array, roots: Array, unit: Array, levels: Array, steps: Array, norms: Array) -> None:
    """Multiply columns of a shadow by `roots`, take off their part along `unit`, and round them again.

    `steps` are in units of the old ones, and `norms` in units of the new ones' squares.
    """
    prefer_wide_vectors()
    single, peak = np.float32, np.float32(0)
    for i in range(len(unit)):
        peak = unit[i] if unit[i] > peak else peak
    for j in range(len(columns)):
        source, target = old[columns[j]], levels[j]
        overlap = largest = total = single(0)
        for i in range(len(roots)):
            value = single(source[i]) * roots[i]
            overlap += value * unit[i]
            largest = value * value if value * value > largest else largest
        steps[j] = max(np.sqrt(largest) + abs(overlap) * peak, 1e-30) * 1.001 / _TOP
        per_step = single(1 / steps[j])
        for i in range(len(roots)):
            level = np.rint((single(source[i]) * roots[i] - overlap * unit[i]) * per_step)
            target[i] = np.int32(level)
            total += level * level
        norms[j] = total


@kernel
def copy(stored: Array, columns: Array, means: Any, root_weights: Any, out: Array) -> None:
    """Some columns, centred and weighted."""
    for j in range(len(columns)):
        k = columns[j]
        for i in range(out.shape[1]):
            out[j, i] = _entry(stored, means, root_weights, k, i)


@kernel
def copy_rows(stored: Array, rows: Array, means: Any, root_weights: Any, out: Array) -> None:
    """Some rows of all columns, centred and weighted."""
    for k in range(len(stored)):
        for place in range(len(rows)):
            out[k, place] = _entry(stored, means, root_weights, k, np.uint64(rows[place]))


@kernel
def _entry(stored: Array, means: Any, root_weights: Any, k: int, i: int) -> Any:
    value = np.float64(stored[k, i])
    if means is not None:
        value -= means[k]
    if root_weights is not None:
        value *= root_weights[i]
    return value
