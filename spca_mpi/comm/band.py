"""A rank's band of rows, and the sums over all rows.

Split by columns, every rank has all rows, and these sums need no exchange. Split by rows, every rank has all of x and
runs the working-set method as one process would, but for these sums. Processors of different makes may round apart, so
whatever the ranks branch on is such a sum, or `agreed`, or follows from those entry by entry.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import Layout
from spca_mpi.comm.transport import Operation
from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array


class Factors(NamedTuple):
    """A thin singular value decomposition. Each rank has its own rows of `left`."""

    left: Array
    values: Array
    right: Array


class Band:
    """This rank's `rows`, of `height` in all. Every method is collective."""

    def __init__(self, group: Group, rows: slice = slice(0, 0), height: int = 0) -> None:
        self.group, self.rows, self.height = group, rows, height
        self.first, self.count, self.is_split = rows.start, rows.stop - rows.start, group.size > 1
        self._only_step: str | None = None

    @classmethod
    def whole(cls, height: int) -> "Band":
        return cls(Group(), slice(0, height), height)

    @classmethod
    def of(cls, group: Group, count: int) -> "Band":
        """That of a rank with so many rows."""
        (first,), (height,) = (sums.tolist() for sums in group.sum_before("setup", [count]))
        return cls(group, slice(first, first + count), height)

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Book all exchanges as set-up."""
        before, self._only_step = self._only_step, "setup"
        try:
            yield
        finally:
            self._only_step = before

    def sum(self, terms: Array, step: str = "totals", operation: Operation = "sum") -> Array:
        """Of each rank's terms, which it may overwrite."""
        if not self.is_split:
            return terms
        flat = np.ascontiguousarray(terms).reshape(-1)
        return self.group.allreduce(self._only_step or step, flat, operation).reshape(np.shape(terms))

    def total(self, term: float) -> float:
        return float(self.sum(np.array(term, float))) if self.is_split else float(term)

    def counted(self, count: int | np.integer) -> int:
        return round(self.total(float(count)))

    def largest(self, values: Array) -> Array:
        return self.sum(values, operation="max")

    def any(self, truth: bool | np.bool_) -> bool:
        return self.total(bool(truth)) > 0

    def product(self, one: Array, other: Array) -> float:
        return self.total(float(np.vdot(one, other).real))

    def square(self, vector: Array) -> float:
        return self.product(vector, vector)

    def lengths(self, columns: Array) -> Array:
        lengths = np.linalg.norm(columns, axis=0)
        return np.sqrt(self.sum(lengths**2)) if self.is_split else lengths

    def mean(self, values: Array, weights: Array | None) -> Array:
        """Along the rows."""
        if not self.is_split:
            return np.average(values, axis=0, weights=weights)
        weights = np.ones(len(values)) if weights is None else weights
        sums = self.sum(np.append(weights @ values, weights.sum()))
        return (sums[:-1] / sums[-1].real).reshape(values.shape[1:])

    def extremes(self, values: Array) -> Array:
        """The least and the greatest of real values along the rows, as two rows."""
        least, greatest = self.largest(np.stack([side.max(axis=0, initial=-np.inf) for side in (-values, values)]))
        return np.stack((-least, greatest))

    def best(self, candidates: Array, distances: Array) -> Array:
        """Of each rank's candidates, entry by entry, one of the least distance. Complex ones go part by part."""
        if not self.is_split:
            return candidates
        is_nearest = distances == -self.largest(-distances)
        parts = self.largest(np.where(is_nearest, [candidates.real, candidates.imag], -np.inf))
        return parts[0] + 1j * parts[1] if np.iscomplexobj(candidates) else parts[0]

    def agreed(self, array: Array, step: str = "totals") -> Array:
        """Rank 0's version of what every rank has worked out for itself."""
        return self.group.broadcast(self._only_step or step, np.array(array, order="C")) if self.is_split else array

    def svd(self, columns: Array) -> Factors:
        """Of a few columns. Rank 0 decomposes the stack of the bands' QR factors, so no digits are lost to squares."""
        if not self.is_split:
            return Factors(*np.linalg.svd(columns, full_matrices=False))
        group, step, (own, factor) = self.group, self._only_step or "gram", np.linalg.qr(columns)
        counts = group.table(step, len(factor))
        stack, small = group.gather(step, factor, counts), None
        if group.is_root:
            stack, *small = np.linalg.svd(stack, full_matrices=False)
        values, right = group.tell(small, step)
        turn = group.scatter(step, stack if group.is_root else factor[:0, : len(values)], counts, len(factor))
        return Factors(own @ turn, values, right)


#: For vectors that one rank has whole.
WHOLE = Band(Group())


class BandWire(Wire):
    """Among ranks that each have all columns: nothing is left to add up, and scalars are rank 0's."""

    def __init__(self, band: Band, layout: Layout) -> None:
        super().__init__(Group(), layout, "decentralized")
        self.band = band

    def sum_with(self, step: str, buffer: Array, riders: Sequence[float]) -> tuple[Array, Sequence[float]]:
        return buffer, self.pooled(step, riders)

    def pooled(self, step: str, values: Sequence[float], operation: Operation = "sum") -> list[float]:
        return self.band.agreed(np.array(values, float)).tolist() if self.band.is_split else list(values)
