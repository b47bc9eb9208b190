"""Short integers, packed into 64-bit words so that MPI can add them.

A word holds Σ level_j · 2^(j·bits), modulo 2⁶⁴. That is linear in the levels, so a sum of words holds the sums of
their levels, and only those sums need fit their lanes. One that does not fit spills into its neighbour. A last word,
the levels' product with fixed random numbers, is linear too, and shows whether the unpacked sums are the true ones.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array

#: The lanes in a word for a change: of 16 bits down to 4.
WIDEST, NARROWEST = 4, 16
#: The largest level that converts to an integer, and the units whose reciprocals and multiples stay in range.
_LARGEST_LEVEL, _LEAST_UNIT, _MOST_UNIT = 2.0**62, 1e-300, 1e300


class Format(NamedTuple):
    """Numbers as multiples of `unit`, `lanes` of them to a word. A complex number counts as two."""

    unit: float
    lanes: int

    @classmethod
    def spanning(cls, peak: float, lanes: int) -> "Format":
        """The finest that holds numbers up to `peak`."""
        return cls(max(peak / top_level(lanes), _LEAST_UNIT), lanes)

    @property
    def reach(self) -> float:
        return self.unit * top_level(self.lanes)

    @property
    def usable(self) -> bool:
        return _LEAST_UNIT <= self.unit <= _MOST_UNIT


def top_level(lanes: int) -> int:
    return 2 ** (64 // lanes - 1) - 1


def lanes_for(levels: float) -> int:
    """The most lanes that each reach so many levels, or else the fewest that there may be."""
    return next((lanes for lanes in range(NARROWEST, WIDEST, -1) if top_level(lanes) >= levels), WIDEST)


def words_for(count: int, lanes: int) -> int:
    """The length of a message of `count` real numbers."""
    return math.ceil(count / lanes) + 1


def pack(values: Array, form: Format) -> tuple[Array, Array]:
    """The message, and the values that it stands for. Values that are no integers at this unit spoil its check."""
    levels = np.rint(values.view(float) * (1 / form.unit))
    words = np.zeros(words_for(len(levels), form.lanes), np.uint64)
    if not np.abs(levels).max() < _LARGEST_LEVEL:
        words[-1] = 1
        return words, np.zeros_like(values)
    padded = np.zeros((form.lanes, len(words) - 1), np.int64)
    padded.ravel()[: len(levels)] = levels
    words[:-1] = (padded.view(np.uint64) << _shifts(form.lanes)).sum(axis=0)
    words[-1] = _check(padded)
    return words, (levels * form.unit).view(values.dtype)


def unpack(words: Array, lanes: int, count: int) -> Array | None:
    """The `count` levels of a message, or of a sum of messages; None if any has overflowed."""
    shifts, half = _shifts(lanes), top_level(lanes) + 1
    raised = words[:-1] + (np.uint64(half) << shifts).sum()  # so that no lane borrows from the next
    padded = (raised >> shifts & np.uint64(2 * half - 1)).view(np.int64) - half
    return padded.ravel()[:count] if _check(padded) == words[-1] else None


def _shifts(lanes: int) -> Array:
    return np.arange(lanes, dtype=np.uint64)[:, None] * np.uint64(64 // lanes)


def _check(levels: Array) -> Any:
    return levels.ravel().view(np.uint64) @ _multipliers(levels.size.bit_length())[: levels.size]


@lru_cache(maxsize=2)
def _multipliers(bits: int) -> Array:
    return np.random.PCG64(0).random_raw(2**bits) | np.uint64(1)
