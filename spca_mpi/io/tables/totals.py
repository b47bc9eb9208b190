"""A spreadsheet's last row of totals, which would pass for data: told by its label, or by its numbers."""

import re

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array

LABELLED = re.compile(rb'[\s",;|]*(grand )?(totals?|sums?|summe|gesamt|mean|average)\s*:?"?\s*[,;|\t ]', re.IGNORECASE)
ANY = re.compile(b"")
#: A total may be rounded by this share, and there must be so many rows above it.
_ROUNDED, _FEWEST_ROWS = 1e-3, 3


class Totals:
    """Follows the rows of one rank's part."""

    def __init__(self) -> None:
        self.rows, self.sums, self.largest, self.last = 0, np.zeros(0), np.zeros(0), np.zeros(0)

    def add(self, values: Array) -> None:
        if not len(values):
            return
        if not self.rows:
            self.sums, self.largest, self.last = np.zeros((3, values.shape[1]))
        above = values[:-1]
        extremes = (self.largest, np.abs(self.last), above.max(axis=0, initial=0), -above.min(axis=0, initial=0))
        self.sums, self.largest = self.sums + self.last + above.sum(axis=0), np.max(extremes, axis=0)
        self.rows, self.last = self.rows + len(values), values[-1].copy()

    def in_last_row(self, group: Group, width: int) -> bool:
        """Whether most columns end in their own sum, of which one at least is too large for data. Collective."""
        (before,), (rows,) = group.sum_before("setup", [self.rows])
        sums, largest, last = (self.sums, self.largest, self.last) if self.rows else np.zeros((3, width))
        if before + self.rows < rows:
            sums, largest, last = sums + last, np.maximum(largest, np.abs(last)), np.zeros(width)
        sums, last = group.reduce("setup", np.stack((sums, last)))
        largest = group.reduce("setup", largest.copy(), "max")
        matches = (sums != 0) & (np.abs(last - sums) <= _ROUNDED * np.abs(sums))
        most = matches.sum() >= 2 and 2 * matches.sum() >= np.count_nonzero(sums)
        return bool(group.agree(rows > _FEWEST_ROWS and most and (np.abs(last) > largest)[matches].any()))
