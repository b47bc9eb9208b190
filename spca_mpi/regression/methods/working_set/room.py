"""How many new columns a round admits: about as many as the support has."""

import math

from spca_mpi.regression.blocks import Block

#: The more a pass costs, the more columns a round should try: √K, within these bounds. Sparse violators are the
#: long columns, so several ranks try fewer of them, which rank 0 can still take.
_LEAST, _MOST, _MOST_SPARSE = 32, 128, 64
#: Weakly correlated violators will mostly be needed, so this share of the rows is admitted at once.
_UNCORRELATED_SHARE = 0.25
#: If more than this share of the last newcomers stayed, the room is so many times the support.
_MOSTLY_NEEDED, _FAST_GROWTH = 0.7, 3
#: A support rarely outgrows the rows, so growth stops at this share of them; but one of groups does.
_LARGEST_SHARE, _GROUPED_SHARE = 0.5, 2.0
#: For a rank that is alone with a wide dense A, a round's pass costs more than sweeping this share of the columns.
_WIDE_SHARE = 0.015


class Room:
    def __init__(self, block: Block, columns: int, correlated: bool, grouped: bool, alone: bool) -> None:
        most = _MOST_SPARSE if block.sparse and not alone else _MOST
        first = min(math.isqrt(columns), most) if correlated else int(_UNCORRELATED_SHARE * block.rows)
        wide = int(_WIDE_SHARE * columns) if alone and not (block.sparse or grouped) else 0
        self._least = max(first, _LEAST, wide)
        self._largest = max(int((_GROUPED_SHARE if grouped else _LARGEST_SHARE) * block.rows), wide)
        self._support = self._room = 0

    def next(self, support: int) -> int:
        mostly_needed = self._room and support - self._support > _MOSTLY_NEEDED * self._room
        wanted = support * (_FAST_GROWTH if mostly_needed else 1)
        self._support, self._room = support, max(self._least, min(wanted, self._largest))
        return self._room
