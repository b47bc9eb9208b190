"""The choice of the working set: the support, and the columns that most want to join it.

Ranks compare candidates in two exchanges of fixed size. The first finds the worst violation. The second adds up
histograms of the scores on a logarithmic scale below it, and all ranks take the best bins until the room is filled.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.methods.working_set.descent import sweeper
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.model.penalties.groups import Groups
from spca_mpi.regression.rows import row_sizes
from spca_mpi.runtime.jit import kernel

#: A column is a candidate once its gradient reaches this share of its threshold ...
JOINS = 0.96
#: ... and one that the root already holds stays in the set down to this share.
_STAYS = 0.9
#: The histogram's bins: so many to a factor of two, for so many such factors; first for violators, then for the rest.
_FINE_BINS, _FINE_OCTAVES = 8, 12
_COARSE_BINS, _COARSE_OCTAVES = 2, 16
_BINS = _FINE_BINS * _FINE_OCTAVES + _COARSE_BINS * _COARSE_OCTAVES
#: Its multiples, modulo 1, are spread evenly.
_GOLDEN = 0.6180339887498949
#: Candidates in a trial sweep for each place in the set.
_AUDITIONS = 16
#: One that hardly moves there keeps this share of its score. Under a common factor, that is nearly all of them.
_KEPT_SCORE = 0.1


@dataclass(frozen=True)
class Selection:
    """A working set. All but `columns` is the same on every rank."""

    columns: Array  #: this rank's members, ascending
    members: float  #: on all ranks, estimated
    entries: float  #: stored entries of all members, estimated
    unsent: float  #: members that the root does not hold, estimated
    violators: int  #: columns at zero that should not be
    violation: float  #: the largest distance from optimality of any column, per unit of its length


def select(
    group: Group,
    block: Block,
    x: Array,
    g: Array,
    lengths: Array,
    penalty: Penalty,
    at_root: Array,
    room: int,
    audition: bool,
) -> Selection:
    """Keep the support, and admit about `room` more columns over all ranks. Collective.

    With `audition`, a longer list of candidates is scored by a trial sweep.
    """
    sort_out = _sort_out_entries if penalty.entrywise else _sort_out_units
    keep, candidates, scores, violators, violation = sort_out(x, g, lengths, penalty, at_root)
    if audition and penalty.entrywise and violators > room:
        candidates, scores = _best(candidates, scores, min(violators, _AUDITIONS * room))
        order = (-scores).argsort()
        candidates, scores = candidates[order], scores[order]
        steps = _trial_steps(block, candidates, g[candidates], lengths[candidates], penalty.at(candidates), violation)
        scores = np.maximum(steps, _KEPT_SCORE * scores)
    candidates, scores = _best(candidates, scores, room)
    kept = len(keep)
    entries, unsent = block.entries(keep), kept - int(np.count_nonzero(at_root[keep]))

    if group.size == 1:
        size = _Size(kept + len(candidates), entries + block.entries(candidates), unsent + len(candidates), violators)
    else:
        (worst,) = group.allreduce("select", np.array([violation]), "max").tolist()
        staying = _Size(kept, entries, unsent, violators)
        candidates, size = _admit(group, block, candidates, scores / (worst or 1.0), room, staying, violation == worst)
        violation = worst
    columns = np.concatenate((keep, candidates))
    columns.sort()
    if not penalty.entrywise:
        marks = np.zeros(block.width, bool)
        marks[columns] = True
        columns = (penalty.whole_units(marks) & (lengths > 0)).nonzero()[0]
    return Selection(columns, size.members, size.entries, size.unsent, int(size.violators), float(violation))


#: The columns that stay; the candidates and their scores; the number of violators; and the largest violation.
_Sorted = tuple[Array, Array, Array, int, float]


def _sort_out_entries(x: Array, g: Array, lengths: Array, penalty: Penalty, at_root: Array) -> _Sorted:
    found, scores = np.empty(len(x), np.int64), np.empty(len(x))
    kept, listed, violators, violation = _sort_out(x, g, lengths, *penalty.terms, at_root, found, scores)
    return found[:kept], found[len(x) - listed :], scores[len(x) - listed :], violators, violation


def _sort_out_units(x: Array, g: Array, lengths: Array, penalty: Penalty, at_root: Array) -> _Sorted:
    pulls, used = penalty.pulls(g), penalty.in_use(x)
    stays = penalty.whole_units(used | (at_root & (pulls >= _STAYS)) | (penalty.l1 == 0))
    near = ((stays | (pulls >= JOINS)) & (lengths > 0)).nonzero()[0]
    own, x, lengths, stays = penalty.at(near), x[near], lengths[near], stays[near]
    distances = row_sizes(own.best_response(x, g[near], lengths**2) - x) * lengths
    assert isinstance(own, Groups)  # all of a group get one score, so that the room is filled by whole groups
    scores = (pulls[near] - 1) * np.sqrt(own.grouping.sums(own.l1**2) / own.grouping.sums(lengths**2))
    violators = int(np.count_nonzero(pulls[~used] > 1))
    return near[stays], near[~stays], scores[~stays], violators, float(distances.max(initial=0.0))


class _Size(NamedTuple):
    members: float
    entries: float
    unsent: float
    violators: float


def _admit(
    group: Group, block: Block, candidates: Array, scores: Array, room: int, staying: _Size, has_worst: bool
) -> tuple[Array, _Size]:
    """This rank's candidates among the best `room` of all ranks, and the size of the whole set. Collective."""
    order = (-scores).argsort()
    message = np.zeros(_BINS + len(staying) + 1, np.float32)
    message[_BINS:] = (*staying, block.entries(candidates))
    _count_in_bins(scores, message)
    own = message[:_BINS].copy()
    group.allreduce("select", message)
    *totals, candidate_entries = message[_BINS:].tolist()
    staying, offered = _Size(*totals), float(message[:_BINS].sum())

    # Ranks round their shares of the last bin in different ways, so that the sum comes out right.
    taken = int(_own_share(own, message, room) + group.rank * _GOLDEN % 1)
    admitted = min(offered, room)
    entries = staying.entries + candidate_entries * admitted / max(offered, 1)
    size = _Size(staying.members + admitted, entries, staying.unsent + admitted, staying.violators)
    return candidates[order[: max(taken, has_worst)]], size


