"""The estimators for least squares that choose alpha by cross-validation, and the search itself."""

import warnings
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, get_routing_for_object, process_routing

from spca_mpi.comm.group import Group
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.estimators.base import LinearModel, Regressor, in_own_words, without_penalty
from spca_mpi.estimators.splitting import Fold, Partitioned, folds_of, with_weight
from spca_mpi.regression.folds import choose
from spca_mpi.regression.path import lasso_path
from spca_mpi.regression.scoring import sign_of
from spca_mpi.regression.solve import lasso

#: A path needs an ℓ₁ term. This share of one stands for none.
_LEAST_L1_RATIO = 1e-14


class Search(NamedTuple):
    """What cross-validation has found for one target."""

    result: Result
    paths: list[Result]  #: all that led up to it
    alpha: float
    alpha_1se: float
    at_the_end: bool  #: the least error is at the smallest alpha, so a smaller one may be better
    l1_ratio: float
    alphas: Array  #: (alphas,), or (l1_ratios, alphas) if each has its own
    errors: Array  #: the folds' scores: (alphas, folds), or (l1_ratios, alphas, folds)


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

    def get_metadata_routing(self) -> Any:
        """As for scikit-learn's `LassoCV`, `fit` asks for whatever the splitter asks for."""
        own = super().get_metadata_routing()
        splitter = get_routing_for_object(self.cv)
        if own.fit.requests.get("groups") is None:
            own.fit.requests.pop("groups", None)
        else:  # set_fit_request has said what becomes of groups
            splitter.split.requests.pop("groups", None)
        router = MetadataRouter(owner=type(self).__name__).add_self_request(own)
        return router.add(splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split"))

    def _prepare_with_folds(
        self, X: Any, y: Any, sample_weight: Any, groups: Any, params: dict[str, Any]
    ) -> tuple[Any, Array, float, dict[str, Any], list[Fold]]:
        """What `_prepare` gives, and the folds."""
        metadata = self._for_the_splitter(sample_weight, groups, params)
        whole, y = self._validate(X, y)
        own, y, total, options = self._prepare_valid(whole, y, sample_weight)
        if self._own_columns is not None:
            views = [Partitioned((len(y), self._all_columns))]
        else:
            views = [whole, X] if hasattr(X, "columns") else [whole]
        folds = folds_of(Group(self.comm), self.cv, views, y, metadata, is_classifier(self))
        return own, y, total, options, with_weight(folds, options["sample_weight"])

    def _for_the_splitter(self, sample_weight: Any, groups: Any, params: dict[str, Any]) -> dict[str, Any]:
        metadata = {} if groups is None else {"groups": groups}
        if not get_config()["enable_metadata_routing"]:
            if params:
                raise TypeError(f"fit takes {', '.join(params)} only with set_config(enable_metadata_routing=True)")
            return metadata
        if sample_weight is not None and get_routing_for_object(self.cv).consumes("split", ["sample_weight"]):
            params = {**params, "sample_weight": sample_weight}
        return metadata | dict(process_routing(self, "fit", **params).splitter.split)

    def _search(
        self,
        l1_ratios: Array,
        X: Any,
        y: Array,
        total: float,
        folds: list[Fold],
        usable: Array,
        options: dict[str, Any],
        score: str = "deviance",
    ) -> Search:
        """Choose on the `usable` folds. If there are none, the largest alpha stands."""
        given, shares = self._given_alphas(), np.maximum(l1_ratios, _LEAST_L1_RATIO)
        if given is None and not l1_ratios.all():
            raise InputError("with l1_ratio = 0 no alpha is the largest, so pass the values of alphas")
        cv = list(compress(folds, usable)) or None
        validated = {**options, "cv": cv, "score": score} if cv else options
        with in_own_words():
            searches = [self._walk(X, y, total, given, {**validated, "l1_ratio": share}) for share in shares]
            alphas = np.array([alphas for alphas, _ in searches])
            errors = np.full((len(shares), len(folds), alphas.shape[1]), np.nan)
            best, choices = 0, {"index_best": 0, "index_1se": 0}
            if cv:
                errors[:, usable] = [np.hstack([path.cv_errors for path in paths]) for _, paths in searches]
                chosen = [
                    choose(own, sign_of(score) * found[usable]) for own, found in zip(alphas, errors, strict=True)
                ]
                best = int(np.argmin([summary["cv_mean"].min() for _, summary in chosen]))
                choices, _ = chosen[best]
            index, (_, paths) = choices[f"index_{self.choice}"], searches[best]
            result = paths[-1] if alphas[best, index] == 0 else paths[0]
            if alphas[best, index] and result.index != index:  # the path saw no folds, or not alpha = 0
                mu = total * shares[best] * alphas[best, index]
                result = lasso(X, y, mu, l1_ratio=shares[best], **options)
        return Search(
            result=result,
            paths=[path for _, paths in searches for path in paths],
            alpha=float(alphas[best, index]),
            alpha_1se=float(alphas[best, choices["index_1se"]]),
            at_the_end=0 < alphas[best, choices["index_best"]] == alphas[best, -1] < alphas[best, 0],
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
    ) -> tuple[Array, list[Result]]:
        """The alphas, and the paths over them. alpha = 0 has a path of its own."""
        scale, options = total * options["l1_ratio"], {**options, "choice": self.choice}
        if alphas is None:
            points = self.n_alphas or (100 if self.alphas is None else self.alphas)
            paths = [lasso_path(X, y, points=points, min_ratio=self.eps, **options)]
            return paths[0].mus / scale, paths
        paths = [lasso_path(X, y, scale * alphas[alphas > 0], **options)] if alphas[0] else []
        if zeros := np.count_nonzero(alphas == 0):
            paths.append(lasso_path(X, y, np.ones(zeros), **without_penalty(options, X.shape[1])))
        return alphas, paths

    def _warn_of_a_short_grid(self, searches: list[Search], stacklevel: int) -> None:
        if any(search.at_the_end for search in searches):
            cure = "lower eps" if self._given_alphas() is None else "add smaller alphas"
            warnings.warn(
                f"{type(self).__name__} found the least error at the smallest alpha of its grid, and a smaller one "
                f"may be better: {cure}",
                stacklevel=stacklevel,
            )


class _LeastSquaresCV(CrossValidated, Regressor):
    def _fit(self, l1_ratios: Array, X: Any, y: Any, sample_weight: Any, groups: Any, params: dict[str, Any]) -> float:
        """Returns the best l1_ratio."""
        X, y, total, options, folds = self._prepare_with_folds(X, y, sample_weight, groups, params)
        found = self._search(l1_ratios, X, y, total, folds, np.ones(len(folds), bool), options)
        self._warn_of_a_short_grid([found], stacklevel=4)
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any) -> Self:
        """`groups` and `params` go to the splitter, the latter by metadata routing."""
        self._fit(np.ones(1), X, y, sample_weight, groups, params)
        return self


@dataclass(repr=False, eq=False, kw_only=True)
class ElasticNetCV(_LeastSquaresCV):
    """`ElasticNet` with alpha chosen as by `LassoCV`, and `l1_ratio_` among the values of `l1_ratio`."""

    l1_ratio: Any = 0.5

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any) -> Self:
        """`groups` and `params` go to the splitter, the latter by metadata routing."""
        ratios = [checks.number("l1_ratio", ratio, zero=True, most=1) for ratio in np.ravel(self.l1_ratio)]
        if not ratios:
            raise InputError("l1_ratio is empty")
        self.l1_ratio_ = self._fit(np.array(ratios), X, y, sample_weight, groups, params)
        return self
