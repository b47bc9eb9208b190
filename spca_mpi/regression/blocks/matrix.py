"""Blocks with stored entries, and all that the working-set method asks of them.

A kind of block must bring two products, and its columns as an array. The rest works from those, and a kind replaces
what it can do faster.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.base import Block, read_only
from spca_mpi.regression.blocks.store import ColumnStore
from spca_mpi.regression.kernels.thresholds import Thresholds
from spca_mpi.regression.rows import by_row, nonzero_rows
from spca_mpi.runtime.threads import T


class Coordinates(NamedTuple):
    """What a sweep descends on: gᵀ(y − x) + ‖Ã(y − x)‖²/2 + penalty(y), over some columns."""

    columns: Array
    g: Array
    curvatures: Array  #: by which a coordinate's step is divided: its squared norm, or less
    penalty: Thresholds

    def at(self, places: Array) -> "Coordinates":
        penalty = self.penalty._replace(l1=self.penalty.l1[places], l2=self.penalty.l2[places])
        return Coordinates(self.columns[places], self.g[places], self.curvatures[places], penalty)


class Sweep(Protocol):
    def __call__(self, y: Array, image: Array, target: Array) -> Array:
        """Move each coordinate of y once, into `target`. `image` is Ã(y − x); returns Ã(target − y)."""


class MatrixBlock(Block):
    """Its products are shared among the rank's threads."""

    entry_bytes: float  #: what a pass reads for each stored entry
    can_sweep: ClassVar[bool] = False  #: whether it has a `sweeper`

    @abstractmethod
    def _dots(self, columns: Array, r: Array, out: Array) -> None:
        """out[j] = (column ``columns[j]`` of A)ᵀ r."""

    @abstractmethod
    def _combine(self, columns: Array, factors: Array, out: Array) -> None:
        """out += Σ factors[j] · (column ``columns[j]`` of A)."""

    def entries(self, columns: Array) -> int:
        return self.rows * len(columns)

    def rmatvec(self, r: Array, columns: Array | None = None) -> Array:
        columns = self.all_columns if columns is None else columns
        if self.root_weights is not None:
            r = r * by_row(self.root_weights, r)
        r = r.conj()
        out = self.dots(columns, r)
        if self.means is not None:
            out -= by_row(self.means[columns], out) * r.sum(axis=0)
        return self.band.sum(out.conj(), "gradient")

    def dots(self, columns: Array, r: Array) -> Array:
        """These columns of A, transposed, times r."""
        out = np.empty((len(columns), *r.shape[1:]), r.dtype)
        self.split(lambda part: self._dots(columns[part], r, out[part]), columns, *r.shape[1:])
        return out

    def matvec(self, x: Array) -> Array:
        """Touches only the columns where x is not zero."""
        columns = nonzero_rows(x)
        return self.combine(columns, x[columns])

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

    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        return self.squared_norms(self.all_columns), self.rmatvec(b)

    def squared_norms(self, columns: Array) -> Array:
        """Of these columns of Ã."""
        bands = np.array_split(columns, 1 + self.rows * len(columns) // tuning.LARGE_BLOCK)
        return np.concatenate([np.linalg.norm(self.columns(band), axis=1) ** 2 for band in bands])

    def reweighted(self, factors: Array, columns: Array) -> Self:
        """A view whose row weights have these further `factors`, centred anew. It is valid for these columns only."""
        view, roots = copy.copy(self), 1.0 if self.root_weights is None else self.root_weights
        view.root_weights = roots * np.sqrt(factors)
        if self.means is not None:
            view.means = self.means.copy()
            view.means[columns] += self.rmatvec(roots * factors / self.band.square(view.root_weights), columns)
        return view

    def reweighted_for_steps(self, factors: Array, columns: Array, task: int = 0) -> tuple[Self, Array]:
        """`reweighted`, as far as a `sweeper` or a `submatrix` of real columns needs it; and their squared norms."""
        view = self.reweighted(factors, columns)
        return view, view.squared_norms(columns)

    @property
    def has_estimates(self) -> bool:
        """Whether `estimate` costs less than the exact products."""
        return False

    def estimate(self, r: Array, columns: Array, lengths: Array, values: Array, errors: Array) -> None:
        """Write these columns' `values` of Ãᵀr, and bounds on their `errors`. `lengths` are all columns' norms."""
        values[columns], errors[columns] = self.rmatvec(r, columns), 0.0

    def sweeper(self, problem: Coordinates, scale: float, shuffled: bool) -> Sweep:
        """Coordinate descent on real columns. `scale` is the rough size of the images.

        Threads sweep parts side by side; or if it is `shuffled`, one sweeps in a new order each time.
        """
        raise NotImplementedError

    def submatrix(self, columns: Array, norms: Array, scale: float, x: Array) -> "Submatrix":
        """For many products with these columns, of these squared `norms`, and vectors like x."""
        return Submatrix(self, columns)

    def column_store(self) -> ColumnStore:
        return ColumnStore(self)

    def dense_columns(self) -> Array:
        """(K_p, N): all of a small Ã."""
        return read_only(self.columns(self.all_columns))

    def gram_of_rows(self, rows: Array, b: Array) -> Array:
        """The Gram matrix of [Ã, b, √w] on these ascending rows, up to multiples of √w in the columns of Ã."""
        size = self.width + 2
        height = max(tuning.CACHED_ENTRIES // size, tuning.FEWEST_ROWS_FOR_BLAS)

        def multiply(part: slice) -> Array:
            total, band = np.zeros((size, size)), np.empty((size, min(height, len(rows))))
            for first in range(part.start, part.stop, height):
                own = rows[first : min(first + height, part.stop)]
                self._copy_rows(own, band)
                filled = band[:, : len(own)]
                filled[-2], filled[-1] = b[own], 1.0 if self.root_weights is None else self.root_weights[own]
                total += filled @ filled.T
            return total

        first, *others = self.team.split(multiply, len(rows), len(rows) * size * (1 + size * tuning.BLAS_COST))
        return sum(others, first)

    def gram_entry_cost(self) -> float:
        """Nanoseconds that `gram_of_rows` takes for each stored entry."""
        return tuning.DENSE_PRODUCT * self.width

    def gram_rounding(self) -> float:
        """How many times more its sums may round than those of BLAS."""
        return 1.0

    def _copy_rows(self, rows: Array, out: Array) -> None:
        """Write these ascending rows of Ã into the first columns of `out`."""
        out[: self.width, : len(rows)] = self.columns(self.all_columns, slice(rows[0], rows[-1] + 1))[:, rows - rows[0]]


class Submatrix:
    """Some columns of Ã, for an inner solver's steps. A block's own kind may round them, and be faster for it."""

    panel = tuning.DENSE_PANEL  #: the most columns for `panel_grams`

    def __init__(self, block: MatrixBlock, columns: Array) -> None:
        self.block, self.columns = block, columns

    def image(self, step: Array) -> Array:
        """The columns' combination with these factors."""
        return self.block.combine(self.columns, step)

    def products(self, image: Array) -> Array:
        """Each column's product with a vector."""
        return self.block.rmatvec(image, self.columns)

    def panel_edges(self) -> Array:
        """Those of panels that are about equally wide."""
        count = -(-len(self.columns) // self.panel)
        return len(self.columns) * np.arange(count + 1) // max(count, 1)

    def panel_grams(self, edges: Array, out: Array) -> None:
        """Write each column's products with those of its panel. Panel p runs from ``edges[p]`` to ``edges[p + 1]``."""
        for first, last in pairwise(edges.tolist()):
            panel = self.block.columns(self.columns[first:last])
            out[first:last, : last - first] = panel @ panel.T


def pass_cost(tasks: int) -> float:
    """What a product for so many tasks costs, in products for one: the entries are read only once."""
    return 1 + (tasks - 1) * 2 * tuning.BLAS_COST


def side_by_side(block: Block, sweep_part: Callable[..., Array], parts: int, size: float) -> Sweep:
    """A sweep whose threads each call ``sweep_part(y, image, target, part)``, and together read `size` bytes."""

    def sweep(y: Array, image: Array, target: Array) -> Array:
        count_pass(size)
        first, *others = block.team.map(lambda part: sweep_part(y, image, target, part), parts)
        return sum(others, first)

    return sweep
