"""Sums over the rows at risk at each event, and Harrell's concordance. `losses.cox` has the notation, and b's form."""

import math
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.runtime.jit import kernel


class RiskSets:
    """Vectors of events follow `events`, which lists those of positive weight by their times."""

    def __init__(self, b: Array, weights: Array, efron: bool) -> None:
        self.weights, self.is_event = weights, (b > 0) & (weights > 0)
        events = np.flatnonzero(self.is_event)
        self.events = events[b[events].argsort(kind="stable")]
        times, firsts, self.ties, counts = np.unique(b[self.events], True, True, True)
        #: How many events' times each row has seen. The rows that have seen none, or lack weight, are never at risk.
        self.seen = times.searchsorted(np.abs(b), "right") * (weights > 0)
        self.fractions = efron * (np.arange(len(events)) - firsts[self.ties]) / counts[self.ties]  #: f
        self.shares = self.among_ties(weights[self.events]) / counts[self.ties]  #: m
        self.times = len(times)

    def among_ties(self, of_events: Array) -> Array:
        """For each event, the sum over those at its time."""
        return np.bincount(self.ties, of_events)[self.ties]


class Risks:
    """exp(z), in a unit for each time: the largest risk of the rows that have seen it. So no sum underflows.

    A row's number is in the unit of the last time that it has seen, and an event's in that of its own time.
    """

    def __init__(self, sets: RiskSets, z: Array) -> None:
        self.sets, tops = sets, np.full(sets.times + 1, -np.inf)
        _find_tops(z, sets.seen, tops)
        self.logarithms = np.where(sets.seen > 0, z - tops[sets.seen], -np.inf)
        self.values = np.exp(self.logarithms)
        self._order = _Order(sets.seen, sets.is_event, sets.ties, sets.fractions, np.exp(np.diff(tops)))
        self.totals = self.sums(self.values)  #: S − f·D

    def sums(self, of_rows: Array) -> Array:
        """S − f·D for each event, where the rows have these risks before their weights."""
        out, by_time = np.empty(len(self.sets.events)), np.zeros((self.sets.times + 1, 2))
        _sums(of_rows, self.sets.weights, self._order, by_time, out)
        return out

    def spread(self, of_events: Array) -> Array:
        """The transpose of `sums`, without the weights: for each row, the sum over the events that it is at risk of."""
        out, by_time = np.empty(len(self.values)), np.zeros((self.sets.times + 1, 2))
        _spread(of_events, self._order, by_time, out)
        return out


class _Order(NamedTuple):
    """What the kernels need of `RiskSets`, and for each time the next one's unit over its own."""

    seen: Array
    is_event: Array
    ties: Array
    fractions: Array
    decays: Array


@kernel
def _find_tops(z: Array, seen: Array, tops: Array) -> None:
    """The largest z of the rows that have seen each time."""
    for row in range(len(z)):
        tops[seen[row]] = max(tops[seen[row]], z[row])
    for time in range(len(tops) - 2, -1, -1):
        tops[time] = max(tops[time], tops[time + 1])


@kernel
def _sums(values: Array, weights: Array, order: _Order, by_time: Array, out: Array) -> None:
    """`by_time` gets the sums of the rows that outlive each time, and of its events."""
    for row in range(len(values)):
        by_time[order.seen[row], 1 if order.is_event[row] else 0] += weights[row] * values[row]
    for time in range(len(by_time) - 2, 0, -1):
        by_time[time, 0] += order.decays[time] * (by_time[time + 1, 0] + by_time[time + 1, 1])
    for event in range(len(out)):
        time = order.ties[event] + 1
        out[event] = by_time[time, 0] + (1 - order.fractions[event]) * by_time[time, 1]


@kernel
def _spread(values: Array, order: _Order, by_time: Array, out: Array) -> None:
    """`by_time` gets the sums for a row that outlives each time, and for one of its events."""
    for event in range(len(values)):
        time = order.ties[event] + 1
        by_time[time, 0] += values[event]
        by_time[time, 1] += (1 - order.fractions[event]) * values[event]
    for time in range(2, len(by_time)):
        earlier = order.decays[time - 1] * by_time[time - 1, 0]
        by_time[time, 0] += earlier
        by_time[time, 1] += earlier
    for row in range(len(out)):
        out[row] = by_time[order.seen[row], 1 if order.is_event[row] else 0]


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
