"""The estimators for least squares whose coefficients are zero together: in groups, or over several tasks."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.estimators.base import Regressor


@dataclass(repr=False, eq=False)
class GroupLasso(Regressor):
    """Minimises ‖y − Xw − c‖²/2N + alpha·Σ √size·‖w_group‖, or with `l1_share` of the penalty as ‖w‖₁.

    `groups` is a label for each column, a list of the groups' column numbers, or the size of groups of neighbours.
    `group_weight` stands in for √size: one number for each group, in the order of the sorted labels or of the list.
    """

    groups: Any = 1
    alpha: float = 1.0
    _: KW_ONLY
    group_weight: Any = None
    l1_share: float = 0.0
    l1_ratio: float = 1.0
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        options["groups"] = _labels(self.groups, self._all_columns)
        options |= {"group_weight": self.group_weight, "l1_share": self.l1_share}
        return self._solve_each(X, [y], total, self.l1_ratio, options)


@dataclass(repr=False, eq=False)
class MultiTaskLasso(Regressor):
    """Minimises ‖Y − XWᵀ − c‖²/2N + alpha·Σ ‖column of W‖. `coef_` is W, of shape (tasks, features)."""

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 1.0
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        if y.ndim != 2:
            raise InputError("y must have a column for each task; for a vector, use Lasso")
        if len(y) == 1 < y.size:
            raise InputError("y has 1 sample, and several tasks need more")
        self._solve_each(X, [y], total, self.l1_ratio, options, joint=True)
        self.coef_, self.intercept_ = np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


def _labels(groups: Any, columns: int) -> Any:
    if groups is None or isinstance(groups, Integral):
        return np.arange(columns) // checks.count("groups", 1 if groups is None else groups, 1)
    if not np.iterable(groups) or not any(np.ndim(group) for group in groups):
        return groups
    groups = list(groups)
    members = np.concatenate([np.ravel(group) for group in groups])
    if not np.array_equal(np.sort(members), np.arange(columns)):
        raise InputError(f"groups must list each of the {columns} columns exactly once")
    return np.repeat(np.arange(len(groups)), [np.size(group) for group in groups])[members.argsort()]
