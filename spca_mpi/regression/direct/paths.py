"""Whole paths by the kernels, for all rows and for each fold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.stopwatch import working
from spca_mpi.regression.direct import workspace
from spca_mpi.regression.direct.grams import Grams, grams_pay
from spca_mpi.regression.direct.walk import MOST_ROUNDS
from spca_mpi.regression.direct.workspace import Points, Workspace, workspace_for
from spca_mpi.regression.methods.base import Settings
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.problem import Model, Problem

#: After so many seconds the kernels hand over their points, so that progress and checkpoints keep up.
_LONGEST_WALK = 0.2


class Walked(NamedTuple):
    points: Points
    scores: Array  #: for each point, its intercept on all rows, or its test error in a fold
    paused: bool  #: whether the kernels can go on from there


class DirectPaths:
    """Made by `for_data`. Fold 0 is all rows."""

    def __init__(self, model: Model, folds: list[tuple[Array, Array]], tol: float, on_grams: bool) -> None:
        self.model, self.folds, self.tol, self.on_grams = model, folds, tol, on_grams
        self._grams: Grams | None = None
        self._space: Workspace | None = None

    @classmethod
    def for_data(
        cls,
        data: Data,
        model: Model,
        method: str,
        settings: Settings,
        folds: list[tuple[Array, Array]],
        points: int,
        max_iter: int,
    ) -> "DirectPaths | None":
        if not workspace.applies(data, method, settings, data.order.job.group.size) or max_iter < MOST_ROUNDS:
            return None
        is_small = workspace.is_small(data, model.has_ridge)
        on_grams = data.is_lasso and grams_pay(data, points, len(folds), is_small)
        return cls(model, folds, settings.tol, on_grams) if on_grams or is_small else None

    def begin(self, whole: Problem, fold: int, own: Callable[[], Problem], must_stop: Callable[[], bool]) -> bool:
        """Turn to a fold, which has its `own` problem. Returns whether the kernels can take it."""
        self._whole, self._fold, self._space = whole, fold, None
        if self.on_grams:
            self._grams = self._grams or Grams(whole, self.folds, must_stop)
            self._space = None if must_stop() else self._grams.workspace(fold)
        else:
            self._problem = own()
            self._space = workspace_for(self._problem)
        return self._space is not None

    def walk(self, mus: Array, first: int, share: float, must_stop: Callable[[], bool]) -> Walked:
        """Points from the `first` on, while the kernels can certify them. The fold has this `share` of the weight."""
        assert self._space
        whole, fold, due, paused = self._whole, self._fold, working() + _LONGEST_WALK, False

        def pause() -> bool:
            nonlocal paused
            paused = must_stop() or working() > due
            return paused

        ridges = np.array([self.model.ridge_at(mu) for mu in mus.tolist()])
        points = self._space.walk(share * mus, share * ridges, first, self.tol, pause)
        if not fold:
            scores = whole.intercepts(points.columns, points.xs, points.constants)
        elif self._grams:
            scores = self._grams.test_errors(fold, points)
        else:
            scores = _test_errors(self._problem, points, self.folds[fold - 1][1], whole.data.sample_weight)
        return Walked(points, scores, paused)


def _test_errors(problem: Problem, points: Points, test: Array, weights: Array | None) -> Array:
    images, data = points.xs @ problem.unweighted().columns(points.columns)[:, test], problem.data
    if data.is_lasso:
        deviances = problem.term.deviances(images, 0.0, test)
    else:
        z = images + points.constants[:, None] + (0.0 if data.offset is None else data.offset[test])
        deviances = 2 * data.loss.values(z, data.b[test])
    return np.average(deviances, axis=1, weights=None if weights is None else weights[test])
