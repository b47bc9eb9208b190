"""What the estimators share: validation on every rank, the layout of X, prediction and cloning."""

import pickle
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.comm.placement import place
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.estimators.layout import is_replicated


class LinearModel(RegressorMixin, BaseEstimator):
    """`tol` is the relative duality gap; `result_` is the solver's whole `Result`."""

    fit_intercept: bool
    standardize: bool
    positive: bool
    penalty_weight: Any
    max_iter: int | None
    tol: float
    method: str
    comm: Any
    layout = "auto"  # also for a pickle that has none

    def predict(self, X: Any) -> Array:
        """X·coef_ + intercept_. Collective if the ranks fitted their own columns."""
        check_is_fitted(self)
        group = Group(None if self._own_columns is None else self.comm)
        X = _on_every_rank(
            group,
            lambda: validate_data(
                self, X, accept_sparse=("csr", "csc"), reset=False, ensure_min_features=group.size == 1
            ),
        )
        return group.allreduce("predict", X @ self.coef_[self._own_columns or slice(None)]) + self.intercept_

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, float, dict[str, Any]]:
        """This rank's columns, y, the total weight, and the options that the solvers share."""
        group = Group(self.comm)
        X, y = _on_every_rank(
            group,
            lambda: validate_data(
                self,
                X,
                y,
                accept_sparse="csc",
                dtype=[np.float64, np.float32],
                y_numeric=True,
                ensure_min_features=int(group.size == 1),
            ),
        )
        self._own_columns: slice | None = None
        if not is_replicated(group, X, self.layout):
            self._own_columns = place(group, X.shape[1]).layout.mine
        elif group.size > 1:
            X = X[:, share_of(X.shape[1], group.rank, group.size, "colocated")]
        if sample_weight is not None:
            sample_weight = np.full(len(y), sample_weight) if np.isscalar(sample_weight) else np.asarray(sample_weight)
            if sample_weight.shape != y.shape:
                raise InputError(f"sample_weight has shape {sample_weight.shape}; expected {y.shape}")
            if not sample_weight.any():
                raise InputError("sample_weight must hold at least one non-zero weight")
        options = {
            name: getattr(self, name)
            for name in ("standardize", "positive", "penalty_weight", "max_iter", "tol", "method", "comm")
        }
        total = float(len(y) if sample_weight is None else sample_weight.sum())
        return X, y, total, {**options, "intercept": self.fit_intercept, "sample_weight": sample_weight}

    def _adopt(self, result: Result, total_weight: float, iterations: int) -> Self:
        self.result_ = result
        self.coef_ = Group(self.comm).announce(result.x)
        self.intercept_ = float(result.intercept)
        self.n_iter_ = max(iterations, 1)
        self.dual_gap_ = result.gap * result.objective / total_weight
        if not result.converged:
            warnings.warn(
                f"{type(self).__name__} did not converge ({result.stop_reason}): the relative duality gap is "
                f"{result.gap:.2g}, and tol is {self.tol:g}",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    @property
    def sparse_coef_(self) -> Any:
        return scipy.sparse.csr_array(self.coef_[None])

    def __getstate__(self) -> dict[str, Any]:
        """Only MPI's predefined communicators mean anything in another process. Any other becomes None."""
        state = dict(super().__getstate__())
        try:
            pickle.dumps(self.comm)
        except (TypeError, ValueError, AttributeError, pickle.PicklingError):
            state["comm"] = None
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that is opened without the ranks that shared its columns predicts from whole rows."""
        super().__setstate__(state)
        if state.get("_own_columns") is not None and Group(self.comm).size != self.result_.ranks:
            self._own_columns, self.n_features_in_ = None, len(self.coef_)
            self.__dict__.pop("feature_names_in_", None)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_clone__(self) -> Self:
        """Clones share the communicator, which cannot be copied."""
        parameters = self.get_params(deep=False)
        twin = type(self)(**{name: clone(value, safe=False) for name, value in parameters.items() if name != "comm"})
        twin.comm = self.comm
        for setting in ("_metadata_request", "_sklearn_output_config"):
            if hasattr(self, setting):
                setattr(twin, setting, clone(getattr(self, setting), safe=False))
        return twin


def _on_every_rank(group: Group, validate: Callable[[], Any]) -> Any:
    """Run scikit-learn's validation so that one rank's complaint is raised on all."""
    if group.size == 1:
        return validate()
    with group.together():
        try:
            return validate()
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
