"""One sweep of coordinate descent over some of a rank's columns, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block, DenseBlock, SparseBlock
from spca_mpi.regression.blocks.sparse import column_dot
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.l1 import shrink
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: ``sweep(part, y, v, target)`` starts from y, where the residual has moved by v since the gradient was
#: taken. It writes one part's entries of `target`, and returns A(target − y) over that part.
Sweep = Callable[[int, Array, Array, Array], Array]


def sweeper(
    block: Block, columns: Array, g: Array, norms: Array, penalty: Penalty, scale: float, threads: bool = True
) -> tuple[Sweep, int]:
    """A sweep over `columns`, and the number of parts that it is split into. `scale` is the rough size of v."""
    model = (g, norms, *penalty.terms)
    if isinstance(block, SparseBlock):
        slices = block.even_slices(columns) if threads else [slice(0, len(columns))]
        return _sparse_sweep(block, columns, model, slices), len(slices)
    assert isinstance(block, DenseBlock)
    parts = block.team.parts(block.entries(columns) / 2) if threads else 1
    return _dense_sweep(block, columns, model, parts, scale), parts


def _dense_sweep(block: DenseBlock, columns: Array, model: tuple[Any, ...], parts: int, scale: float) -> Sweep:
    shadow = block.require_shadow()
    columns = shadow.places(columns)
    edges = [len(columns) * part // parts for part in range(parts + 1)]
    overlaps = np.empty((len(columns), 3))
    scratch = [(aligned(block.rows), aligned(block.rows)) for _ in range(parts)]
    swept = [False] * parts

    def sweep(part: int, y: Array, v: Array, target: Array) -> Array:
        out = np.empty(block.rows)
        _sweep_shadow(
            shadow.levels,
            shadow.steps,
            overlaps,
            swept[part],
            columns,
            edges[part],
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


def aligned(length: int) -> Array:
    """A float32 vector that starts on a cache line, so that no vector load or store straddles two."""
    spare = np.empty(length + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:length]


def _sparse_sweep(block: SparseBlock, columns: Array, model: tuple[Any, ...], slices: list[slice]) -> Sweep:
    ones = np.ones(block.rows) if block.root_weights is None else block.root_weights
    means = np.zeros(len(columns)) if block.means is None else block.means[columns]
    total_weight = float(ones @ ones)

    def sweep(part: int, y: Array, v: Array, target: Array) -> Array:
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
    start: int,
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
    """In float32 and in units of `scale`, four columns at a time.

    One loop applies the last four updates and takes the next four products. `overlaps`, each column's
    products with the earlier ones of its four, then keep the result that of a sweep one by one.
    """
    prefer_wide_vectors()
    single = np.float32
    for i in range(len(v)):
        base[i], change[i] = v[i] / scale, 0.0
    u0 = u1 = u2 = u3 = single(0)
    p0 = p1 = p2 = p3 = 0
    for first in range(start, stop + 4 if stop > start else start, 4):  # once more, for the last updates
        k0, k1 = columns[min(first, stop - 1)], columns[min(first + 1, stop - 1)]
        k2, k3 = columns[min(first + 2, stop - 1)], columns[min(first + 3, stop - 1)]
        s0 = s1 = s2 = s3 = single(0)
        for i in range(len(v)):
            moved = change[i] + u0 * single(levels[p0, i]) + u1 * single(levels[p1, i])
            moved += u2 * single(levels[p2, i]) + u3 * single(levels[p3, i])
            change[i] = moved
            moved += base[i]
            s0, s1 = s0 + single(levels[k0, i]) * moved, s1 + single(levels[k1, i]) * moved
            s2, s3 = s2 + single(levels[k2, i]) * moved, s3 + single(levels[k3, i]) * moved
        u0 = u1 = u2 = u3 = single(0)
        p0, p1, p2, p3 = k0, k1, k2, k3
        for j in range(first, min(first + 4, stop)):
            k, place = columns[j], j - first
            if place and not have_overlaps:
                o0 = o1 = o2 = single(0)
                for i in range(len(v)):
                    level = single(levels[k, i])
                    o0, o1 = o0 + level * single(levels[k0, i]), o1 + level * single(levels[k1, i])
                    o2 += level * single(levels[k2, i])
                overlaps[j, 0], overlaps[j, 1], overlaps[j, 2] = o0, o1, o2
            total = np.float64((s0, s1, s2, s3)[place])
            if place:
                total += u0 * overlaps[j, 0] + u1 * overlaps[j, 1] + u2 * overlaps[j, 2]
            target[j] = shrink(d[j] * y[j] - g[j] - total * steps[k] * scale, l1[j], d[j] + l2[j], positive)
            u = single((target[j] - y[j]) * steps[k] / scale)
            u0, u1 = u if place == 0 else u0, u if place == 1 else u1
            u2, u3 = u if place == 2 else u2, u if place == 3 else u3
    for i in range(len(v)):
        out[i] = scale * change[i]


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
        first, last = starts[columns[j]], starts[columns[j] + 1]
        total = g[j] - means[j] * total_weight * offset
        if root_weights is None:
            total += column_dot(rows, values, first, last, v)
        else:
            for entry in range(first, last):
                total += root_weights[rows[entry]] * values[entry] * v[rows[entry]]
        target[j] = shrink(d[j] * y[j] - total, l1[j], d[j] + l2[j], positive)
        delta = target[j] - y[j]
        if delta != 0:
            offset += means[j] * delta
            for entry in range(first, last):
                weight = 1.0 if root_weights is None else root_weights[rows[entry]]
                v[rows[entry]] += delta * weight * values[entry]
    return offset
