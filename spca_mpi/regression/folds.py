"""Cross-validation folds as row weights, and the choice of μ from their errors."""

from numbers import Integral
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError


def split_rows(cv: Any, seed: int | None, weights: Array) -> list[tuple[Array, Array]]:
    """The (training, test) row indices of each fold, from a count, a label for each row, or such pairs."""
    rows = np.arange(len(weights))
    if cv is None:
        return []
    if isinstance(cv, Integral):
        if checks.count("cv", cv, 2) > len(rows):
            raise InputError(f"{cv} folds need at least as many rows; there are {len(rows)}")
        order = rows if seed is None else np.random.default_rng(checks.count("seed", seed)).permutation(rows)
        folds = [(np.setdiff1d(rows, test), test) for test in np.array_split(order, int(cv))]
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
