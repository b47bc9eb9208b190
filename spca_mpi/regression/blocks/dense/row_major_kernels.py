"""Kernels on a matrix that is stored by rows. Each takes a rectangle of it, and several rows at a time."""

from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

#: Rows that are read side by side. More streams than this, and the processor stops foreseeing them.
_STREAMS = 8
#: The 16-bit copy is written in words of four levels, and in tiles of so many words and columns, which stay in cache.
TILE = (32, 1032)
_WORDS_A_LINE, _COLUMNS_AHEAD = 8, 4


@kernel
def measure(
    A: Array, top: int, bottom: int, start: int, stop: int, means: Array, roots: Array, b: Array, out: Array
) -> None:
    """Add to the rows of `out` the weighted, centred columns' squared norms, products with b, and largest squares."""
    like, apart = simd.zeros(b), max(-((top - bottom) // _STREAMS), 1)  # so that a stream runs on into its next row
    for first in range(top, min(top + apart, bottom)):
        for k in range(start, stop, simd.width(like)):
            left = stop - k
            mean, norm = simd.load(means, k, left, like), simd.load(out[0], k, left, like)
            product, peak = simd.load(out[1], k, left, like), simd.load(out[2], k, left, like)
            for i in range(first, bottom, apart):
                entries = (simd.load(A[i], k, left, like) - mean) * roots[i]
                squares = entries * entries
                norm, product, peak = norm + squares, product + entries * b[i], simd.maximum(peak, squares)
            simd.store(out[0], k, left, norm)
            simd.store(out[1], k, left, product)
            simd.store(out[2], k, left, peak)


@kernel
def round_to_words(
    A: Array,
    top: int,
    bottom: int,
    start: int,
    stop: int,
    means: Array,
    roots: Array,
    per_step: Array,
    tile: Array,
    words: Array,
) -> None:
    """Write the 16-bit copy, as `words` of four rows, from word `top`. `roots` has zeros for the rows of its padding.

    Arithmetic puts the levels side by side, so that only a quarter as many numbers are transposed one by one.
    """
    prefer_wide_vectors()
    last = len(A) - 1
    for first_word in range(top, bottom, len(tile)):
        height = min(len(tile), bottom - first_word)
        for first in range(start, stop, tile.shape[1]):
            width, mean, scale = min(tile.shape[1], stop - first), means[first:], per_step[first:]
            for word in range(height):
                i, packed = 4 * (first_word + word), tile[word]
                a0, a1 = A[min(i, last), first:], A[min(i + 1, last), first:]
                a2, a3 = A[min(i + 2, last), first:], A[min(i + 3, last), first:]
                w0, w1, w2, w3 = roots[i], roots[i + 1], roots[i + 2], roots[i + 3]
                for k in range(width):
                    m, s = mean[k], scale[k]
                    low = _level((a0[k] - m) * w0 * s, 0) | _level((a1[k] - m) * w1 * s, 16)
                    packed[k] = low | _level((a2[k] - m) * w2 * s, 32) | _level((a3[k] - m) * w3 * s, 48)
            for k in range(width):
                column = words[first + k, first_word:]
                for word in range(0, height, _WORDS_A_LINE):
                    simd.prefetch(words[min(first + k + _COLUMNS_AHEAD, stop - 1)], first_word + word)
                for word in range(height):
                    column[word] = tile[word, k]


@kernel
def _level(value: float, shift: int) -> Any:
    return np.uint64(np.uint16(np.int32(np.rint(value)))) << np.uint64(shift)


@kernel
def gather(A: Array, top: int, bottom: int, columns: Array, out: Array) -> None:
    """Copy these columns to the rows of `out`."""
    for first in range(top, bottom, _STREAMS):
        rows = A[first : min(first + _STREAMS, bottom)]
        for j in range(len(columns)):
            k, column = np.uint64(columns[j]), out[j, first:]
            for i in range(len(rows)):
                column[i] = rows[i, k]
