"""S1.2 and S2.1 in 16 bits, for the entries that matter.

A local rank reports its candidates, and the entries that have just moved. The centre takes the rest of the gradient as
zero, which gives the same best response and the same certificate, and so moves none of them. Both ends then know which
entries S2.1 covers, and it needs no indices. Numbers are scaled by their columns' lengths, to be equally fine.

A report is a row of `_HEAD`, and then a stream of words. A word is the level of the next entry, or skips columns. An
entry that was not in the last report has no value to change, and takes three words.
"""

from typing import Any

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.runtime.jit import kernel

#: Levels reach this far. In a report, the word −_TOP − n skips n columns; in a direction, `_TO_ZERO` means that.
_TOP, _TO_ZERO = 30_000, -(2**15)
_LONGEST_SKIP = 2**15 - _TOP
_NEWCOMER_WORDS = 3
_HEAD = ("words", "entries", "unit", "newcomer_unit", "rider")
#: A direction opens with its unit and a rider, as float64.
_OPENING_WORDS = 8
_LEAST_UNIT = 1e-290


class _Known:
    """What the centre knows of some columns' gradient. A local rank keeps its own copy."""

    def __init__(self, norms: Array, dtype: Any) -> None:
        self.lengths = np.sqrt(norms)
        self.g, self.reported = np.zeros(len(norms), dtype), np.zeros(len(norms), bool)
        self.columns = np.empty(0, np.int64)

    def read(self, stream: Array, heads: Array) -> None:
        """Take in reports that cover all columns between them."""
        self.g = self.g.copy()
        _read(stream, heads, self.lengths, self.reported, _parts(self.g))
        self.columns = self.reported.nonzero()[0]


class Entries:
    """Both ends of the two exchanges. `own_norms` are this rank's, and `norms` the held ones."""

    def __init__(self, wire: Wire, own_norms: Array, norms: Array, dtype: Any, form: Form) -> None:
        self.group, self.form = wire.group, form
        self._own, self._held = _Known(own_norms, dtype), _Known(norms, dtype)

    def gather(self, step: str, g_p: Array, matters: Array, rider: float) -> tuple[Array, float]:
        """The gradient as the centre now knows it, and the sum of the ranks' riders."""
        own, columns = self._own, matters.nonzero()[0]
        change = _parts((g_p[columns] - own.g[columns]) / own.lengths[columns])
        stays = own.reported[columns]
        units = (_unit(change[stays]), _unit(change[~stays]))
        stream = np.empty(_NEWCOMER_WORDS * change.size + len(columns) + len(g_p) // _LONGEST_SKIP + 1, np.int16)
        stream = stream[: _write(columns, len(g_p), stays, change, *units, stream)]
        head = np.array([len(stream), len(columns), *units, rider])
        own.read(stream, head[None])

        heads = self.group.table(step, head)
        words, entries, _, _, riders = heads.T
        self._held.read(self.group.gather(step, stream, words.astype(np.int64)), heads)
        self._entries = entries.astype(np.int64)
        return self._held.g, float(riders.sum())

    @property
    def columns(self) -> Array:
        """The held entries that may move."""
        return self._held.columns

    def round(self, columns: Array, x: Array, best: Array) -> Array:
        """The point that `scatter` will lead to, on some of those entries; the rest go to zero. Zeros stay exact."""
        lengths = self._held.lengths[columns]
        change = _parts((best - x) * lengths * (best != 0))
        self._unit = _unit(change)
        levels = np.rint(change / self._unit).astype(np.int16)
        levels[best == 0] = _TO_ZERO
        self._levels = np.full((len(self.columns), levels.shape[1]), _TO_ZERO, np.int16)
        self._levels[self.columns.searchsorted(columns)] = levels
        return self._moved(x, lengths, levels, self._unit)

    def scatter(self, step: str, x_p: Array, rider: float) -> tuple[Array, float]:
        """This rank's block of that point, and the centre's rider."""
        parts = self._levels.shape[1]
        counts = _OPENING_WORDS + parts * self._entries
        is_opening = np.zeros(counts.sum(), bool)
        is_opening[(counts.cumsum() - counts)[:, None] + np.arange(_OPENING_WORDS)] = True
        words = np.empty(len(is_opening), np.int16)
        words[is_opening] = np.tile(np.array([self._unit, rider]).view(np.int16), len(counts))
        words[~is_opening] = self._levels.ravel()

        mine = self.group.scatter(step, words, counts, _OPENING_WORDS + parts * len(self._own.columns))
        unit, rider = mine[:_OPENING_WORDS].view(float).tolist()
        columns, levels, target = self._own.columns, mine[_OPENING_WORDS:].reshape(-1, parts), np.zeros_like(x_p)
        target[columns] = self._moved(x_p[columns], self._own.lengths[columns], levels, unit)
        return target, rider

    def _moved(self, x: Array, lengths: Array, levels: Array, unit: float) -> Array:
        moved = x + (levels * (unit / lengths)[:, None]).view(x.dtype)[:, 0]
        return np.where(levels[:, 0] == _TO_ZERO, 0, self.form.feasible(moved))


def _parts(vector: Array) -> Array:
    """A view with a row for each entry: its value, or its real and imaginary parts."""
    return vector.view(float).reshape(len(vector), vector.itemsize // 8)


def _unit(values: Array) -> float:
    return max(float(np.abs(values).max(initial=0)) / _TOP, _LEAST_UNIT)


@kernel
def _write(columns: Array, width: int, stays: Array, change: Array, unit: float, new_unit: float, stream: Array) -> int:
    """Returns the number of words."""
    place = column = 0
    for j in range(len(columns) + 1):
        gap = (columns[j] if j < len(columns) else width) - column
        column += gap + 1
        while gap > 0:
            stream[place] = -_TOP - min(gap, _LONGEST_SKIP)
            place, gap = place + 1, gap - _LONGEST_SKIP
        for part in range(change.shape[1] if j < len(columns) else 0):
            rest = change[j, part] / (unit if stays[j] else new_unit)
            for _ in range(1 if stays[j] else _NEWCOMER_WORDS):
                level = max(min(np.int64(np.rint(rest)), _TOP), -_TOP)  # so that not even NaN can look like a skip
                stream[place] = level
                place, rest = place + 1, (rest - level) * _TOP
    return place


@kernel
def _read(stream: Array, heads: Array, lengths: Array, reported: Array, g: Array) -> None:
    place = column = end = 0
    for head in range(len(heads)):
        end += int(heads[head, 0])
        while place < end:
            if stream[place] < -_TOP:
                for _ in range(-_TOP - stream[place]):
                    if reported[column]:
                        reported[column] = False
                        for part in range(g.shape[1]):
                            g[column, part] = 0.0
                    column += 1
                place += 1
                continue
            for part in range(g.shape[1]):
                unit = lengths[column] * heads[head, 2 if reported[column] else 3]
                for _ in range(1 if reported[column] else _NEWCOMER_WORDS):
                    g[column, part] += stream[place] * unit
                    place, unit = place + 1, unit / _TOP
            reported[column] = True
            column += 1
