"""Whole paths by the kernels, for all rows and for each fold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.direct import workspace
from spca_mpi.regression.direct.grams import Grams, grams_pay
from spca_mpi.regression.direct.walk import MOST_ROUNDS
from spca_mpi.regression.direct.workspace import Points, workspace_for
from spca_mpi.regression.methods.base import Settings
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.problem import Model, Problem


class Walked(NamedTuple):
    points: Points
    scores: Array  #: for each point, its intercept on all rows, or its test error in a fold


class DirectPaths:
    """Made by `for_data`. Fold 0 is all rows."""

    def __init__(self, model: Model, folds: list[tuple[Array, Array]], tol: float, on_grams: bool) -> None:
        self.model, self.folds, self.tol, self.on_grams = model, folds, tol, on_grams
        self._grams: Grams | None = None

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

    def walk(self, whole: Problem, fold: int, mus: Array, share: float, own: Callable[[], Problem]) -> Walked | None:
        """The points that the kernels can certify. A fold has this `share` of the weight, and its `own` problem."""
        if not workspace.has_plain_certificate(whole, mus[-1]):
            return None
        if self.on_grams:
            self._grams = self._grams or Grams(whole, self.folds)
            problem, space = whole, self._grams.workspace(fold)
        else:
            problem = own()
            space = workspace_for(problem)
        if space is None:
            return None
        ridges = np.array([self.model.ridge_at(mu) for mu in mus.tolist()])
        points = space.walk(share * mus, share * ridges, self.tol)
        if not fold:
            return Walked(points, whole.intercepts(points.columns, points.xs, points.constants))
        if self._grams:
            return Walked(points, self._grams.test_errors(fold, points))
        return Walked(points, _test_errors(problem, points, self.folds[fold - 1][1], whole.data.sample_weight))


def _test_errors(problem: Problem, points: Points, test: Array, weights: Array | None) -> Array:
    images, data = points.xs @ problem.unweighted().columns(points.columns)[:, test], problem.data
    if data.is_lasso:
        deviances = problem.term.deviances(images, 0.0, test)
    else:
        z = images + points.constants[:, None] + (0.0 if data.offset is None else data.offset[test])
        deviances = 2 * data.loss.values(z, data.b[test])
    return np.average(deviances, axis=1, weights=None if weights is None else weights[test])
