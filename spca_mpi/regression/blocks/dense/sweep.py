"""Coordinate descent on the 16-bit copy of dense columns, or on narrow ones."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks.dense.quantized import Quantized
from spca_mpi.regression.blocks.matrix import Coordinates
from spca_mpi.regression.kernels.thresholds import soft_threshold
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel


class _Part(NamedTuple):
    """A thread's share of the coordinates, which it takes four at a time, and what it works in."""

    firsts: Array  #: of each four, in the order of the sweep
    stop: int
    overlaps: Array  #: (coordinates, 4, 3): at the first of each four, their products with the earlier ones
    scale: float  #: the unit of the next two
    base: Array  #: the image at the start of the sweep, in float32
    change: Array


def part_sweeper(
    copy: Quantized, problem: Coordinates, count: int, scale: float, shuffled: bool, weights: Array | None = None
) -> Callable[..., Array]:
    """A function that sweeps one of `count` parts, as `side_by_side` takes it.

    `weights` are padded float32 row weights that the copy does not hold. The function then takes an image that has been
    multiplied by their roots, and returns one that still has to be.
    """
    problem, width = problem._replace(columns=copy.places(problem.columns)), len(problem.columns)
    edges, overlaps = [width * part // count for part in range(count + 1)], np.zeros((width, 4, 3))
    rows = copy.levels.shape[1] if weights is None else len(weights)
    scratch = simd.singles(2 * count * rows).reshape(count, 2, -1)
    parts = [
        _Part(np.arange(first, stop, 4), stop, overlaps, float(scale), *vectors)
        for (first, stop), vectors in zip(pairwise(edges), scratch, strict=True)
    ]
    is_first, random = [True] * count, np.random.default_rng(0) if shuffled else None

    def sweep_part(y: Array, image: Array, target: Array, part: int) -> Array:
        if not len(parts[part].firsts):
            return np.zeros(len(image))
        out = np.empty(len(image))
        if random:
            random.shuffle(parts[part].firsts)
        _sweep(copy.levels, copy.steps, weights, problem, parts[part], is_first[part], y, image, target, out)
        is_first[part] = False
        return out

    return sweep_part


@kernel
def _sweep(
    levels: Any,
    steps: Array,
    weights: Any,
    problem: Coordinates,
    part: _Part,
    is_first: bool,
    y: Array,
    v: Array,
    target: Array,
    out: Array,
) -> None:
    """From y and its image v, to `target`; `out` gets the image's change.

    One loop applies the last four updates and takes the next four products. The overlaps, which the first sweep finds,
    then keep the result that of a sweep one by one.
    """
    columns, g, d, penalty = problem
    firsts, stop, overlaps, scale, base, change = part
    singles, doubles, rows = simd.zeros(base), simd.zeros(v), len(v)
    whole = simd.width(singles)  # `levels`, `base` and `change` are padded
    for i in range(0, rows, simd.width(doubles)):
        simd.store(base, i, rows - i, simd.load(v, i, rows - i, doubles) * (1 / scale))
        simd.store(change, i, rows - i, doubles)
    u0 = u1 = u2 = u3 = 0.0
    p0 = p1 = p2 = p3 = levels[columns[stop - 1]]
    for turn in range(len(firsts) + 1):
        first = firsts[turn] if turn < len(firsts) else stop  # once more, for the last updates
        a0, a1 = levels[columns[min(first, stop - 1)]], levels[columns[min(first + 1, stop - 1)]]
        a2, a3 = levels[columns[min(first + 2, stop - 1)]], levels[columns[min(first + 3, stop - 1)]]
        s0 = s1 = s2 = s3 = singles
        for i in range(0, len(base), whole):
            moved = simd.load(change, i, whole, singles)
            moved += simd.load(p0, i, whole, singles) * u0 + simd.load(p1, i, whole, singles) * u1
            moved += simd.load(p2, i, whole, singles) * u2 + simd.load(p3, i, whole, singles) * u3
            simd.store(change, i, whole, moved)
            if weights is not None:
                moved *= simd.load(weights, i, whole, singles)
            moved += simd.load(base, i, whole, singles)
            s0, s1 = s0 + simd.load(a0, i, whole, singles) * moved, s1 + simd.load(a1, i, whole, singles) * moved
            s2, s3 = s2 + simd.load(a2, i, whole, singles) * moved, s3 + simd.load(a3, i, whole, singles) * moved
        if first < stop and is_first:
            _find_overlaps(a0, a1, a2, a3, weights, base, overlaps[first])
        totals = (simd.total(s0), simd.total(s1), simd.total(s2), simd.total(s3))
        u0 = u1 = u2 = u3 = 0.0
        p0, p1, p2, p3 = a0, a1, a2, a3
        for j in range(first, min(first + 4, stop)):
            step, place = steps[columns[j]], j - first
            earlier = overlaps[first, place]
            total = totals[place] + u0 * earlier[0] + u1 * earlier[1] + u2 * earlier[2]
            z = d[j] * y[j] - g[j] - total * step * scale
            target[j] = soft_threshold(penalty, z, penalty.l1[j], d[j] + penalty.l2[j])
            u = (target[j] - y[j]) * step / scale
            u0, u1 = u if place == 0 else u0, u if place == 1 else u1
            u2, u3 = u if place == 2 else u2, u if place == 3 else u3
    for i in range(0, rows, simd.width(doubles)):
        simd.store(out, i, rows - i, simd.load(change, i, rows - i, doubles) * scale)


@kernel
def _find_overlaps(a0: Any, a1: Any, a2: Any, a3: Any, weights: Any, like: Array, out: Array) -> None:
    """out[i, j] = a_iᵀa_j for j < i, under any weights, in the length and the precision of `like`."""
    s10 = s20 = s21 = s30 = s31 = s32 = zeros = simd.zeros(like)
    whole = simd.width(zeros)
    for i in range(0, len(like), whole):
        e0, e1 = simd.load(a0, i, whole, zeros), simd.load(a1, i, whole, zeros)
        e2, e3 = simd.load(a2, i, whole, zeros), simd.load(a3, i, whole, zeros)
        w0, w1, w2 = e0, e1, e2
        if weights is not None:
            factors = simd.load(weights, i, whole, zeros)
            w0, w1, w2 = e0 * factors, e1 * factors, e2 * factors
        s10, s20, s21 = s10 + e1 * w0, s20 + e2 * w0, s21 + e2 * w1
        s30, s31, s32 = s30 + e3 * w0, s31 + e3 * w1, s32 + e3 * w2
    out[1, 0], out[2, 0], out[2, 1] = simd.total(s10), simd.total(s20), simd.total(s21)
    out[3, 0], out[3, 1], out[3, 2] = simd.total(s30), simd.total(s31), simd.total(s32)
