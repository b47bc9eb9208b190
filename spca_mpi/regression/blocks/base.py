"""The column block interface, with implicit row weights and centring.

With row weights w and weighted column means m, a block stands for Ã = diag(√w)(A − 1mᵀ). The stored matrix
is never changed, so sparse data stays sparse, and a fold of a cross-validation is a vector of weights.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression.rows import by_row, nonzero_rows, square
from spca_mpi.runtime.threads import T, Team

#: The cure, where there is no room for a `masked` copy.
WHY_MASKED = "leave out the rows of weight 0, and the columns of infinite penalty weight"


class Block(ABC):
    """An N × K_p block. Vectors are float64 or complex128, whatever the type of the stored entries.

    The products also take matrices, with a column for each task.
    """

    sparse: bool
    is_complex: bool

    def __init__(self, shape: tuple[int, ...]) -> None:
        if len(shape) != 2:
            raise InputError(f"A must be a matrix; it has shape {shape}")
        self.rows, self.width = shape
        self.all_columns = np.arange(self.width)
        self.team = Team(1)
        self.root_weights: Array | None = None
        self.means: Array | None = None

    def employ(self, team: Team) -> None:
        """Work with these threads from now on."""
        self.team = team

    def view(self, weights: Array | None, centre: bool) -> Self:
        """The same stored matrix under other row weights, centred or not."""
        view = copy.copy(self)
        view.root_weights = view.means = None
        if centre:
            shares = np.full(self.rows, 1 / self.rows) if weights is None else weights / weights.sum()
            view.means = view.rmatvec(shares.astype(complex) if self.is_complex else shares).conj()
        view.root_weights = None if weights is None else np.sqrt(weights)
        return view

    @abstractmethod
    def rmatvec(self, r: Array, columns: Array | None = None) -> Array:
        """Ãᴴr, for all columns or the given ones."""

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """Ãx."""

    def centred_and_weighted(self, out: Array, columns: Array | slice, factors: Array) -> Array:
        """Turn a combination of columns of A into that of the same columns of Ã, in place."""
        if self.means is not None:
            out -= self.means[columns] @ factors
        if self.root_weights is not None:
            out *= by_row(self.root_weights, out)
        return out

    def columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        """Columns of Ã, as the rows of a new dense array."""
        out = self.stored_columns(columns, rows).astype(complex if self.is_complex else float, copy=False)
        if self.means is not None:
            out -= self.means[columns, None]
        if self.root_weights is not None:
            out *= self.root_weights[rows]
        return out

    def rounding_of_constants(self) -> Array | float:
        """The squared norm that centring may leave of a constant column."""
        if self.means is None:
            return 0.0
        return 1e-26 * self.total_weight() * np.abs(self.means) ** 2

    def total_weight(self) -> float:
        return float(self.rows if self.root_weights is None else self.root_weights @ self.root_weights)

    def shifted(self, offsets: Array) -> "Block | None":
        """A copy of A less these offsets, one for each column; None if there is no room for one."""
        return None

    @abstractmethod
    def masked(self, rows: Array, columns: Array) -> "Block":
        """A with zeros outside the marked rows and columns: a copy, if it has entries. NaN stays NaN."""

    @abstractmethod
    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        """The squared column norms and Ãᴴb, in one pass. `for_sweeps` says that coordinate descent follows."""

    @abstractmethod
    def entries(self, columns: Array) -> int:
        """How many entries these columns store."""

    @abstractmethod
    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        """Columns of A itself, as the rows of a new dense array."""


class MatrixBlock(Block):
    """A block with stored entries, whose products are shared among the rank's threads."""

    entry_bytes: int  #: what a pass reads for each stored entry

    def rmatvec(self, r: Array, columns: Array | None = None) -> Array:
        columns = self.all_columns if columns is None else columns
        if self.root_weights is not None:
            r = r * by_row(self.root_weights, r)
        r = r.conj()
        out = np.empty((len(columns), *r.shape[1:]), r.dtype)
        self.split(lambda part: self._dots(columns[part], r, out[part]), columns, *r.shape[1:])
        if self.means is not None:
            out -= by_row(self.means[columns], out) * r.sum(axis=0)
        return out.conj()

    def matvec(self, x: Array) -> Array:
        """Touches only the columns where x is not zero."""
        columns = nonzero_rows(x)
        return self.combine(columns, x[columns])

    def reweighted(self, factors: Array, columns: Array) -> Self:
        """A view whose row weights have these further `factors`, centred anew. It is valid for these columns only."""
        view, roots = copy.copy(self), 1.0 if self.root_weights is None else self.root_weights
        view.root_weights = roots * np.sqrt(factors)
        if self.means is not None:
            view.means = self.means.copy()
            view.means[columns] += self.rmatvec(roots * factors / square(view.root_weights), columns)
        return view

    @abstractmethod
    def reweighted_for_steps(self, factors: Array, columns: Array) -> tuple[Self, Array]:
        """`reweighted`, as far as iterative steps on real columns need it; and the columns' squared norms."""

    def combine(self, columns: Array, factors: Array) -> Array:
        """The sum of these columns of Ã, with a row of `factors` for each."""

        def add_up(part: slice) -> Array:
            out = np.zeros((self.rows, *factors.shape[1:]), factors.dtype)
            self._combine(columns[part], factors[part], out)
            return out

        out, *others = self.split(add_up, columns, *factors.shape[1:])
        for other in others:
            out += other
        return self.centred_and_weighted(out, columns, factors)

    def split(self, task: Callable[[slice], T], columns: Array, tasks: int = 1) -> list[T]:
        """Run `task` on slices of `columns` that cost about the same, one to a thread."""
        count_pass(self.entries(columns) * self.entry_bytes)
        return self.team.split(task, len(columns), self.entries(columns) * pass_cost(tasks))

    @abstractmethod
    def _dots(self, columns: Array, r: Array, out: Array) -> None: ...

    @abstractmethod
    def _combine(self, columns: Array, factors: Array, out: Array) -> None: ...


def pass_cost(tasks: int) -> float:
    """What a product for so many tasks costs, in products for one: the entries are read only once."""
    return 1 + (tasks - 1) / 8


def read_only(array: Array) -> Array:
    """A view that no kernel can write through."""
    view = array.view()
    view.flags.writeable = False
    return view
