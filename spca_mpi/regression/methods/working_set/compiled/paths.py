"""Whole paths by the kernels, for all rows and for each fold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.stopwatch import working
from spca_mpi.regression.methods.working_set.compiled.grams import Grams
from spca_mpi.regression.methods.working_set.compiled.workspace import Points, Workspace
from spca_mpi.regression.model.problem import Problem

#: After so many seconds the kernels hand over their points, so that progress and checkpoints keep up.
_LONGEST_STRETCH = 0.2


class Stretch(NamedTuple):
    points: Points
    scores: Array  #: for each point, its intercept on all rows, or its test error in a fold
    paused: bool  #: whether the kernels can go on from there


class CompiledPaths:
    """`whole` is the problem on all rows, which counts as fold 0."""

    def __init__(self, whole: Problem, folds: list[tuple[Array, Array]], tol: float, on_grams: bool) -> None:
        self.whole, self.folds, self.tol, self.on_grams = whole, folds, tol, on_grams
        self._grams: Grams | None = None
        self._space: Workspace | None = None

    def begin(self, fold: int, own: Callable[[], Problem], must_stop: Callable[[], bool]) -> bool:
        """Turn to a fold, which has its `own` problem. Returns whether the kernels can take it."""
        self._fold, self._space = fold, None
        if self.on_grams:
            self._grams = self._grams or Grams(self.whole, self.folds, must_stop)
            self._space = None if must_stop() else self._grams.workspace(fold)
        else:
            self._problem = own()
            self._space = Workspace.on_rows(self._problem)
        return self._space is not None

    def solve(self, mus: Array, first: int, must_stop: Callable[[], bool]) -> Stretch:
        """Points from the `first` on, while the kernels can certify them."""
        due, paused = working() + _LONGEST_STRETCH, False

        def pause() -> bool:
            nonlocal paused
            paused = must_stop() or working() > due
            return paused

        points, scores = self._stretch(mus, first, pause)
        return Stretch(points, scores, paused)

    def _stretch(self, mus: Array, first: int, pause: Callable[[], bool]) -> tuple[Points, Array]:
        assert self._space
        whole, fold = self.whole, self._fold
        share = self._grams.share(fold) if self._grams else self._problem.total_weight / whole.total_weight
        ridges = np.array([whole.model.ridge_at(mu) for mu in mus.tolist()])
        points = self._space.solve_path(share * mus, share * ridges, first, self.tol, pause)
        if not fold:
            scores = whole.intercepts(points.columns, points.xs, points.constants)
        elif self._grams:
            scores = self._grams.test_errors(fold, points)
        else:
            scores = _test_errors(self._problem, points, self.folds[fold - 1][1], whole.data.sample_weight)
        return points, scores


class SharedPaths(CompiledPaths):
    """Among bands of rows, which all get the Gram matrices. So each fold is one rank's, and they work side by side.

    Nothing ends that work early, since the ranks could not agree to.
    """

    def __init__(self, whole: Problem, folds: list[tuple[Array, Array]], tol: float, on_grams: bool) -> None:
        super().__init__(whole, folds, tol, on_grams)
        self._group = whole.band.group
        self._solved: dict[int, Stretch] | None = None

    def begin(self, fold: int, own: Callable[[], Problem], must_stop: Callable[[], bool]) -> bool:
        self._wanted = fold
        self._grams = self._grams or Grams(self.whole, self.folds, _never)
        return True

    def solve(self, mus: Array, first: int, must_stop: Callable[[], bool]) -> Stretch:
        group = self._group
        if self._solved is None:
            folds = range(self._wanted, len(self.folds) + 1)
            self._solved = {fold: self._whole(fold, mus) for fold in folds if fold % group.size == group.rank}
        return group.tell(self._solved.pop(self._wanted, None), "solution", source=self._wanted % group.size)

    def _whole(self, fold: int, mus: Array) -> Stretch:
        """Of a fold, only the last solution is needed, to go on from."""
        assert self._grams
        self._fold, self._space = fold, self._grams.workspace(fold)
        if not self._space:
            nothing = np.empty(0)
            return Stretch(Points(nothing, nothing, nothing, nothing), nothing, False)
        points, scores = self._stretch(mus, 0, _never)
        return Stretch(points._replace(xs=points.xs[-1:]) if fold else points, scores, False)


def _never() -> bool:
    return False


def _test_errors(problem: Problem, points: Points, test: Array, weights: Array | None) -> Array:
    images, data = points.xs @ problem.unweighted().columns(points.columns)[:, test], problem.data
    if data.is_lasso:
        deviances = problem.term.deviances(images, 0.0, test)
    else:
        z = images + points.constants[:, None] + (0.0 if data.offset is None else data.offset[test])
        deviances = 2 * data.loss.values(z, data.b[test])
    return np.average(deviances, axis=1, weights=None if weights is None else weights[test])
