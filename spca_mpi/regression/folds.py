"""Cross-validation folds as row weights, and the choice of μ from their errors."""

from numbers import Integral
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.problem import Model


def folds_for(data: Data, model: Model, cv: Any, seed: int | None) -> list[tuple[Array, Array]]:
    """`split_rows`, once it is sure that the loss can be fitted on every fold."""
    weights = np.ones(len(data.b)) if data.sample_weight is None else data.sample_weight
    strata = (data.b[:, 0] if data.b.ndim == 2 else data.b) * (weights > 0) if data.loss.classes else None
    folds = split_rows(cv, seed, weights, strata)
    for number, (train, _) in enumerate(() if data.loss.quadratic else folds):
        try:
            data.loss.check(data.b, np.bincount(train, minlength=len(weights)) * weights, model.intercept)
        except InputError as error:
            raise InputError(f"fold {number} cannot be fitted: {error}") from None
    return folds


def split_rows(cv: Any, seed: int | None, weights: Array, strata: Array | None = None) -> list[tuple[Array, Array]]:
    """The (training, test) row indices of each fold, from a count, a label for each row, or such pairs.

    With a count, the rows of each of the `strata` are dealt out in turn.
    """
    rows = np.arange(len(weights))
    if cv is None:
        return []
    if isinstance(cv, Integral):
        if checks.count("cv", cv, 2) > len(rows):
            raise InputError(f"{cv} folds need at least as many rows; there are {len(rows)}")
        order = rows if seed is None else np.random.default_rng(checks.count("seed", seed)).permutation(rows)
        tests = np.array_split(order, int(cv))
        if strata is not None:
            order = order[strata[order].argsort(kind="stable")]
            tests = [order[fold :: int(cv)] for fold in range(int(cv))]
        folds = [(np.delete(rows, test), test) for test in tests]
    else:
        try:
            cv = list(cv)
            if len(cv) == len(rows) and np.ndim(cv[0]) == 0:
                cv = [(np.not_equal(cv, label), np.equal(cv, label)) for label in np.unique(cv)]
            folds = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in cv]
        except (TypeError, ValueError, IndexError):
            raise InputError("cv must be a number of folds, a label for each row, or (train, test) pairs") from None
    for number, fold in enumerate(folds):
        if not all(weights[part].any() for part in fold):
            raise InputError(f"fold {number} has no training rows or no test rows with positive weight")
    return folds


def choose(mus: Array, errors: Array) -> tuple[dict[str, Any], dict[str, Array]]:
    """The best μ, and the largest μ within one standard error of it. `errors` is (folds, points)."""
    mean = errors.mean(axis=0)
    spread = errors.std(axis=0, ddof=min(len(errors) - 1, 1)) / np.sqrt(len(errors))
    best = int(mean.argmin())
    simplest = int((mean <= mean[best] + spread[best]).argmax())
    choices = {"index_best": best, "index_1se": simplest, "mu_best": float(mus[best]), "mu_1se": float(mus[simplest])}
    return choices, {"cv_errors": errors, "cv_mean": mean, "cv_standard_error": spread}
