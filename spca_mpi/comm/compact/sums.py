"""A sum over the ranks in short integers, on a scale that all share.

The scale must be chosen before the sum is known. A step's image has about the size of the root of its predicted
descent, so the last few sums' sizes, relative to that root, predict this one's. If the sum then overflows, or turns
out so small that rounding drowns it, it is made again on a better scale, and in the end in float64.

Every rank comes to the same decisions, since they rest on integers and on plain scalar arithmetic.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.compact.lanes import WIDEST, Format, lanes_for, pack, top_level, unpack
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array

#: The sums that predict the next, and the factor by which it may exceed the largest of them.
_REMEMBERED, _HEADROOM = 3, 2.0
#: With none to go by, the guess of the root mean square over that of the descent, and of the peak over that.
_FIRST_SIZE, _FIRST_CREST = 2.0, 32.0
#: The peak of rounding noise over its root mean square.
_NOISE_CREST = 4.0
#: A sum is made again if its noise is this many times the wanted one, unless it used that share of 16-bit lanes.
_TOO_NOISY, _WELL_USED = 3.0, 1 / 32
#: After an overflow the scale grows by this factor, which is squared each time. Then float64 is the last resort.
_FIRST_GROWTH, _TRIES = 4.0, 4
#: `total_near` keeps so many bits of the largest entry, and sends the last 32 of them.
_SIGNIFICANT_BITS, _HALVES = 52, 2


class Size(NamedTuple):
    """Of a vector's real numbers."""

    peak: float
    rms: float


class RoundedSum:
    """`Wire.sum` for a sequence of steps' images. `size` and `noise` are those of the last sum, on every rank."""

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self.size, self.noise = Size(0.0, 0.0), 0.0
        self._noise_per_unit = math.sqrt(wire.group.size / 12)
        self._recent: deque[Size] = deque(maxlen=_REMEMBERED)

    def add(self, step: str, term: Array, descent: float, precision: float = 0.0) -> tuple[Array, Array]:
        """The sum, held, and what this rank has put into it. Collective.

        `descent` is the line's slope at 0, the same on all ranks. `precision` is the noise, relative to the sum, that
        is good enough; lanes narrower than 16 bits are used where they reach it.
        """
        root = math.sqrt(abs(descent) / len(term.view(float)))
        known = self._recent or [Size(_FIRST_SIZE * _FIRST_CREST, _FIRST_SIZE)]
        peak = root * max(size.peak for size in known) + _NOISE_CREST * self.noise
        rms = root * min(size.rms for size in known) + self.noise
        total, sent = self.add_of_size(step, term, Size(peak, rms), precision)
        if 0 < root < math.inf and 0 < self.size.peak < math.inf:
            self._recent.append(Size(self.size.peak / root, self.size.rms / root))
        return total, sent

    def add_noise(self, step: str, term: Array, rms: float) -> tuple[Array, Array]:
        """`add`, for the rounding errors of earlier sums, whose size is known."""
        return self.add_of_size(step, term, Size(_NOISE_CREST * rms, rms), 0.0)

    def add_of_size(self, step: str, term: Array, guess: Size, precision: float) -> tuple[Array, Array]:
        growth = _FIRST_GROWTH
        for _ in range(_TRIES):
            form = self._format(guess, precision)
            if not form.usable:
                break
            words, sent = pack(term, form)
            total, self.size = self._read(step, self.wire.sum(step, words), form, term)
            self.noise = form.unit * self._noise_per_unit
            if self.size.peak == math.inf:
                guess, growth = Size(growth * guess.peak, guess.rms), growth * growth
            elif self.noise <= _TOO_NOISY * precision * self.size.rms or (
                form.lanes == WIDEST and self.size.peak >= _WELL_USED * form.reach
            ):
                return total, sent
            else:
                guess = Size(self.size.peak + _NOISE_CREST * self.noise, self.size.rms)
        total = self.wire.sum(step, term.copy())
        self.size, self.noise = Size(*self.wire.group.broadcast(step, np.array(size_of(total))).tolist()), 0.0
        return total, term

    def _format(self, guess: Size, precision: float) -> Format:
        reach, unit = _HEADROOM * guess.peak, precision * guess.rms / self._noise_per_unit
        levels = reach / unit if unit else math.inf
        lanes = lanes_for(levels)
        spare = max(top_level(lanes) / levels, 1.0) if levels else 1.0  # half goes to headroom, half to precision
        return Format.spanning(reach * math.sqrt(spare), lanes)

    def _read(self, step: str, words: Array, form: Format, like: Array) -> tuple[Array, Size]:
        """The sum, and its size, which is infinite after an overflow."""
        total, size = np.zeros_like(like), Size(math.inf, math.inf)
        if self.wire.decides and (levels := unpack(words, form.lanes, len(like.view(float)))) is not None:
            total = (levels * form.unit).view(like.dtype)
            size = Size(
                form.unit * int(np.abs(levels).max()), form.unit * math.sqrt(int(levels @ levels) / len(levels))
            )
        return total, Size(*self.wire.decide(step, 2, lambda: size))


def total_near(wire: Wire, step: str, term: Array, near: Array, distance: float) -> Array | None:
    """`Wire.total` in half the bytes, if it is close to a vector that all ranks have; else None.

    `distance` is a guess of how close. The terms are rounded only as float64 rounds the largest entry. Their lanes
    overflow, but those of the sum's difference from `near` do not. Collective.
    """
    _, exponent = math.frexp(size_of(near).peak)
    form = Format(math.ldexp(1.0, exponent - _SIGNIFICANT_BITS), _HALVES)
    if not (form.usable and near.any() and distance < form.reach):
        return None
    known, rounded = pack(near, form)
    levels = unpack(wire.total(step, pack(term, form)[0]) - known, form.lanes, len(near.view(float)))
    return None if levels is None else rounded + (levels * form.unit).view(near.dtype)


def size_of(vector: Array) -> Size:
    numbers = vector.view(float)
    return Size(float(np.abs(numbers).max()), math.sqrt(numbers @ numbers / len(numbers)))
