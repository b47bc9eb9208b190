"""The estimators for least squares."""

from typing import Any, Self

import numpy as np
from sklearn.model_selection import check_cv

from spca_mpi.comm.group import Group
from spca_mpi.core import checks
from spca_mpi.estimators.base import LinearModel
from spca_mpi.regression.path import lasso_path
from spca_mpi.regression.solve import lasso


class ElasticNet(LinearModel):
    """Minimises ‖y − Xw − c‖²/2N + alpha·l1_ratio·‖w‖₁ + alpha·(1 − l1_ratio)·‖w‖²/2.

    `standardize`, `penalty_weight`, `method` and `comm` are those of `spca_mpi.lasso`. `layout` says whether
    every rank has the same X, "replicated", or its own columns, "partitioned". The rest are scikit-learn's.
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
        layout: str = "auto",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.positive = positive
        self.penalty_weight = penalty_weight
        self.warm_start = warm_start
        self.max_iter = max_iter
        self.tol = tol
        self.method = method
        self.comm = comm
        self.layout = layout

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
        layout: str = "auto",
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
            layout=layout,
        )


class LassoCV(LinearModel):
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
        layout: str = "auto",
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.choice = choice
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.positive = positive
        self.penalty_weight = penalty_weight
        self.max_iter = max_iter
        self.tol = tol
        self.method = method
        self.comm = comm
        self.layout = layout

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
