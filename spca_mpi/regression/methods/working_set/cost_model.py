"""The choice among the inner solvers, from rough costs and the progress that the iterative ones have made.

Costs are in nanoseconds on a typical core. They come from counts, never from a clock, so every rank makes
the same choice and a run can be repeated exactly.
"""

import math
from dataclasses import dataclass

from spca_mpi.regression import tuning
from spca_mpi.regression.methods.working_set.inner.group_gram import group_prices
from spca_mpi.regression.methods.working_set.selection import Selection
from spca_mpi.runtime.threads import GRAIN

#: What steps that gained next to nothing are credited with, and what an iteration on groups' Gram matrix gains.
_FEWEST_DIGITS, _GROUP_DIGITS = 0.1, 3


@dataclass(frozen=True)
class Machine:
    """The ranks of a job. Only those with columns count towards `owners` and `cores`."""

    ranks: int
    owners: int
    cores: int
    root_cores: int
    bands: int = 0  #: the ranks that share out the rows. The other numbers are then those of one of them


@dataclass(frozen=True)
class Design:
    """What is known of A."""

    rows: int
    sparse: bool
    correlated: bool
    can_sweep: bool
    common_factor: bool  #: whether even columns that lie far apart are correlated


class Costs:
    """Prices the iterations of one problem. It has so many real `tasks`, unless its penalty is the ℓ₁ norm."""

    def __init__(self, machine: Machine, design: Design, tasks: int | None = None) -> None:
        self.machine, self.tasks = machine, tasks
        self.rows, self.sparse, self.correlated = design.rows, design.sparse, design.correlated
        #: Whether sweeps go in random order, on one thread.
        self.shuffles = design.common_factor and machine.owners == 1
        self.has_sweeps = design.can_sweep
        self._cannot_sweep = not design.can_sweep or (design.common_factor and not self.shuffles)
        self._steps_a_digit = 0.0 if self.correlated else tuning.UNCORRELATED_STEPS_A_DIGIT
        self._spent = 0.0  # on steps since the root last solved, beyond what it would have needed

    def iterative_solver(self, selection: Selection) -> str:
        """The better of "sweeps" and "conjugate", unless the penalty needs "accelerated"."""
        if self.tasks:
            return "accelerated"
        if self._cannot_sweep:
            return "conjugate"
        machine = self.machine
        a_thread = tuning.SPARSE_ENTRIES_A_SWEEPER if self.sparse else GRAIN / tuning.DENSE_SWEEP_WEIGHT
        threads = selection.entries / a_thread
        sweepers = min(machine.cores, max(machine.owners, threads))
        if sweepers <= tuning.MOST_SWEEPERS:
            return "sweeps"
        if self.correlated and not self.shuffles:
            return "conjugate"
        return min(("sweeps", "conjugate"), key=lambda solver: self.step(solver, selection))

    def step(self, solver: str, selection: Selection) -> float:
        """One step of an iterative solver."""
        rates, ranks, tasks = tuning.STEP_COSTS[solver], self.machine.ranks, self.tasks or 1
        exchange = 0.0
        if ranks > 1:
            exchange = tuning.SUM + tuning.HOP * math.log2(ranks) + tuning.SUMMED_NUMBER * self.rows * tasks
        shared = selection.entries * (rates.sparse_entry if self.sparse else rates.dense_entry)
        shared *= 1 + (tasks - 1) * tuning.FURTHER_TASK
        shared += selection.size * rates.correlated_column * self.correlated
        shared *= tuning.IMBALANCE if self.machine.owners > 2 else 1
        responses = tuning.PROX * selection.size * tasks / self.machine.owners if self.tasks else 0
        cores = 1 if solver == "sweeps" and self.shuffles else self.machine.cores
        return rates.fixed + rates.row * self.rows * tasks + responses + exchange + shared / cores

    def gram(self, selection: Selection, support: int, new: float) -> float:
        """An iteration in which `new` columns enter the Gram matrix."""
        size = max(selection.size, 1)
        cores = self.machine.root_cores
        new_entries = new * selection.entries / size
        if self.sparse:
            visits = selection.entries * (tuning.TOUCHED_ENTRY + new_entries / self.rows)
            products = tuning.SPARSE_BATCH + tuning.MOVED_SPARSE_ENTRY * new_entries + visits / cores
        else:
            products = new_entries * (tuning.TOUCHED_ENTRY + tuning.DENSE_PRODUCT * size / cores)
        products += tuning.SENT_ENTRY * new_entries * (1 - 1 / self.machine.ranks)
        if self.tasks:
            sweep, newton = group_prices(size, self.rows, self.tasks)
            sweeps = _GROUP_DIGITS * (self._steps_a_digit or tuning.STEP_COSTS["accelerated"].steps_a_digit) * sweep
            solving = min(sweeps, tuning.GROUP_NEWTON_STEPS * newton)
            return tuning.GROUP_FIXED + products + tuning.TOUCHED_ENTRY * size**2 + solving
        factored = min(support + new / 2, size, self.rows)
        factoring = (tuning.FACTOR_PRODUCT * new + tuning.TOUCHED_ENTRY) * factored**2
        return tuning.GRAM_ITERATION + products + tuning.TOUCHED_ENTRY * new * size + factoring

    def prefer_gram(self, gram: float, solver: str, selection: Selection, digits: float) -> bool:
        """Whether a Gram iteration costs less than the steps still expected, or than those already spent."""
        expected = (self._steps_a_digit or self._usual_steps_a_digit(solver, selection)) * digits
        return gram < max(expected * self.step(solver, selection), self._spent)

    def record_steps(self, steps: int, price: float, reduction: float, upkeep: float) -> None:
        """`upkeep` is what this iteration would have cost with an up-to-date Gram matrix."""
        self._spent = max(self._spent + steps * price - upkeep, 0.0)
        if reduction > 0:
            self._steps_a_digit = steps / max(-math.log10(reduction), _FEWEST_DIGITS)

    def record_gram(self) -> None:
        self._spent = 0.0

    def _usual_steps_a_digit(self, solver: str, selection: Selection) -> float:
        if solver != "sweeps":
            return tuning.STEP_COSTS[solver].steps_a_digit
        if not self.sparse:
            return tuning.DENSE_SWEEPS_A_DIGIT
        if self.machine.ranks > 1:  # every sweep then sends N numbers, and a sparse column only a few
            return tuning.STEP_COSTS[solver].steps_a_digit
        fill = selection.entries / (max(selection.size, 1) * self.rows)
        return min(
            tuning.UNCORRELATED_STEPS_A_DIGIT + tuning.SWEEPS_BY_FILL * fill, tuning.STEP_COSTS[solver].steps_a_digit
        )
