"""The choice among the inner solvers, from rough costs and the progress that the iterative ones have made.

Costs are in nanoseconds on a typical core. They come from counts, never from a clock, so every rank makes
the same choice and a run can be repeated exactly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from spca_mpi.regression.methods.working_set.descent import DENSE_WEIGHT
from spca_mpi.regression.methods.working_set.selection import Selection
from spca_mpi.runtime.threads import GRAIN


class _Rates(NamedTuple):
    """What a step of an iterative solver costs."""

    fixed: float
    row: float
    dense_entry: float
    sparse_entry: float
    correlated_member: float


_RATES = {
    "sweeps": _Rates(fixed=30_000, row=10, dense_entry=0.12, sparse_entry=2.0, correlated_member=0),
    "conjugate": _Rates(fixed=40_000, row=2, dense_entry=0.3, sparse_entry=2.5, correlated_member=600),
    "accelerated": _Rates(fixed=80_000, row=4, dense_entry=0.3, sparse_entry=2.5, correlated_member=0),
}
#: A mutual sum on a modest network: to start it, for each halving of the ranks, and for each row.
_SUM, _HOP, _SUMMED_ROW = 45_000, 5_000, 8
#: An entry of a column that crosses it to the root.
_SENT_ENTRY = 5
#: Members are spread unevenly, so the busiest of many ranks has about this many times the average work.
_IMBALANCE = 2
#: Steps for a digit of accuracy, until some have been seen.
_STEPS_A_DIGIT = {"sweeps": 30.0, "conjugate": 5.0, "accelerated": 20.0}
_DENSE_SWEEPS_A_DIGIT, _UNCORRELATED_STEPS_A_DIGIT = 10.0, 3.0
#: Sparse columns that are seldom filled seldom meet. Their share of filled rows adds this many times as many sweeps.
_SWEEPS_BY_FILL = 300
#: What steps that gained next to nothing are credited with.
_FEWEST_DIGITS = 0.1
#: Sweeps that run side by side on more correlated parts than this converge too slowly.
_MOST_SWEEPERS = 2
#: Each further task adds this share to a product; and a group's best response costs this for each of its numbers.
_DENSE_TASK, _SPARSE_TASK, _RESPONSE = 0.25, 0.3, 15
#: Entries that earn a sweep a thread of their own.
_DENSE_A_THREAD, _SPARSE_A_THREAD = GRAIN / DENSE_WEIGHT, 300_000

#: The Gram solver: a round; for sparse columns, their batch; moving an entry to the root, dense and sparse;
#: a multiplication in a product, dense and sparse; and entering a product into the matrix.
_GRAM_ROUND, _SPARSE_BATCH = 100_000, 500_000
_MOVED_DENSE, _MOVED_SPARSE = 3, 20
_DENSE_PRODUCT, _SPARSE_VISIT = 0.04, 3
_ENTERED = 4
#: Its factor, for each entry: once, and for each new column.
_FACTOR_ONCE, _FACTOR_A_COLUMN = 3, 0.1
#: With groups: a round; the digits that it gains; and in a sweep, a member and an entry of the matrix.
_GROUP_ROUND, _GROUP_DIGITS, _GROUP_RESPONSE, _SWEPT = 400_000, 3, 60, 0.3
#: Their Newton steps in a round; and what one costs at least, and for each multiplication.
_NEWTON_STEPS, _NEWTON_FIXED, _NEWTON_PRODUCT = 20, 400_000, 0.07


def group_prices(members: float, rows: int, tasks: int) -> tuple[float, float]:
    """Of a sweep over a Gram matrix with groups, and of a Newton step on it."""
    rank = min(members, rows)
    products = rank**2 * members if tasks == 1 else members * (3 * rank**2 + members * (2 * rank + members / 3))
    sweep = members * (_GROUP_RESPONSE + tasks * (_RESPONSE + _SWEPT * members))
    return sweep, _NEWTON_FIXED + _NEWTON_PRODUCT * products


@dataclass(frozen=True)
class Machine:
    """The ranks of a job. Only those with columns count towards `owners` and `cores`."""

    ranks: int
    owners: int
    cores: int
    root_cores: int
    share_products: bool  #: whether all cores extend the Gram matrix, or only the root's


@dataclass(frozen=True)
class Design:
    """What is known of A."""

    rows: int
    sparse: bool
    correlated: bool
    common_factor: bool  #: whether even columns that lie far apart are correlated


class Costs:
    """Prices the rounds of one problem. It has so many real `tasks` if its penalty has groups."""

    def __init__(self, machine: Machine, design: Design, tasks: int | None = None) -> None:
        self.machine, self.tasks = machine, tasks
        self.rows, self.sparse, self.correlated = design.rows, design.sparse, design.correlated
        #: Whether sweeps go in random order, on one thread.
        self.shuffles = design.common_factor and machine.owners == 1
        self._cannot_sweep = design.common_factor and not self.shuffles
        self._steps_a_digit = 0.0 if self.correlated else _UNCORRELATED_STEPS_A_DIGIT
        self._spent = 0.0  # on steps since the root last solved, beyond what it would have needed

    def iterative_solver(self, selection: Selection) -> str:
        """The better of "sweeps" and "conjugate", unless the penalty needs "accelerated"."""
        if self.tasks:
            return "accelerated"
        if self._cannot_sweep:
            return "conjugate"
        machine = self.machine
        threads = selection.entries / (_SPARSE_A_THREAD if self.sparse else _DENSE_A_THREAD)
        sweepers = min(machine.cores, max(machine.owners, threads))
        if sweepers <= _MOST_SWEEPERS:
            return "sweeps"
        if self.correlated and not self.shuffles:
            return "conjugate"
        return min(("sweeps", "conjugate"), key=lambda solver: self.step(solver, selection))

    def step(self, solver: str, selection: Selection) -> float:
        rates, ranks, tasks = _RATES[solver], self.machine.ranks, self.tasks or 1
        exchange = 0 if ranks == 1 else _SUM + _HOP * math.log2(ranks) + _SUMMED_ROW * self.rows * tasks
        shared = selection.entries * (rates.sparse_entry if self.sparse else rates.dense_entry)
        shared *= 1 + (tasks - 1) * (_SPARSE_TASK if self.sparse else _DENSE_TASK)
        shared += selection.members * rates.correlated_member * self.correlated
        shared *= _IMBALANCE if self.machine.owners > 2 else 1
        responses = _RESPONSE * selection.members * tasks / self.machine.owners if self.tasks else 0
        cores = 1 if solver == "sweeps" and self.shuffles else self.machine.cores
        return rates.fixed + rates.row * self.rows * tasks + responses + exchange + shared / cores

    def gram(self, selection: Selection, support: int, new: float) -> float:
        """A round in which `new` columns enter the Gram matrix."""
        members = max(selection.members, 1)
        cores = self.machine.cores if self.machine.share_products else self.machine.root_cores
        new_entries = new * selection.entries / members
        if self.sparse:
            visits = selection.entries * (_SPARSE_VISIT + new_entries / self.rows)
            products = _SPARSE_BATCH + _MOVED_SPARSE * new_entries + visits / cores
        else:
            products = new_entries * (_MOVED_DENSE + _DENSE_PRODUCT * members / cores)
        products += _SENT_ENTRY * new_entries * (1 - 1 / self.machine.ranks)
        if self.tasks:
            sweep, newton = group_prices(members, self.rows, self.tasks)
            sweeps = _GROUP_DIGITS * (self._steps_a_digit or _STEPS_A_DIGIT["accelerated"]) * sweep
            return _GROUP_ROUND + products + _ENTERED * members**2 + min(sweeps, _NEWTON_STEPS * newton)
        size = min(support + new / 2, members, self.rows)
        return _GRAM_ROUND + products + _ENTERED * new * members + (_FACTOR_A_COLUMN * new + _FACTOR_ONCE) * size**2

    def prefer_gram(self, gram: float, solver: str, selection: Selection, digits: float) -> bool:
        """Whether a Gram round costs less than the steps still expected, or than those already spent."""
        expected = (self._steps_a_digit or self._usual_steps_a_digit(solver, selection)) * digits
        return gram < max(expected * self.step(solver, selection), self._spent)

    def record_steps(self, steps: int, price: float, reduction: float, upkeep: float) -> None:
        """`upkeep` is what this round would have cost with an up-to-date Gram matrix."""
        self._spent = max(self._spent + steps * price - upkeep, 0.0)
        if reduction > 0:
            self._steps_a_digit = steps / max(-math.log10(reduction), _FEWEST_DIGITS)

    def record_gram(self) -> None:
        self._spent = 0.0

    def _usual_steps_a_digit(self, solver: str, selection: Selection) -> float:
        if solver != "sweeps":
            return _STEPS_A_DIGIT[solver]
        if not self.sparse:
            return _DENSE_SWEEPS_A_DIGIT
        if self.machine.ranks > 1:  # every sweep then sends N numbers, and a sparse column only a few
            return _STEPS_A_DIGIT[solver]
        fill = selection.entries / (max(selection.members, 1) * self.rows)
        return min(_UNCORRELATED_STEPS_A_DIGIT + _SWEEPS_BY_FILL * fill, _STEPS_A_DIGIT[solver])
