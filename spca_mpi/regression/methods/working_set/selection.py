"""The choice of the working set: the support, and the columns that most want to join it.

Ranks compare candidates in two exchanges of fixed size. The first finds the worst violation. The second adds up
histograms of the scores on a logarithmic scale below it, and all ranks take the best bins until they have enough.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.kernels.selection import LEFT_OUT, STAYS, Admission, admitted, score
from spca_mpi.regression.kernels.thresholds import Thresholds, violation
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.rows import row_sizes
from spca_mpi.runtime.jit import kernel

#: The histogram's bins: so many to a factor of two, for so many such factors; first for violators, then for the rest.
_FINE_BINS, _FINE_OCTAVES = 8, 12
_COARSE_BINS, _COARSE_OCTAVES = 2, 16
_BINS = _FINE_BINS * _FINE_OCTAVES + _COARSE_BINS * _COARSE_OCTAVES
#: Its multiples, modulo 1, are spread evenly.
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Selection:
    """A working set. All but `columns` is the same on every rank."""

    columns: Array  #: this rank's columns, ascending
    size: float  #: on all ranks, estimated
    entries: float  #: stored entries of all columns, estimated
    unsent: float  #: columns that the root does not hold, estimated
    violators: int  #: columns at zero that should not be
    violation: float  #: the largest distance from optimality of any column, per unit of its length


class Growth:
    """How many new columns each iteration admits: more, while most of the last ones were needed."""

    def __init__(self, bounds: Admission) -> None:
        self._bounds, self._support, self._admitted = bounds, 0, 0

    def next(self, support: int) -> int:
        mostly_needed = self._admitted and support - self._support > tuning.MOSTLY_NEEDED * self._admitted
        wanted = support * (tuning.FAST_GROWTH if mostly_needed else 1)
        self._support, self._admitted = support, admitted(self._bounds, wanted)
        return self._admitted


def select(
    group: Group, block: Block, x: Array, g: Array, lengths: Array, penalty: Penalty, at_root: Array, count: int
) -> Selection:
    """Keep the support, and admit about `count` more columns over all ranks. Collective."""
    sort_out = _sort_out_entries if penalty.is_l1 else _sort_out_units
    keep, candidates, scores, violators, largest = sort_out(x, g, lengths, penalty, at_root)
    candidates, scores = _best(candidates, scores, count)
    kept = len(keep)
    entries, unsent = block.entries(keep), kept - int(np.count_nonzero(at_root[keep]))

    if group.size == 1:
        size = _Size(kept + len(candidates), entries + block.entries(candidates), unsent + len(candidates), violators)
    else:
        (worst,) = group.allreduce("select", np.array([largest]), "max").tolist()
        staying = _Size(kept, entries, unsent, violators)
        candidates, size = _admit(group, block, candidates, scores / (worst or 1.0), count, staying, largest == worst)
        largest = worst
    columns = np.concatenate((keep, candidates))
    columns.sort()
    if not penalty.is_l1:
        marks = np.zeros(block.width, bool)
        marks[columns] = True
        columns = (penalty.whole_units(marks) & (lengths > 0)).nonzero()[0]
    return Selection(columns, size.columns, size.entries, size.unsent, int(size.violators), float(largest))


def agreed_selection(block: Block, own: Selection) -> Selection:
    """Among bands of rows: rank 0's, with the entries of the band that has most. Collective."""
    selection = block.band.group.tell(own, "select")
    return replace(selection, entries=float(block.band.largest(np.array(block.entries(selection.columns), float))))


#: The columns that stay; the candidates and their scores; the number of violators; and the largest violation.
_Sorted = tuple[Array, Array, Array, int, float]


def _sort_out_entries(x: Array, g: Array, lengths: Array, penalty: Penalty, at_root: Array) -> _Sorted:
    found, scores = np.empty(len(x), np.int64), np.empty(len(x))
    kept, listed, violators, largest = _sort_out(x, g, lengths, penalty.thresholds, at_root, found, scores)
    return found[:kept], found[len(x) - listed :], scores[len(x) - listed :], violators, largest


