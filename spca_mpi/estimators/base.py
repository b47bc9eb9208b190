"""What the estimators share: validation on every rank, the layout of X, prediction and cloning."""

import pickle
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.comm.placement import place
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError, reworded, rewording
from spca_mpi.core.result import Result
from spca_mpi.estimators.layout import is_replicated
from spca_mpi.regression.solve import lasso
from spca_mpi.runtime.process_wide import keeping_warnings_filters

_OWN_WORDS = {"A": "X", "b": "y", "mu": "alpha", "mus": "alphas", "points": "alphas", "min_ratio": "eps", "x0": "coef_"}
#: The parameters that the solvers take under the same names.
_PASSED_ON = ("standardize", "positive", "lower", "upper", "penalty_weight", "max_iter", "tol", "method", "comm")


@dataclass(repr=False, eq=False, kw_only=True)
class LinearModel(BaseEstimator):
    """What all estimators share. The docstring of `spca_mpi.estimators` has the parameters and attributes."""

    fit_intercept: bool = True
    standardize: bool = False
    positive: bool = False
    lower: Any = None
    upper: Any = None
    penalty_weight: Any = None
    max_iter: int | None = None
    tol: float = 1e-8
    method: str = "working-set"
    comm: Any = None
    layout: str = "auto"
    copy_X: bool = True
    random_state: Any = None
    selection: str = "cyclic"

    def _linear(self, X: Any) -> Array:
        check_is_fitted(self)
        group = Group(None if self._own_columns is None else self.comm)
        X = _on_every_rank(
            group,
            lambda: validate_data(
                self, X, accept_sparse=("csr", "csc", "coo"), reset=False, ensure_min_features=group.size == 1
            ),
        )
        own = self.coef_[..., self._own_columns or slice(None)]
        return group.allreduce("predict", np.ascontiguousarray(X @ own.T)) + self.intercept_

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, float, dict[str, Any]]:
        return self._prepare_valid(*self._validate(X, y), sample_weight)

    def _validate(self, X: Any, y: Any) -> tuple[Any, Array]:
        group = Group(self.comm)
        checks.choice("selection", self.selection, ("cyclic", "random"))
        X, y = _on_every_rank(
            group,
            lambda: validate_data(
                self,
                X,
                y,
                accept_sparse="csc",
                dtype=[np.float64, np.float32],
                y_numeric=not is_classifier(self),
                multi_output=self.__sklearn_tags__().target_tags.multi_output,
                ensure_min_features=int(group.size == 1),
                ensure_all_finite=group.size > 1,  # to compare the ranks' X; the solver checks it anyway
            ),
        )
        return X, y.toarray() if scipy.sparse.issparse(y) else y

    def _prepare_valid(self, X: Any, y: Array, sample_weight: Any) -> tuple[Any, Array, float, dict[str, Any]]:
        """This rank's columns, y, the total weight, and the options that the solvers share."""
        group = Group(self.comm)
        self._own_columns: slice | None = None
        self._all_columns = X.shape[1]
        if not is_replicated(group, X, self.layout):
            layout = place(group, X.shape[1]).layout
            self._own_columns, self._all_columns = layout.mine, layout.total
        elif group.size > 1:
            X = X[:, share_of(X.shape[1], group.rank, group.size, "colocated")]
        with group.together():
            sample_weight = None if sample_weight is None else checked_weights(sample_weight, len(y))
        options = {name: getattr(self, name) for name in _PASSED_ON}
        total = float(len(y) if sample_weight is None else sample_weight.sum())
        return X, y, total, {**options, "intercept": self.fit_intercept, "sample_weight": sample_weight}

    def _solve_each(
        self, X: Any, targets: Any, total_weight: float, l1_ratio: Any, options: dict[str, Any], joint: bool = False
    ) -> Self:
        """Fit each of the `targets` at `alpha`, from the last fit if there is a `warm_start`.

        A `joint` fit has one target, which gives all rows of `coef_`.
        """
        parameters = self.get_params(deep=False)
        strength = total_weight * checks.number("alpha", parameters["alpha"], zero=True)
        share = checks.number("l1_ratio", l1_ratio, zero=True, most=1)
        if not strength:
            strength, options = 1.0, without_penalty(options, X.shape[1])
        starts: Any = np.atleast_2d(self.coef_) if parameters["warm_start"] and hasattr(self, "coef_") else ()
        starts = [starts.T] if len(starts) and joint else starts
        if len(starts) != len(targets):
            starts = [None] * len(targets)
        with in_own_words():
            results = [
                lasso(X, target, strength * share, ridge=strength * (1 - share), x0=x0, **options)
                for target, x0 in zip(targets, starts, strict=True)
            ]
        return self._adopt(results, total_weight)

    def _adopt(self, results: list[Result], total_weight: float, also: Sequence[Result] = ()) -> Self:
        """Take a result for each target. Those in `also` led up to them, and must have converged too."""

        def one_or_all(values: list[Any], join: Callable[..., Any] = np.array) -> Any:
            return values[0] if len(values) == 1 else join(values)

        self.result_ = one_or_all(results, list)
        self.coef_ = one_or_all([Group(self.comm).announce(result.x).T for result in results])
        self.intercept_ = one_or_all([result.intercept for result in results])
        self.n_iter_ = one_or_all([max(r.details.get("inner_iterations", r.iterations), 1) for r in results], list)
        if "stationarity" in results[0].details:
            self.stationarity_ = one_or_all([result.stationarity for result in results])
        else:
            self.dual_gap_ = one_or_all([result.gap * abs(result.objective) / total_weight for result in results])
        if failed := next((result for result in (*results, *also) if not result.converged), None):
            measure = "stationarity" if "stationarity" in failed.details else "relative duality gap"
            warnings.warn(
                f"{type(self).__name__} did not converge ({failed.stop_reason}): the {measure} is "
                f"{failed.details.get('stationarity', failed.gap):.2g}, and tol is {self.tol:g}"
                + "".join(f"; {reworded(note, _OWN_WORDS)}" for note in failed.details.get("notes", ())),
                ConvergenceWarning,
                stacklevel=4,
            )
        return self

    @property
    def sparse_coef_(self) -> Any:
        return scipy.sparse.csr_array(np.atleast_2d(self.coef_))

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
        if state.get("_own_columns") is not None and Group(self.comm).size != np.ravel(self.result_)[0].ranks:
            self._own_columns, self.n_features_in_ = None, self.coef_.shape[-1]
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


