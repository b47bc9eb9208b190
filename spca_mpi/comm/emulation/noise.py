"""Keeping chance delays out of a prediction, by repeating the run.

Among many ranks one is nearly always delayed by something else on the machine, and the prediction follows the
slowest. So delays that hardly change the average would add up to a large error.
"""

import math
from array import array


class Fastest:
    """Each stretch's least time on each rank, over repeated runs of the same function."""

    def __init__(self, ranks: int) -> None:
        self._seconds = [array("f") for _ in range(ranks)]
        self._calls = [array("H") for _ in range(ranks)]  # a hash of the call that ended each
        self.rewind()

    def rewind(self) -> None:
        """A run begins."""
        self._next = [0] * len(self._seconds)

    def known(self, rank: int) -> float:
        """Of the stretch that the rank is in."""
        seconds, index = self._seconds[rank], self._next[rank]
        return seconds[index] if index < len(seconds) else math.inf

    def least(self, rank: int, call: str, spent: float) -> float:
        """End that stretch."""
        seconds, calls, index, mark = self._seconds[rank], self._calls[rank], self._next[rank], hash(call) % 2**16
        self._next[rank] += 1
        if index < len(calls) and calls[index] == mark:
            seconds[index] = min(seconds[index], spent)
        else:  # from here on this run differs from the earlier ones
            del seconds[index:], calls[index:]
            seconds.append(spent)
            calls.append(mark)
        return seconds[index]