def _best(candidates: Array, scores: Array, count: int) -> tuple[Array, Array]:
    if len(scores) <= count:
        return candidates, scores
    best = scores.argpartition(-count)[-count:]
    return candidates[best], scores[best]


def _trial_steps(block: Block, columns: Array, g: Array, lengths: Array, penalty: Penalty, scale: float) -> Array:
    """How far each column moves the residual in one sweep, best first.

    Among correlated columns the strongest violators are near-copies of a few. In a sweep the first of them
    takes up the violation and the rest hardly move, so these scores pick a varied set.
    """
    sweep = sweeper(block, columns, g, lengths**2, penalty, scale, threads=False)
    steps = np.empty(len(columns))
    sweep(np.zeros(len(columns)), np.zeros(block.rows), steps)
    return np.abs(steps) * lengths


@kernel
def _count_in_bins(scores: Array, histogram: Array) -> None:
    """Best first: scores from 1 down to 0 in the fine bins, and from 0 down to −1 in the coarse ones."""
    fine, coarse = _FINE_BINS * _FINE_OCTAVES, _COARSE_BINS * _COARSE_OCTAVES
    for score in scores:
        octaves = max(-np.log2(abs(score) + 1e-300), 0.0)
        if score > 0:
            histogram[min(int(octaves * _FINE_BINS), fine - 1)] += 1
        else:
            histogram[_BINS - 1 - min(int(octaves * _COARSE_BINS), coarse - 1)] += 1


@kernel
def _own_share(own: Array, everyone: Array, room: int) -> float:
    """How many of this rank's candidates lie in the bins that fill the room; of the last bin, in proportion."""
    share, left = 0.0, float(room)
    for place in range(len(own)):
        if everyone[place] >= left:
            return share + own[place] * left / everyone[place]
        share, left = share + own[place], left - everyone[place]
    return share


@kernel
def _sort_out(
    x: Array,
    g: Array,
    lengths: Array,
    l1: Array,
    l2: Array,
    positive: bool,
    at_root: Array,
    found: Array,
    scores: Array,
) -> tuple[int, int, int, float]:
    """List the columns that stay at the front of `found`, and the candidates, with scores, at its back."""
    kept = listed = violators = 0
    violation = 0.0
    for k in range(len(x)):
        pull = -g[k] if positive else abs(g[k])
        if lengths[k] == 0 or (x[k] == 0 and pull < _STAYS * l1[k]):
            continue
        excess = pull - l1[k] if x[k] == 0 else abs(g[k] + l2[k] * x[k] + (l1[k] if x[k] > 0 else -l1[k]))
        violation = max(violation, excess / lengths[k])
        violators += x[k] == 0 and excess > 0
        if x[k] != 0 or at_root[k]:
            found[kept] = k
            kept += 1
        elif pull >= JOINS * l1[k]:
            listed += 1
            found[len(x) - listed], scores[len(x) - listed] = k, excess / lengths[k]
    return kept, listed, violators, violation
