"""One sweep of coordinate descent over some of a rank's columns, dense or sparse."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression.blocks import Block, DenseBlock, SparseBlock
from spca_mpi.regression.blocks.sparse import column_dot
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.l1 import shrink
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel

#: ``sweep(y, v, target)`` starts from y, where the residual has moved by v since the gradient was
#: taken. It writes `target`, and returns A(target − y).
Sweep = Callable[[Array, Array, Array], Array]
#: The same on one `part` of those that threads sweep side by side.
_PartSweep = Callable[..., Array]

#: Dense parts slow each other's convergence, so an entry counts this much towards a further thread.
DENSE_WEIGHT = 1 / 6


def sweeper(
    block: Block,
    columns: Array,
    g: Array,
    norms: Array,
    penalty: Penalty,
    scale: float,
    *,
    threads: bool = True,
    shuffled: bool = False,
) -> Sweep:
    """A sweep over `columns`. `scale` is the rough size of v.

    If `shuffled`, every sweep over dense columns takes them in another order.
    """
    model = (g, norms, *penalty.terms)
    if isinstance(block, SparseBlock):
        slices = block.even_slices(columns) if threads else [slice(0, len(columns))]
        sweep_part, parts = _sparse_sweep(block, columns, model, slices), len(slices)
        size = block.entries(columns) * block.entry_bytes
    else:
        assert isinstance(block, DenseBlock)
        parts = block.team.parts(DENSE_WEIGHT * block.entries(columns)) if threads else 1
        sweep_part = _dense_sweep(block, columns, model, parts, scale, shuffled)
        size = block.entries(columns) * block.require_shadow().levels.itemsize

    def sweep(y: Array, v: Array, target: Array) -> Array:
        count_pass(size)
        first, *others = block.team.map(partial(sweep_part, y, v, target), parts)
        return sum(others, first)

    return sweep


def _dense_sweep(
    block: DenseBlock, columns: Array, model: tuple[Any, ...], parts: int, scale: float, shuffled: bool
) -> _PartSweep:
    shadow = block.require_shadow()
    columns = shadow.places(columns)
    edges = [len(columns) * part // parts for part in range(parts + 1)]
    overlaps = np.zeros((len(columns), 4, 3))  # kept at the first of each four
    scratch = [tuple(pair) for pair in simd.singles(2 * parts * simd.padded(block.rows)).reshape(parts, 2, -1)]
    swept = [False] * parts
    fours = [np.arange(*ends, 4) for ends in pairwise(edges)]
    random = np.random.default_rng(0) if shuffled else None

    def sweep(y: Array, v: Array, target: Array, part: int) -> Array:
        out = np.empty(block.rows)
        if random:
            random.shuffle(fours[part])
        _sweep_shadow(
            shadow.levels,
            shadow.steps,
            overlaps,
            swept[part],
            columns,
            fours[part],
            edges[part + 1],
            y,
            *model,
            v,
            scale,
            *scratch[part],
            target,
            out,
        )
        swept[part] = True
        return out

    return sweep


def _sparse_sweep(block: SparseBlock, columns: Array, model: tuple[Any, ...], slices: list[slice]) -> _PartSweep:
    ones = np.ones(block.rows) if block.root_weights is None else block.root_weights
    means = np.zeros(len(columns)) if block.means is None else block.means[columns]
    total_weight = float(ones @ ones)

    def sweep(y: Array, v: Array, target: Array, part: int) -> Array:
        out = v.copy()
        offset = _sweep_csc(
            *block.arrays,
            block.pending_weights,
            means,
            total_weight,
            columns,
            slices[part].start,
            slices[part].stop,
            y,
            *model,
            target,
            out,
        )
        out -= v
        return out - offset * ones if offset else out

    return sweep


@kernel
def _sweep_shadow(
    levels: Array,
    steps: Array,
    overlaps: Array,
    have_overlaps: bool,
    columns: Array,
    firsts: Array,
    stop: int,
    y: Array,
    g: Array,
    d: Array,
    l1: Array,
    l2: Array,
    positive: bool,
    v: Array,
    scale: float,
    base: Array,
    change: Array,
    target: Array,
    out: Array,
) -> None:
    """In float32 and in units of `scale`, four columns at a time, from each of `firsts`.

    One loop applies the last four updates and takes the next four products. `overlaps`, each column's
    products with the earlier ones of its four, then keep the result that of a sweep one by one.
    """
    singles, doubles, rows = simd.zeros(base), simd.zeros(v), len(v)
    whole = simd.width(singles)  # the shadow, `base` and `change` are padded
    for i in range(0, rows, simd.width(doubles)):
        simd.store(base, i, rows - i, simd.load(v, i, rows - i, doubles) * (1 / scale))
        simd.store(change, i, rows - i, doubles)
    u0 = u1 = u2 = u3 = 0.0
    p0 = p1 = p2 = p3 = levels[0]
    for turn in range(len(firsts) + (len(firsts) > 0)):
        first = firsts[turn] if turn < len(firsts) else stop  # once more, for the last updates
        a0, a1 = levels[columns[min(first, stop - 1)]], levels[columns[min(first + 1, stop - 1)]]
        a2, a3 = levels[columns[min(first + 2, stop - 1)]], levels[columns[min(first + 3, stop - 1)]]
        s0 = s1 = s2 = s3 = singles
        for i in range(0, len(base), whole):
            moved = simd.load(change, i, whole, singles)
            moved += simd.load(p0, i, whole, singles) * u0 + simd.load(p1, i, whole, singles) * u1
            moved += simd.load(p2, i, whole, singles) * u2 + simd.load(p3, i, whole, singles) * u3
            simd.store(change, i, whole, moved)
            moved += simd.load(base, i, whole, singles)
            s0, s1 = s0 + simd.load(a0, i, whole, singles) * moved, s1 + simd.load(a1, i, whole, singles) * moved
            s2, s3 = s2 + simd.load(a2, i, whole, singles) * moved, s3 + simd.load(a3, i, whole, singles) * moved
        if first < stop and not have_overlaps:
            _find_overlaps(a0, a1, a2, a3, base, overlaps[first])
        totals = (simd.total(s0), simd.total(s1), simd.total(s2), simd.total(s3))
        u0 = u1 = u2 = u3 = 0.0
        p0, p1, p2, p3 = a0, a1, a2, a3
        for j in range(first, min(first + 4, stop)):
            step, place = steps[columns[j]], j - first
            earlier = overlaps[first, place]
            total = totals[place] + u0 * earlier[0] + u1 * earlier[1] + u2 * earlier[2]
            target[j] = shrink(d[j] * y[j] - g[j] - total * step * scale, l1[j], d[j] + l2[j], positive)
            u = (target[j] - y[j]) * step / scale
            u0, u1 = u if place == 0 else u0, u if place == 1 else u1
            u2, u3 = u if place == 2 else u2, u if place == 3 else u3
    for i in range(0, rows, simd.width(doubles)):
        simd.store(out, i, rows - i, simd.load(change, i, rows - i, doubles) * scale)


@kernel
def _find_overlaps(a0: Array, a1: Array, a2: Array, a3: Array, like: Array, out: Array) -> None:
    """out[i, j] = a_iᵀa_j for j < i, summed in the precision of `like`."""
    s10 = s20 = s21 = s30 = s31 = s32 = zeros = simd.zeros(like)
    whole = simd.width(zeros)
    for i in range(0, len(a0), whole):
        e0, e1 = simd.load(a0, i, whole, zeros), simd.load(a1, i, whole, zeros)
        e2, e3 = simd.load(a2, i, whole, zeros), simd.load(a3, i, whole, zeros)
        s10, s20, s21 = s10 + e1 * e0, s20 + e2 * e0, s21 + e2 * e1
        s30, s31, s32 = s30 + e3 * e0, s31 + e3 * e1, s32 + e3 * e2
    out[1, 0], out[2, 0], out[2, 1] = simd.total(s10), simd.total(s20), simd.total(s21)
    out[3, 0], out[3, 1], out[3, 2] = simd.total(s30), simd.total(s31), simd.total(s32)


@kernel
def _sweep_csc(
    starts: Array,
    rows: Array,
    values: Array,
    root_weights: Any,
    means: Array,
    total_weight: float,
    columns: Array,
    start: int,
    stop: int,
    y: Array,
    g: Array,
    d: Array,
    l1: Array,
    l2: Array,
    positive: bool,
    target: Array,
    v: Array,
) -> float:
    """Adds the uncentred changes to v, and returns the offset that centring takes off them."""
    offset = 0.0
    for j in range(start, stop):
        z = d[j] * y[j] - g[j] + means[j] * total_weight * offset
        target[j] = move_sparse(
            starts, rows, values, root_weights, columns[j], y[j], z, l1[j], d[j] + l2[j], positive, v
        )
        offset += means[j] * (target[j] - y[j])
    return offset


@kernel
def move_sparse(
    starts: Array,
    rows: Array,
    values: Array,
    root_weights: Any,
    k: int,
    old: float,
    z: float,
    l1: float,
    curvature: float,
    positive: bool,
    v: Array,
) -> float:
    """Returns column k's new factor, soft(z − a_kᵀv, l1)/curvature, and adds its change to v."""
    if root_weights is None:
        z -= column_dot(rows, values, starts[k], starts[k + 1], v)
    else:
        for entry in range(starts[k], starts[k + 1]):
            z -= root_weights[rows[entry]] * values[entry] * v[rows[entry]]
    new = shrink(z, l1, curvature, positive)
    if new != old:
        for entry in range(starts[k], starts[k + 1]):
            weight = 1.0 if root_weights is None else root_weights[rows[entry]]
            v[rows[entry]] += (new - old) * weight * values[entry]
    return new
