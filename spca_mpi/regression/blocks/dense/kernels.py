"""Kernels on dense columns, stored one to a row of `stored`.

Those that only load from the rows also take the forms of `runtime.narrow` as `stored`.

Each takes several columns at a time: several streams keep more memory requests in flight, and share the loads
of the vector. The streams lie far apart, so that each runs on from one column into the next, which is what the
processor can foresee. Where columns run out, the last is repeated.
"""

from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.kernels import formula
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: Terms that are summed in the vector's own precision before they join a double-precision total.
RUN = 8192
#: The level of a column's largest entry in the 16-bit copy.
TOP = 32767
#: Entries by which `survey` asks ahead for what it reads; it asks twice as far for what it writes.
_AHEAD = 384


class Survey(NamedTuple):
    """What one pass finds of each column."""

    norms: Array  #: squared
    products: Array  #: with b
    levels: Array  #: and `steps`, as a `Quantized` has them
    steps: Array


@kernel
def dots(stored: Array, columns: Array, r: Array, out: Array) -> None:
    """out[j] = (column ``columns[j]``)ᵀ r."""
    last, quarter = len(columns) - 1, (len(columns) + 3) // 4
    for j in range(quarter):
        j1, j2, j3 = min(j + quarter, last), min(j + 2 * quarter, last), min(j + 3 * quarter, last)
        a0, a1, a2, a3 = stored[columns[j]], stored[columns[j1]], stored[columns[j2]], stored[columns[j3]]
        t0 = t1 = t2 = t3 = out.dtype.type(0)
        for start in range(0, len(r), RUN):
            s0 = s1 = s2 = s3 = simd.zeros(r)
            for i in range(start, min(start + RUN, len(r)), simd.width(s0)):
                left = len(r) - i
                entries = simd.load(r, i, left, s0)
                s0 += simd.load(a0, i, left, s0) * entries
                s1 += simd.load(a1, i, left, s0) * entries
                s2 += simd.load(a2, i, left, s0) * entries
                s3 += simd.load(a3, i, left, s0) * entries
            t0, t1, t2, t3 = t0 + simd.total(s0), t1 + simd.total(s1), t2 + simd.total(s2), t3 + simd.total(s3)
        out[j3], out[j2], out[j1], out[j] = t3, t2, t1, t0


@kernel
def combine(stored: Array, columns: Array, factors: Array, out: Array) -> None:
    """out += Σ factors[j] · (column ``columns[j]``).

    It runs backwards, to start on the columns that `dots` left in cache.
    """
    last, quarter, like = len(columns) - 1, (len(columns) + 3) // 4, simd.zeros(out)
    for j in range(quarter - 1, -1, -1):
        j1, j2, j3 = min(j + quarter, last), min(j + 2 * quarter, last), min(j + 3 * quarter, last)
        a0, a1, a2, a3 = stored[columns[j]], stored[columns[j1]], stored[columns[j2]], stored[columns[j3]]
        c0, c1 = factors[j], factors[j1] * (j + quarter <= last)
        c2, c3 = factors[j2] * (j + 2 * quarter <= last), factors[j3] * (j + 3 * quarter <= last)
        for i in range(0, len(out), simd.width(like)):
            left = len(out) - i
            total = simd.load(out, i, left, like)
            total += simd.load(a0, i, left, like) * c0 + simd.load(a1, i, left, like) * c1
            total += simd.load(a2, i, left, like) * c2 + simd.load(a3, i, left, like) * c3
            simd.store(out, i, left, total)


@kernel
def dots_by_task(stored: Array, columns: Array, r: Array, out: Array) -> None:
    """`dots` for each row of r and of `out`. Four columns stay in cache for all of them."""
    for first in range(0, len(columns), 4):
        for task in range(len(r)):
            dots(stored, columns[first : first + 4], r[task], out[task, first:])


@kernel
def combine_by_task(stored: Array, columns: Array, factors: Array, out: Array) -> None:
    """`combine` for each row of `factors` and of `out`."""
    for first in range(0, len(columns), 4):
        for task in range(len(out)):
            combine(stored, columns[first : first + 4], factors[task, first:], out[task])


@kernel
def survey(stored: Array, start: int, stop: int, means: Any, root_weights: Any, b: Array, out: Survey) -> None:
    """Of the weighted, centred columns from `start` to `stop`.

    `means` and `root_weights` may be None, and the levels empty. A column is rounded while the next streams in.
    """
    norms, products, levels, steps = out
    zeros, old, per_step = simd.zeros(b), start, 0.0
    for place in range(start, stop + (len(levels) > 0 and stop > start)):  # once more, to round the last
        k = min(place, stop - 1)
        product = norm = peak = zeros
        for i in range(0, levels.shape[1], simd.width(zeros)):
            left = len(b) - i
            simd.prefetch(stored[k], i + _AHEAD)
            entries = _entries(stored, means, root_weights, k, i, left, zeros)
            product, squares = product + entries * simd.load(b, i, left, zeros), entries * entries
            norm, peak = norm + squares, simd.maximum(peak, squares)
            if len(levels):
                simd.prefetch(levels[old], i + 2 * _AHEAD)
                entries = _entries(stored, means, root_weights, old, i, left, zeros)
                simd.store(levels[old], i, simd.width(zeros), entries * per_step)
        products[k], norms[k] = simd.total(product), simd.total(norm)
        if len(levels):
            steps[k] = max(np.sqrt(simd.largest(peak)), 1e-300) / TOP
            old, per_step = k, 1 / steps[k]


@kernel
def _entries(stored: Array, means: Any, root_weights: Any, k: int, i: int, left: int, like: Any) -> Any:
    """A pack of column k from row i, centred and weighted."""
    entries = simd.load(stored[k], i, left, like)
    if means is not None:
        entries = simd.first(entries - means[k], left)
    if root_weights is not None:
        entries = entries * simd.load(root_weights, i, left, like)
    return entries


@formula
def rounding_of_singles(rows: int) -> float:
    """A bound on the error of `dots` in float32, relative to the product of the two vectors' lengths."""
    return 2.0**-24 * (min(rows, RUN) + 4) * 1.01


@kernel
def rescale_estimates(
    columns: Array, sums: Array, steps: Array, lengths: Array, size: float, rows: int, values: Array, errors: Array
) -> None:
    """From the 16-bit copy's products with r/`size`, these columns' products with r; and bounds on their errors."""
    rounding_of_entries = 0.51 * np.sqrt(rows) * size
    rounding_of_sum = rounding_of_singles(rows) * size
    for j in range(len(columns)):
        k = columns[j]
        values[k] = sums[j] * (steps[k] * size)
        errors[k] = rounding_of_entries * steps[k] + rounding_of_sum * lengths[k]


@kernel
def reweight(old: Array, columns: Array, roots: Array, unit: Array, levels: Array, steps: Array, norms: Array) -> None:
    """Multiply columns of a 16-bit copy by `roots`, take off their part along `unit`, and round them again.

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
        steps[j] = max(np.sqrt(largest) + abs(overlap) * peak, 1e-30) * 1.001 / TOP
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
def decode(stored: Any, columns: Array, top: int, out: Array) -> None:
    """Some columns from the row `top`, at which a pack starts, in the type of `out`."""
    like, rows = simd.zeros(out), out.shape[1]
    for j in range(len(columns)):
        column, target = stored[columns[j]], out[j]
        for i in range(0, rows, simd.width(like)):
            simd.store(target, i, rows - i, simd.load(column, top + i, rows - i, like))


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
