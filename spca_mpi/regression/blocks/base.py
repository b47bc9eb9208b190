"""The column block interface, with implicit row weights and centring.

With row weights w and weighted column means m, a block stands for Ã = diag(√w)(A − 1mᵀ). The stored matrix
is never changed, so sparse data stays sparse, and a fold of a cross-validation is a vector of weights.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from spca_mpi.comm.band import WHOLE, Band
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression import tuning
from spca_mpi.regression.kernels.thresholds import Thresholds
from spca_mpi.regression.rows import by_row
from spca_mpi.runtime import memory
from spca_mpi.runtime.threads import Team

#: The cure, where there is no room for a `masked` copy.
WHY_MASKED = "leave out the rows of weight 0, and the columns of infinite penalty weight"


class Products(Protocol):
    def rmatvec(self, r: Array) -> Array: ...

    def matvec(self, x: Array) -> Array: ...


class Block(ABC):
    """An N × K_p block. Vectors are float64 or complex128, whatever the type of the stored entries.

    The products also take matrices, with a column for each task.
    """

    sparse: ClassVar[bool] = False  #: whether its cost goes by its `entries` rather than by its shape
    has_columns: ClassVar[bool] = True  #: whether its columns can be had without a product for each
    is_complex = False
    band: Band = WHOLE  #: its place among the rows, if those are what the ranks share out

    @classmethod
    @abstractmethod
    def takes(cls, A: Any) -> bool:
        """Whether this kind of block is for such an A."""

    def __init__(self, A: Any) -> None:
        shape = tuple(int(length) for length in A.shape)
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

    def require_room(self) -> None:  # noqa: B027
        """Refuse now if a copy that it may make later would not fit. Among many ranks, later would be too late."""

    def view(self, weights: Array | None, centre: bool) -> Self:
        """The same stored matrix under other row weights, centred or not."""
        view = copy.copy(self)
        view.root_weights = view.means = None
        if centre:
            shares = np.ones(self.rows) if weights is None else weights
            shares = shares / self.band.total(shares.sum())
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

    def as_matrix(self) -> Any:
        """A itself, as an array or a SciPy matrix."""
        memory.fits("this rank's columns, unpacked", 8 * self.rows * self.width, "give each rank whole groups")
        return self.stored_columns(self.all_columns).T

    def fused(self, norms: Array, state: Callable[[], tuple[Array, Thresholds]]) -> Products:
        """Its two products, for a caller that goes from each gradient to the best response at the `state` x."""
        return self

    def outer_product(self, factors: Array) -> Array:
        """The (N, N) ÃÃᵀ, once each column is multiplied by its factor."""
        out = np.zeros((self.rows, self.rows))
        for band in np.array_split(self.all_columns, 1 + self.rows * self.width // (8 * tuning.LARGE_BLOCK)):
            columns = self.columns(band) * factors[band, None]
            out += columns.T @ columns
        return out

    @abstractmethod
    def survey(self, b: Array, for_sweeps: bool) -> tuple[Array, Array]:
        """The squared column norms and Ãᴴb, in one pass. `for_sweeps` says that coordinate descent follows."""

    @abstractmethod
    def entries(self, columns: Array) -> int:
        """How many entries these columns store."""

    @abstractmethod
    def stored_columns(self, columns: Array, rows: slice = slice(None)) -> Array:
        """Columns of A itself, as the rows of a new dense array."""


def read_only(array: Array) -> Array:
    """A view that no kernel can write through."""
    view = array.view()
    view.flags.writeable = False
    return view
