"""The choice between the two inner solvers, from rough costs and the progress that sweeps have made.

Costs are in nanoseconds on a typical core. They come from counts, never from a clock, so every rank makes
the same choice and a run can be repeated exactly.
"""

import math

from spca_mpi.regression.working_set.selection import Selection


class Costs:
    """Prices a round for `rows` rows on `ranks` ranks, with `cores` cores in all and `root_cores` at the root."""

    def __init__(self, rows: int, sparse: bool, ranks: int, cores: int, root_cores: int) -> None:
        self.rows, self.sparse, self.ranks, self.cores, self.root_cores = (rows, sparse, ranks, cores, root_cores)
        self.sweeps_per_digit = 30.0
        self._spent = 0.0  # on sweeps since the root last solved

    def sweep(self, selection: Selection) -> float:
        exchange = 0 if self.ranks == 1 else 50_000 + 10 * self.rows
        return 100_000 + 15 * self.rows + exchange + selection.entries * (2.0 if self.sparse else 0.2) / self.cores

    def gram(self, selection: Selection, support: int) -> float:
        members = max(selection.members, 1)
        new_entries = selection.unsent * selection.entries / members
        if self.sparse:
            products = 500_000 + 20 * new_entries + selection.entries * (3 + new_entries / self.rows) / self.root_cores
        else:
            products = 3 * new_entries + 0.04 * new_entries * members / self.root_cores
        size = min(support + selection.unsent / 2, members, self.rows)
        return 100_000 + products + 4 * selection.unsent * members + (0.1 * selection.unsent + 3) * size**2

    def prefer_gram(self, selection: Selection, support: int, digits: float) -> bool:
        """Whether the Gram matrix costs less than the sweeps still expected, or than those already spent."""
        expected = self.sweeps_per_digit * digits * self.sweep(selection)
        return self.gram(selection, support) < max(expected, self._spent)

    def record_sweeps(self, selection: Selection, sweeps: int, reduction: float) -> None:
        self._spent += sweeps * self.sweep(selection)
        if reduction > 0:
            self.sweeps_per_digit = sweeps / max(-math.log10(reduction), 0.1)

    def record_gram(self) -> None:
        self._spent = 0.0
