"""scikit-learn estimators: `Lasso`, `ElasticNet` and `LassoCV`, with its names and scaling (alpha = μ/N).

With a communicator, `fit` is collective, and leaves the whole `coef_` on every rank. If all ranks pass the
same X, each works on a share of its columns. Otherwise each passes its own columns, to `predict` too.
"""

import warnings
import zlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import share_of
from spca_mpi.comm.placement import place
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.regression.path import lasso_path
from spca_mpi.regression.solve import lasso

__all__ = ["ElasticNet", "Lasso", "LassoCV"]


class _LinearModel(RegressorMixin, BaseEstimator):
    """What the three share. `tol` is the relative duality gap; `result_` is the solver's whole `Result`."""

    fit_intercept: bool
    standardize: bool
    positive: bool
    penalty_weight: Any
    max_iter: int | None
    tol: float
    method: str
    comm: Any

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
        if group.size > 1:
            parts = (X.data, X.indices, X.indptr) if scipy.sparse.issparse(X) else (X.ravel(order="K"),)
            checksum = zlib.crc32(repr([zlib.crc32(part.data) for part in parts]).encode())
            if any(span.varies for span in group.spans(X.shape[1], checksum)):
                self._own_columns = place(group, X.shape[1]).layout.mine
            else:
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


class ElasticNet(_LinearModel):
    """Minimises ‖y − Xw − c‖²/2N + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2.

    `standardize`, `penalty_weight`, `method` and `comm` are those of `spca_mpi.lasso`; the rest are scikit-learn's.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        standardize: bool = False,
        positive: bool = False,
        penalty_weight: Any = None,
        warm_start: bool = False,
        max_iter: int | None = None,
        tol: float = 1e-8,
        method: str = "working-set",
        comm: Any = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept, self.standardize = (alpha, l1_ratio, fit_intercept, standardize)
        self.positive, self.penalty_weight, self.warm_start = positive, penalty_weight, warm_start
        self.max_iter, self.tol, self.method, self.comm = max_iter, tol, method, comm

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        strength = total * checks.number("alpha", self.alpha)
        share = checks.number("l1_ratio", self.l1_ratio, zero=True, most=1)
        x0 = getattr(self, "coef_", None) if self.warm_start else None
        result = lasso(X, y, strength * share, ridge=strength * (1 - share), x0=x0, **options)
        return self._adopt(result, total, result.iterations)


class Lasso(ElasticNet):
    """Minimises ‖y − Xw − c‖²/2N + alpha·‖w‖₁. The parameters are those of `ElasticNet`."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        positive: bool = False,
        penalty_weight: Any = None,
        warm_start: bool = False,
        max_iter: int | None = None,
        tol: float = 1e-8,
        method: str = "working-set",
        comm: Any = None,
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            standardize=standardize,
            positive=positive,
            penalty_weight=penalty_weight,
            warm_start=warm_start,
            max_iter=max_iter,
            tol=tol,
            method=method,
            comm=comm,
        )


class LassoCV(_LinearModel):
    """`Lasso` with alpha chosen by cross-validation over `alphas`: their values, or their number down to `eps`.

    `choice` is "best" or "1se". Fitting sets `alpha_`, `alpha_1se_`, `alphas_` and `mse_path_` (alphas, folds).
    """

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        choice: str = "best",
        fit_intercept: bool = True,
        standardize: bool = False,
        positive: bool = False,
        penalty_weight: Any = None,
        max_iter: int | None = None,
        tol: float = 1e-8,
        method: str = "working-set",
        comm: Any = None,
    ) -> None:
        self.eps, self.alphas, self.cv, self.choice = eps, alphas, cv, choice
        self.fit_intercept, self.standardize, self.positive = fit_intercept, standardize, positive
        self.penalty_weight, self.max_iter, self.tol, self.method, self.comm = (
            penalty_weight,
            max_iter,
            tol,
            method,
            comm,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        X, y, total, options = self._prepare(X, y, sample_weight)
        folds = Group(self.comm).tell(list(check_cv(self.cv).split(np.empty((len(y), 1)), y, groups)))
        if self.alphas is None or np.isscalar(self.alphas):
            options["points"] = self.alphas or 100
        else:
            options["mus"] = total * checks.vector("alphas", self.alphas)
        result = lasso_path(X, y, min_ratio=self.eps, cv=folds, choice=self.choice, **options)
        self.alphas_, self.mse_path_ = result.mus / total, result.cv_errors.T
        self.alpha_, self.alpha_1se_ = result.mu / total, result.mu_1se / total
        return self._adopt(result, total, result.inner_iterations)
