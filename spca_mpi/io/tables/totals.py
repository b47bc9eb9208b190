"""A spreadsheet's last row of totals, which would pass for data. It is told by its numbers; a label only helps."""

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array

_LABEL = r"(grand )?(?:(?P<sum>totals?|sums?|summe|gesamt)|mean|average)\s*:?"
#: A cell, and a line of a text table, that open with such a label.
LABEL = re.compile(rf"{_LABEL}(?=\s|$)", re.IGNORECASE)
LABELLED_LINE = re.compile(rf'[\s",;|]*{_LABEL}"?\s*[,;|\t ]'.encode(), re.IGNORECASE)
SKIPPED = "its last row holds totals, and is skipped; --no-totals keeps it"
KEPT = "its last row is labelled like totals, but its numbers are none, so it is data; --totals skips it"
#: A total may be rounded by this share. Without a label, there must be so many rows above it.
_ROUNDED, _FEWEST_ROWS = 1e-3, 3


class Sums(NamedTuple):
    """Of each column's numbers."""

    counts: Array
    sums: Array
    largest: Array  #: in size

    @classmethod
    def of(cls, values: Array) -> "Sums":
        """From (rows, columns) numbers, in which NaN stands for any other cell."""
        counts, sums = np.full(values.shape[1], float(len(values))), values.sum(axis=0)
        if np.isnan(sums).any():
            counts, values = counts - np.isnan(values).sum(axis=0), np.nan_to_num(values)
            sums = values.sum(axis=0)
        return cls(counts, sums, np.maximum(values.max(axis=0, initial=0), -values.min(axis=0, initial=0)))

    def joined(self, other: "Sums") -> "Sums":
        return Sums(self.counts + other.counts, self.sums + other.sums, np.maximum(self.largest, other.largest))


class RunningSums:
    """Follows the rows of one rank's part of a table, with the last one kept apart."""

    def __init__(self, width: int) -> None:
        self._last = np.empty((0, width))
        self._above = Sums.of(self._last)

    def add(self, values: Array) -> None:
        if len(values):
            self._above = self._above.joined(Sums.of(self._last)).joined(Sums.of(values[:-1]))
            self._last = values[-1:].copy()

    def of_table(self, group: Group) -> tuple[Sums, Array]:
        """On rank 0, the sums above the table's last row, and that row. Collective."""
        (holders,) = group.spans(group.rank if len(self._last) else None)
        if group.rank == holders.high:
            above, last = self._above, Sums.of(self._last)
        else:
            above, last = self._above.joined(Sums.of(self._last)), Sums.of(self._last[:0])
        counts, sums, present, values = group.reduce("setup", np.stack((*above[:2], *last[:2])))
        largest = group.reduce("setup", above.largest.copy(), "max")
        return Sums(counts, sums, largest), np.where(present > 0, values, np.nan)


def are_totals(last: Array, above: Sums, label: str | None) -> bool:
    """Whether a row's numbers are the sums of those above them, or under a `label` their means."""
    judged = ~np.isnan(last) & (above.counts > 0) & ((last != 0) | (above.sums != 0))
    last, counts, sums, largest = (part[judged] for part in (last, *above))
    is_sum = np.abs(last - sums) <= _ROUNDED * np.abs(sums)
    opening = LABEL.match(label or "")
    if not opening:  # then one total at least must be too large for data
        is_large = is_sum & (np.abs(last) > largest) & (counts >= _FEWEST_ROWS)
        return bool(is_large.any()) and is_sum.sum() >= max(len(last) / 2, 2)
    if not len(last):  # a footer, such as "Total: 30 rows"
        return bool(above.counts.any())

    rounding = _rounding(last, of_integers=opening[0] == label)
    is_sum |= np.abs(last - sums) <= rounding * np.sqrt(counts)
    is_mean = np.abs(last - sums / counts) <= np.maximum(rounding, _ROUNDED * np.abs(last))
    return bool((is_sum if opening["sum"] else is_mean).any()) and (is_sum | is_mean).mean() >= 0.5


def _rounding(values: Array, of_integers: bool) -> Array:
    """Half a unit in the last place that each number shows."""
    places = np.array([Decimal(repr(value)).normalize().as_tuple().exponent for value in values.tolist()])
    return np.where(places < 0, 10.0**places, float(of_integers)) / 2
