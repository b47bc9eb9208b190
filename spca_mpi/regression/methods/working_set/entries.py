"""Newton's model for a matrix x whose entries are penalised one by one, as a problem with a vector.

Most rows of such an x have one or two entries that are not zero. So each task keeps only its own columns of the working
set, under its own curvatures. The vector lists the tasks one after the other, and so does its image.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks.matrix import MatrixBlock, Submatrix
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem
from spca_mpi.regression.model.penalties.l1 import L1


@dataclass(frozen=True, kw_only=True)
class EntryProblem(InnerProblem):
    """`columns` has the column of each entry, and task t has the entries of ``parts[t]``, in ``views[t]``."""

    views: list[MatrixBlock]
    parts: list[slice]
    places: tuple[Array, Array]  #: of the entries in the working set's matrix

    @classmethod
    def of(cls, problem: InnerProblem, curvatures: Array, shortest: Array) -> "EntryProblem":
        """It lacks any `bend`. No column's squared norm counts as less than its `shortest`."""
        penalty = problem.penalty
        pulls = -problem.g if penalty.form.positive else np.abs(problem.g)
        matters = (problem.x != 0) | (pulls >= tuning.JOINS * penalty.l1[:, None])
        tasks, rows = (matters.T & (penalty.l1 + penalty.l2 > 0)).nonzero()  # the others are fitted out
        parts = [slice(*ends) for ends in pairwise(tasks.searchsorted(range(curvatures.shape[1] + 1)).tolist())]
        columns = problem.columns[rows]
        views, norms = [], np.empty(len(rows))
        for task, (part, own) in enumerate(zip(parts, curvatures.T.copy(), strict=True)):
            view, norms[part] = problem.block.reweighted_for_steps(own, columns[part], task)
            views.append(view)
        return cls(
            block=views[0],
            columns=columns,
            x=problem.x[rows, tasks],
            g=problem.g[rows, tasks],
            norms=np.maximum(norms, shortest[rows]),
            penalty=L1(penalty.l1[rows], penalty.l2[rows], penalty.form),
            scale=problem.scale,
            views=views,
            parts=parts,
            places=(rows, tasks),
        )

    @property
    def height(self) -> int:
        return self.block.rows * len(self.views)

    def submatrix(self) -> Submatrix:
        return _ByTask(self)


class _ByTask(Submatrix):
    """Block-diagonal."""

    def __init__(self, problem: EntryProblem) -> None:
        super().__init__(problem.block, problem.columns)
        self._parts = problem.parts
        self._own = [
            view.submatrix(problem.columns[part], problem.norms[part], problem.scale, problem.x[part])
            for view, part in zip(problem.views, problem.parts, strict=True)
        ]
        self.panel = self._own[0].panel

    def image(self, step: Array) -> Array:
        return np.concatenate([own.image(step[part]) for own, part in zip(self._own, self._parts, strict=True)])

    def products(self, image: Array) -> Array:
        images = image.reshape(len(self._own), -1)
        return np.concatenate([own.products(one) for own, one in zip(self._own, images, strict=True)])

    def panel_edges(self) -> Array:
        ends = (part.start + own.panel_edges()[1:] for own, part in zip(self._own, self._parts, strict=True))
        return np.concatenate(([0], *ends))

    def panel_grams(self, edges: Array, out: Array) -> None:
        for own, part in zip(self._own, self._parts, strict=True):
            own.panel_grams(own.panel_edges(), out[part])
