"""The choice of the working set: the support, and the columns that most want to join it.

Ranks compare candidates in one exchange of fixed size. Each reports the scores at a geometric ladder of
places in its own order of merit, and all take the best rungs until the room is filled.
"""

from dataclasses import dataclass

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.jit import kernel
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.penalty import Penalty
from spca_mpi.regression.working_set.descent import sweeper

#: A column is a candidate once its gradient reaches this share of its threshold ...
_NEAR = 0.96
#: ... and one that the root already holds stays in the set down to this share.
_STAYS = 0.9
_RUNGS = 24
#: Candidates in a trial sweep for each place in the set.
_AUDITIONS = 16


@dataclass(frozen=True)
class Selection:
    """A working set. All but `columns` is the same on every rank."""

    columns: Array  #: this rank's members, ascending
    counts: list[int]  #: members on each rank
    entries: float  #: stored entries of all members, estimated
    unsent: float  #: members that the root does not hold, estimated
    violators: int  #: columns at zero that should not be
    violation: float  #: the largest distance from optimality of any column, per unit of its length


def select(
    group: Group, block: Block, x: Array, g: Array, lengths: Array, penalty: Penalty, at_root: Array, room: int,
    audition: bool,
) -> Selection:  # fmt: skip
    """Keep the support, and admit about `room` more columns over all ranks. Collective.

    With `audition`, a longer list of candidates is scored by a trial sweep.
    """
    found, scores = np.empty(block.width, np.int64), np.empty(block.width)
    kept, listed, violators, violation = _sort_out(x, g, lengths, *penalty, at_root, found, scores)
    keep, candidates, scores = found[:kept], found[block.width - listed :], scores[block.width - listed :]
    if audition and violators > room:
        candidates, scores = _best(candidates, scores, min(violators, _AUDITIONS * room))
        candidates = candidates[(-scores).argsort()]
        scores = _trial_steps(block, candidates, g[candidates], lengths[candidates], penalty.at(candidates), violation)
        candidates, scores = candidates[scores > 0], scores[scores > 0]
    candidates, scores = _best(candidates, scores, room)
    entries, unsent = block.entries(keep), kept - np.count_nonzero(at_root[keep])

    if group.size == 1:
        counts, entries, unsent = (
            [kept + len(candidates)],
            entries + block.entries(candidates),
            unsent + len(candidates),
        )
    else:
        order = (-scores).argsort()
        ladder = np.unique(np.geomspace(1, room, _RUNGS).round().astype(int))
        places = np.minimum(ladder, len(order))
        rung_scores = scores[order[places - 1]] if len(order) else np.zeros(len(ladder))
        density = block.entries(candidates) / max(len(order), 1)
        row = np.array([kept, len(order), entries, density, unsent, violators, violation])
        table = group.table("select", np.append(row, rung_scores))
        all_kept, offered, all_entries, densities, all_unsent, all_violators, violations = table[:, :7].T
        taken = _climb(ladder, offered, table[:, 7:], room)
        candidates = candidates[order[: int(taken[group.rank])]]
        counts = (all_kept + taken).astype(int).tolist()
        entries, unsent = (all_entries + densities * taken).sum(), (all_unsent + taken).sum()
        violators, violation = int(all_violators.sum()), violations.max()
    columns = np.concatenate((keep, candidates))
    columns.sort()
    return Selection(columns, counts, float(entries), float(unsent), violators, float(violation))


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
    sweep, _ = sweeper(block, columns, g, lengths**2, penalty, scale, threads=False)
    steps = np.empty(len(columns))
    sweep(0, np.zeros(len(columns)), np.zeros(block.rows), steps)
    return np.abs(steps) * lengths


def _climb(ladder: Array, offered: Array, scores: Array, room: int) -> Array:
    """How many candidates each rank admits, from the (ranks, rungs) table of scores."""
    sizes = np.diff(np.minimum(ladder, offered[:, None]), prepend=0).ravel()
    order = (-scores).ravel().argsort(kind="stable")
    admitted = order[np.cumsum(sizes[order]) - sizes[order] < room]
    return np.bincount(admitted // len(ladder), sizes[admitted], len(offered))


@kernel
def _sort_out(
    x: Array, g: Array, lengths: Array, l1: Array, l2: Array, positive: bool, at_root: Array, found: Array,
    scores: Array,
) -> tuple[int, int, int, float]:  # fmt: skip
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
        elif pull >= _NEAR * l1[k]:
            listed += 1
            found[len(x) - listed], scores[len(x) - listed] = k, excess / lengths[k]
    return kept, listed, violators, violation
