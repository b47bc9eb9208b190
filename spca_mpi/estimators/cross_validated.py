"""The estimators for least squares that choose alpha by cross-validation, and the search itself."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from spca_mpi.comm.group import Group
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.estimators.base import LinearModel, Regressor, in_own_words
from spca_mpi.regression.folds import choose
from spca_mpi.regression.path import lasso_path
from spca_mpi.regression.solve import lasso

#: A path needs an ℓ₁ term. This share of one stands for none.
_LEAST_L1_RATIO = 1e-14


class Search(NamedTuple):
    """What cross-validation has found for one target."""

    result: Result
    paths: list[Result]  #: all that led up to it
    alpha: float
    alpha_1se: float
    l1_ratio: float
    alphas: Array  #: (alphas,), or (l1_ratios, alphas) if each has its own
    errors: Array  #: (alphas, folds), or (l1_ratios, alphas, folds)


@dataclass(repr=False, eq=False, kw_only=True)
class CrossValidated(LinearModel):
    eps: float = 1e-3
    alphas: Any = 100
    n_alphas: int | None = None
    cv: Any = None
    choice: str = "best"
    precompute: Any = "auto"
    n_jobs: int | None = None
    verbose: Any = False

    def _folds(self, y: Array, groups: Any) -> list[Any]:
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        return Group(self.comm).tell(list(splitter.split(np.empty((len(y), 1)), y, groups)))

    def _search(self, l1_ratios: Array, X: Any, y: Array, total: float, folds: Any, options: dict[str, Any]) -> Search:
        given, shares = self._given_alphas(), np.maximum(l1_ratios, _LEAST_L1_RATIO)
        if given is None and not l1_ratios.all():
            raise InputError("with l1_ratio = 0 no alpha is the largest, so pass the values of alphas")
        with in_own_words():
            searches = [self._walk(X, y, total, given, {**options, "cv": folds, "l1_ratio": share}) for share in shares]
            alphas, errors = (np.array([search[part] for search in searches]) for part in (0, 1))
            best = int(errors.mean(axis=1).min(axis=1).argmin())
            choices, _ = choose(alphas[best], errors[best])
            index, (*_, paths) = choices[f"index_{self.choice}"], searches[best]
            result = paths[-1] if alphas[best, index] == 0 else paths[0]
            if alphas[best, index] and result.index != index:  # only alpha = 0, which it did not see, can do that
                mu = total * shares[best] * alphas[best, index]
                result = lasso(X, y, mu, l1_ratio=shares[best], **options)
        return Search(
            result=result,
            paths=[path for *_, paths in searches for path in paths],
            alpha=float(alphas[best, index]),
            alpha_1se=choices["mu_1se"],
            l1_ratio=float(l1_ratios[best]),
            alphas=alphas if len(shares) > 1 and given is None else alphas[0],
            errors=errors.transpose(0, 2, 1) if len(shares) > 1 else errors[0].T,
        )

    def _given_alphas(self) -> Array | None:
        """In falling order."""
        if self.alphas is None or np.isscalar(self.alphas):
            return None
        alphas = checks.nonnegative("alphas", checks.vector("alphas", self.alphas))
        if not len(alphas):
            raise InputError("alphas is empty")
        return np.sort(alphas)[::-1]

    def _walk(
        self, X: Any, y: Array, total: float, alphas: Array | None, options: dict[str, Any]
    ) -> tuple[Array, Array, list[Result]]:
        """The alphas, their (folds, alphas) errors, and the paths behind them. alpha = 0 has a path of its own."""
        scale, options = total * options["l1_ratio"], {**options, "choice": self.choice}
        if alphas is None:
            points = self.n_alphas or (100 if self.alphas is None else self.alphas)
            paths = [lasso_path(X, y, points=points, min_ratio=self.eps, **options)]
            return paths[0].mus / scale, paths[0].cv_errors, paths
        paths = [lasso_path(X, y, scale * alphas[alphas > 0], **options)] if alphas[0] else []
        if zeros := np.count_nonzero(alphas == 0):
            paths.append(lasso_path(X, y, np.ones(zeros), **{**options, "penalty_weight": np.zeros(X.shape[1])}))
        return alphas, np.hstack([path.cv_errors for path in paths]), paths


class _LeastSquaresCV(CrossValidated, Regressor):
    def _fit(self, l1_ratios: Array, X: Any, y: Any, sample_weight: Any, groups: Any) -> float:
        """Returns the best l1_ratio."""
        X, y, total, options = self._prepare(X, y, sample_weight)
        found = self._search(l1_ratios, X, y, total, self._folds(y, groups), options)
        self.alpha_, self.alpha_1se_, self.alphas_, self.mse_path_ = (
            found.alpha,
            found.alpha_1se,
            found.alphas,
            found.errors,
        )
        self._adopt([found.result], total, also=found.paths)
        return found.l1_ratio


@dataclass(repr=False, eq=False, kw_only=True)
class LassoCV(_LeastSquaresCV):
    """`Lasso` with alpha chosen over `alphas`: their values, or their number down to `eps`.

    `choice` is "best" or "1se". Fitting sets `alpha_`, `alpha_1se_`, `alphas_` and `mse_path_` (alphas, folds).
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        self._fit(np.ones(1), X, y, sample_weight, groups)
        return self


@dataclass(repr=False, eq=False, kw_only=True)
class ElasticNetCV(_LeastSquaresCV):
    """`ElasticNet` with alpha chosen as by `LassoCV`, and `l1_ratio_` among the values of `l1_ratio`."""

    l1_ratio: Any = 0.5

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        ratios = [checks.number("l1_ratio", ratio, zero=True, most=1) for ratio in np.ravel(self.l1_ratio)]
        if not ratios:
            raise InputError("l1_ratio is empty")
        self.l1_ratio_ = self._fit(np.array(ratios), X, y, sample_weight, groups)
        return self
