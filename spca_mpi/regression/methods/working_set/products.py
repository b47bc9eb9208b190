"""The two products that accelerated steps take with the members, in the cheapest form that serves."""

from collections.abc import Callable

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.streaming import count_pass
from spca_mpi.regression.blocks import DenseBlock, dense_kernels
from spca_mpi.regression.blocks.dense import Shadow
from spca_mpi.regression.methods.working_set.inner import InnerProblem
from spca_mpi.regression.methods.working_set.members import members_of
from spca_mpi.regression.rows import as_matrix, by_row

#: Entries that are copied at a time: they stay in cache, and earn no further thread.
_BAND_ENTRIES = 2**15


class Products:
    """In the block itself."""

    def __init__(self, problem: InnerProblem) -> None:
        self.block, self.columns = problem.block, problem.columns

    def image(self, step: Array) -> Array:
        return self.block.combine(self.columns, step)

    def products(self, image: Array) -> Array:
        return self.block.rmatvec(image, self.columns)


class _OneTask(Products):
    """In the shadow, or in a compact copy of sparse columns."""

    def __init__(self, problem: InnerProblem) -> None:
        super().__init__(problem)
        self._members = members_of(problem)

    def image(self, step: Array) -> Array:
        out = np.empty(self.block.rows)
        self._members.image(step, out)
        return out

    def products(self, image: Array) -> Array:
        out = np.empty(len(self.columns))
        self._members.products(image, out)
        return out


class _Single(Products):
    """In a single-precision copy of dense columns of unit length, which each thread makes of its own."""

    def __init__(self, problem: InnerProblem) -> None:
        super().__init__(problem)
        block, self._scale, self._lengths = self.block, problem.scale, np.sqrt(problem.norms)[:, None]
        self._double = problem.x.dtype if block.is_complex else np.dtype(float)
        self._single = np.complex64 if block.is_complex else np.float32

        def copy(part: slice) -> tuple[slice, Array]:
            columns, lengths, count = self.columns[part], self._lengths[part], 1 + _BAND_ENTRIES // block.rows
            out = np.empty((len(columns), block.rows), self._single)
            for band in (slice(first, first + count) for first in range(0, len(columns), count)):
                np.multiply(block.columns(columns[band]), 1 / lengths[band], out=out[band])
            return part, out

        self._parts = block.split(copy, self.columns, problem.x[:1].size)

    def image(self, step: Array) -> Array:
        factors = self._narrow(as_matrix(step) * self._lengths)
        first, *others = self._each(lambda part, columns: factors[part].T @ columns)  # faster than its transpose
        return self._wide(sum(others, first).T, step)

    def products(self, image: Array) -> Array:
        narrow = self._narrow(as_matrix(image).conj())
        found = self._wide(np.concatenate(self._each(lambda part, columns: columns @ narrow)), image)
        return found.conj() * by_row(self._lengths[:, 0], found)

    def _each(self, task: Callable[[slice, Array], Array]) -> list[Array]:
        count_pass(sum(columns.nbytes for _, columns in self._parts))
        return self.block.team.map(lambda index: task(*self._parts[index]), len(self._parts))

    def _narrow(self, matrix: Array) -> Array:
        return (matrix / self._scale).view(self._double).astype(self._single)

    def _wide(self, matrix: Array, like: Array) -> Array:
        return (
            (matrix.astype(self._double, order="C") * self._scale)
            .view(like.dtype)
            .reshape(len(matrix), *like.shape[1:])
        )


class _FewTasks(Products):
    """In the shadow, for real tasks that are too few for BLAS."""

    def __init__(self, problem: InnerProblem, shadow: Shadow) -> None:
        super().__init__(problem)
        self._levels, self._steps, self._scale = shadow.levels, shadow.steps[self.columns], problem.scale

    def image(self, step: Array) -> Array:
        factors = step.T * (self._steps / self._scale)

        def add_up(part: slice) -> Array:
            out, own = self._by_task(len(factors)), factors[:, part].astype(np.float32, order="C")
            dense_kernels.combine_by_task(self._levels, self.columns[part], own, out)
            return out

        first, *others = self.block.split(add_up, self.columns, len(factors))
        return sum(others, first).T[: self.block.rows].astype(float, order="C") * self._scale

    def products(self, image: Array) -> Array:
        by_task = self._by_task(image.shape[1])
        by_task[:, : len(image)] = image.T / self._scale

        def multiply(part: slice) -> Array:
            out = np.empty((len(by_task), part.stop - part.start))
            dense_kernels.dots_by_task(self._levels, self.columns[part], by_task, out)
            return out

        found = np.hstack(self.block.split(multiply, self.columns, len(by_task)))
        return (found * (self._steps * self._scale)).T.copy()

    def _by_task(self, tasks: int) -> Array:
        return np.zeros((tasks, self._levels.shape[1]), np.float32)


def products_for(problem: InnerProblem) -> Products:
    if problem.x.ndim == 1 and problem.x.dtype.kind == "f":
        return _OneTask(problem)
    if not isinstance(problem.block, DenseBlock):
        return Products(problem)
    are_few = problem.x.dtype.kind == "f" and problem.x.shape[1] <= dense_kernels.FEW_TASKS
    return _FewTasks(problem, problem.block.require_shadow()) if are_few else _Single(problem)