def _sort_out_units(x: Array, g: Array, lengths: Array, penalty: Penalty, at_root: Array) -> _Sorted:
    dual_norms, used = penalty.dual_norms(g), penalty.in_use(x)
    stays = penalty.whole_units(used | (at_root & (dual_norms >= tuning.NEAR)) | (penalty.l1 == 0))
    near = ((stays | (dual_norms >= tuning.JOINS)) & (lengths > 0)).nonzero()[0]
    own, x, lengths, stays = penalty.at(near), x[near], lengths[near], stays[near]
    distances = row_sizes(own.best_response(x, g[near], lengths**2) - x) * lengths
    # All of a unit get one score, so that whole units are admitted.
    scores = (dual_norms[near] - 1) * np.sqrt(own.unit_sums(own.l1**2) / own.unit_sums(lengths**2))
    violators = int(np.count_nonzero(dual_norms[~used] > 1))
    return near[stays], near[~stays], scores[~stays], violators, float(distances.max(initial=0.0))


class _Size(NamedTuple):
    columns: float
    entries: float
    unsent: float
    violators: float


def _admit(
    group: Group, block: Block, candidates: Array, scores: Array, count: int, staying: _Size, has_worst: bool
) -> tuple[Array, _Size]:
    """This rank's candidates among the best `count` of all ranks, and the size of the whole set. Collective."""
    order = (-scores).argsort()
    message = np.zeros(_BINS + len(staying) + 1, np.float32)
    message[_BINS:] = (*staying, block.entries(candidates))
    _count_in_bins(scores, message)
    own = message[:_BINS].copy()
    group.allreduce("select", message)
    *totals, candidate_entries = message[_BINS:].tolist()
    staying, offered = _Size(*totals), float(message[:_BINS].sum())

    # Ranks round their shares of the last bin in different ways, so that the sum comes out right.
    taken = int(_own_share(own, message, count) + group.rank * _GOLDEN % 1)
    joining = min(offered, count)
    entries = staying.entries + candidate_entries * joining / max(offered, 1)
    size = _Size(staying.columns + joining, entries, staying.unsent + joining, staying.violators)
    return candidates[order[: max(taken, has_worst)]], size


def _best(candidates: Array, scores: Array, count: int) -> tuple[Array, Array]:
    if len(scores) <= count:
        return candidates, scores
    best = scores.argpartition(-count)[-count:]
    return candidates[best], scores[best]


@kernel
def _count_in_bins(scores: Array, histogram: Array) -> None:
    """Best first: scores from 1 down to 0 in the fine bins, and from 0 down to −1 in the coarse ones."""
    fine, coarse = _FINE_BINS * _FINE_OCTAVES, _COARSE_BINS * _COARSE_OCTAVES
    for value in scores:
        octaves = max(-np.log2(abs(value) + 1e-300), 0.0)
        if value > 0:
            histogram[min(int(octaves * _FINE_BINS), fine - 1)] += 1
        else:
            histogram[_BINS - 1 - min(int(octaves * _COARSE_BINS), coarse - 1)] += 1


@kernel
def _own_share(own: Array, everyone: Array, count: int) -> float:
    """How many of this rank's candidates lie in the bins that are admitted; of the last bin, in proportion."""
    share, left = 0.0, float(count)
    for place in range(len(own)):
        if everyone[place] >= left:
            return share + own[place] * left / everyone[place]
        share, left = share + own[place], left - everyone[place]
    return share


@kernel
def _sort_out(
    x: Array, g: Array, lengths: Array, penalty: Thresholds, at_root: Array, found: Array, scores: Array
) -> tuple[int, int, int, float]:
    """List the columns that stay at the front of `found`, and the candidates, with scores, at its back."""
    kept = listed = violators = 0
    worst, l1, l2 = 0.0, penalty.l1, penalty.l2
    for k in range(len(x)):
        own = score(penalty, x[k], g[k], l1[k], lengths[k], at_root[k])
        if own == LEFT_OUT:
            continue
        excess = violation(penalty, x[k], g[k] + l2[k] * x[k], l1[k])
        worst = max(worst, excess / lengths[k])
        violators += x[k] == 0 and excess > 0
        if own == STAYS:
            found[kept] = k
            kept += 1
        else:
            listed += 1
            found[len(x) - listed], scores[len(x) - listed] = k, own
    return kept, listed, violators, worst
