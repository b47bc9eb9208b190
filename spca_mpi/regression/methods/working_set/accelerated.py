"""The iterative inner solver for any penalty: best responses with momentum, as in FISTA.

It minimises the same model as `sweeps`, with a multiple L of the squared column norms as the curvature. L follows the
curvature that the steps meet, and the momentum is dropped whenever it points uphill. A step takes one sum over the
ranks, and does not depend on how the columns are split.
"""

import math
from collections.abc import Callable

import numpy as np

from spca_mpi.comm.wire import Wire
from spca_mpi.core.checks import Array
from spca_mpi.regression.blocks import DenseBlock
from spca_mpi.regression.methods.working_set.inner import InnerProblem, Outcome
from spca_mpi.regression.methods.working_set.members import members_of
from spca_mpi.regression.rows import as_matrix, by_row, product

#: After each step L falls by this factor. A step that met more curvature is taken again, with so much to spare.
_EASING, _SPARE = 0.9, 1.3
#: A step below this share of y is rounding.
_ROUNDING = 1e-15


class AcceleratedSolver:
    """Keeps L from one solve to the next."""

    def __init__(self, wire: Wire) -> None:
        self.wire, self._stiffness = wire, 1.0

    def solve(self, problem: InnerProblem, reduction: float, limit: int) -> Outcome:
        """Step until a step's size has fallen by `reduction`, or `limit` times. Collective."""
        members, norms = _products(problem), by_row(problem.norms, problem.x)
        y = centre = problem.x
        gradient = at_centre = problem.g
        first = distance = 0.0
        momentum, own_size = 1.0, product(norms * y, y)
        for steps in range(1, limit + 1):  # noqa: B007
            target = problem.penalty.best_response(centre, at_centre, self._stiffness * problem.norms)
            step, progress = target - centre, target - y
            weighted = norms * step
            riders = [product(weighted, step), product(weighted, progress), own_size]
            image, (size, agreement, whole) = self.wire.sum_with("accelerated", members.image(step), riders)
            bent = problem.bend(image) if problem.bend else image
            met = product(image, bent) / size if size else 0.0
            if met > self._stiffness:
                self._stiffness = _SPARE * met
                continue
            distance = self._stiffness * math.sqrt(size)
            first, y = first or distance, target
            if not (distance > reduction * first and size > _ROUNDING**2 * whole):
                break

            before, gradient = gradient, at_centre + members.products(bent)
            last = momentum if agreement > 0 else 1.0
            momentum = (1 + math.sqrt(1 + 4 * last**2)) / 2
            beta = (last - 1) / momentum
            centre, at_centre = y + beta * progress, gradient + beta * (gradient - before)
            self._stiffness = max(_EASING * self._stiffness, met)
        return Outcome(y, steps, distance / first if first else 0.0)


class _Exact:
    """Products with the members, in the block itself."""

    def __init__(self, problem: InnerProblem) -> None:
        self.block, self.columns = problem.block, problem.columns

    def image(self, step: Array) -> Array:
        return self.block.combine(self.columns, step)

    def products(self, image: Array) -> Array:
        return self.block.rmatvec(image, self.columns)


class _OneTask(_Exact):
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


class _Single(_Exact):
    """In a single-precision copy of dense columns of unit length, which each thread makes of its own."""

    def __init__(self, problem: InnerProblem) -> None:
        super().__init__(problem)
        block, self._scale, self._lengths = self.block, problem.scale, np.sqrt(problem.norms)[:, None]
        self._double = problem.x.dtype if block.is_complex else np.dtype(float)
        self._single = np.complex64 if block.is_complex else np.float32

        def copy(part: slice) -> tuple[slice, Array]:
            columns = block.columns(self.columns[part])
            return part, np.divide(columns, self._lengths[part], out=np.empty(columns.shape, self._single))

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
        return self.block.team.map(lambda index: task(*self._parts[index]), len(self._parts))

    def _narrow(self, matrix: Array) -> Array:
        return (matrix / self._scale).view(self._double).astype(self._single)

    def _wide(self, matrix: Array, like: Array) -> Array:
        return (
            (matrix.astype(self._double, order="C") * self._scale)
            .view(like.dtype)
            .reshape(len(matrix), *like.shape[1:])
        )


def _products(problem: InnerProblem) -> _Exact:
    if problem.x.ndim == 1 and problem.x.dtype.kind == "f":
        return _OneTask(problem)
    return _Single(problem) if isinstance(problem.block, DenseBlock) else _Exact(problem)