class Regressor(RegressorMixin, LinearModel):
    def predict(self, X: Any) -> Array:
        """X·coef_ᵀ + intercept_. Collective if the ranks fitted their own columns."""
        return self._linear(X)


@dataclass(repr=False, eq=False, kw_only=True)
class NamesItsPenalty(LinearModel):
    """For an estimator whose own name does not tell scikit-learn that it is sparse."""

    l1_ratio: float = 1.0

    @property
    def penalty(self) -> str:
        """The penalty's name in scikit-learn. By "l1", `SelectFromModel` knows to keep every nonzero column."""
        return {1: "l1", 0: "l2"}.get(self.l1_ratio, "elasticnet")  # type: ignore[call-overload]


def in_own_words() -> AbstractContextManager[None]:
    """Let a solver's refusals speak of the estimators' arguments."""
    return rewording(_OWN_WORDS)


def without_penalty(options: dict[str, Any], width: int) -> dict[str, Any]:
    """The solver's options for alpha = 0. An infinite penalty weight still holds its coefficient at 0."""
    given = options["penalty_weight"]
    if given is None:
        return {**options, "penalty_weight": np.zeros(width)}
    return {**options, "penalty_weight": np.where(np.isposinf(checks.numeric("penalty_weight", given)), np.inf, 0.0)}


def checked_weights(given: Any, rows: int) -> Array:
    weights = np.full(rows, given) if np.isscalar(given) else np.asarray(given)
    if weights.shape != (rows,):
        raise InputError(f"sample_weight has shape {weights.shape}; expected {(rows,)}")
    if not weights.any():
        raise InputError("sample_weight must hold at least one non-zero weight")
    return checks.nonnegative("sample_weight", checks.vector("sample_weight", weights))


def _on_every_rank(group: Group, validate: Callable[[], Any]) -> Any:
    """Run scikit-learn's validation so that one rank's complaint is raised on all."""
    if group.size == 1:
        with keeping_warnings_filters():
            return validate()
    with group.together(), keeping_warnings_filters():
        try:
            return validate()
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
