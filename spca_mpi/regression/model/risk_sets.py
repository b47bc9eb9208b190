"""Sums over the rows at risk at each event, and Harrell's concordance. `losses.cox` has the notation, and b's form."""

import math

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel


class RiskSets:
    """Vectors of events follow `events`, which lists those of positive weight by their times."""

    def __init__(self, b: Array, weights: Array, efron: bool) -> None:
        self.weights, self.is_event = weights, (b > 0) & (weights > 0)
        events = np.flatnonzero(self.is_event)
        self.events = events[b[events].argsort(kind="stable")]
        times, firsts, self._ties, counts = np.unique(b[self.events], True, True, True)
        #: How many events' times each row has seen. The rows that have seen none are never at risk.
        self._seen = times.searchsorted(np.abs(b), "right")
        self.fractions = efron * (np.arange(len(events)) - firsts[self._ties]) / counts[self._ties]  #: f
        self.shares = self.among_ties(weights[self.events]) / counts[self._ties]  #: m
        self._by_time = (len(times) + 1, 2)

    def among_ties(self, of_events: Array) -> Array:
        """For each event, the sum over those at its time."""
        return np.bincount(self._ties, of_events)[self._ties]

    def sums(self, of_rows: Array) -> Array:
        """S − f·D for each event, where the rows have these risks before their weights."""
        out, by_time = np.empty(len(self.events)), np.zeros(self._by_time)
        _sums(of_rows, self.weights, self._seen, self.is_event, self._ties, self.fractions, by_time, out)
        return out

    def spread(self, of_events: Array) -> Array:
        """The transpose of `sums`, without the weights: for each row, the sum over the events that it is at risk of."""
        out, by_time = np.empty(len(self.weights)), np.zeros(self._by_time)
        _spread(of_events, self._seen, self.is_event, self._ties, self.fractions, by_time, out)
        return out


@kernel
def _sums(
    values: Array, weights: Array, seen: Array, is_event: Array, ties: Array, f: Array, by_time: Array, out: Array
) -> None:
    """`by_time` gets the sums of the rows that outlive each time, and of its events."""
    for row in range(len(values)):
        by_time[seen[row], 1 if is_event[row] else 0] += weights[row] * values[row]
    for time in range(len(by_time) - 2, 0, -1):
        by_time[time, 0] += by_time[time + 1, 0] + by_time[time + 1, 1]
    for event in range(len(out)):
        out[event] = by_time[ties[event] + 1, 0] + (1 - f[event]) * by_time[ties[event] + 1, 1]


@kernel
def _spread(values: Array, seen: Array, is_event: Array, ties: Array, f: Array, by_time: Array, out: Array) -> None:
    """`by_time` gets the sums for a row that outlives each time, and for one of its events."""
    for event in range(len(values)):
        by_time[ties[event] + 1, 0] += values[event]
        by_time[ties[event] + 1, 1] += (1 - f[event]) * values[event]
    for time in range(2, len(by_time)):
        by_time[time, 0] += by_time[time - 1, 0]
        by_time[time, 1] += by_time[time - 1, 0]
    for row in range(len(out)):
        out[row] = by_time[seen[row], 1 if is_event[row] else 0]


def concordance(z: Array, b: Array, weights: Array) -> float:
    """Of the pairs in which one row is known to have had its event first, the share where that has the larger z.

    A tie in z counts half, and a pair by the product of its weights. It is NaN if there is no such pair.
    """
    ends = 2 * np.abs(b) + (b < 0)  # a row that is censored at an event's time outlives it
    order = np.argsort(-ends, kind="stable")
    values, places = np.unique(z[order], return_inverse=True)
    tree = np.zeros(len(values) + 1)
    agreeing, pairs = _count_pairs(ends[order], places, np.ascontiguousarray(weights[order], float), tree)
    return agreeing / pairs if pairs else math.nan


@kernel
def _count_pairs(ends: Array, places: Array, weights: Array, tree: Array) -> tuple[float, float]:
    """From the last end to the first. Fenwick's `tree` holds the weights of the later rows by their places in z."""
    agreeing = pairs = later = 0.0
    entered = 0
    for row in range(len(ends)):
        while ends[entered] > ends[row]:
            node = places[entered] + 1
            while node < len(tree):
                tree[node] += weights[entered]
                node += node & -node
            later, entered = later + weights[entered], entered + 1
        if ends[row] % 2 == 0:
            pairs += weights[row] * later
            for node in (places[row], places[row] + 1):  # those below, and those not above
                while node > 0:
                    agreeing += weights[row] * tree[node] / 2
                    node -= node & -node
    return agreeing, pairs
