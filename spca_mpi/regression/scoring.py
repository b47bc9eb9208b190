"""How well z = Ax + intercept + offset predicts the targets of new rows."""

import math
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.rows import as_matrix


def scores(loss: Loss, z: Array, targets: Array | None) -> dict[str, Any]:
    """Means over the rows that have both, and over the tasks. NaN stands for one that is not there."""
    found: dict[str, Any] = {"rows": len(z), "predicted": int(np.isfinite(as_matrix(z)).all(axis=1).sum())}
    if targets is None or not (known := np.isfinite(as_matrix(z - targets)).all(axis=1)).any():
        return found
    z, targets, found["scored"] = z[known], targets[known], int(known.sum())
    if not loss.quadratic:
        found["deviance"] = 2 * float(loss.values(z, targets).mean())
    if loss.classes:
        area = area_under_curve(z, targets, np.ones(len(z)))
        return {
            **found,
            "accuracy": float(np.mean((z > 0) == (targets > 0))),
            "auc": None if math.isnan(area) else area,
        }
    errors = np.abs(loss.response(z) - targets)
    mse, variance = float(np.mean(errors**2)), float(np.var(targets, axis=0).mean())
    return {
        **found,
        "mse": mse,
        "rmse": mse**0.5,
        "mae": float(errors.mean()),
        "r2": 1 - mse / variance if variance else None,
    }


def explained_variance(predictions: Array, targets: Array, shares: Array) -> float:
    """R², over all tasks together. The rows' `shares` add up to 1."""
    errors, deviations = np.abs(predictions - targets), np.abs(targets - shares @ targets)
    return float(1 - np.sum(shares @ errors**2) / np.sum(shares @ deviations**2))


def area_under_curve(z: Array, signs: Array, weights: Array) -> float:
    """The chance that a row of the second class has a larger z than one of the first; a tie counts half.

    It is the mean over the tasks, and NaN if one has a single class.
    """
    areas = []
    for values, is_second in zip(as_matrix(z).T, as_matrix(signs > 0).T, strict=True):
        places = np.unique(values, return_inverse=True)[1]
        first, second = np.bincount(places, weights * ~is_second), np.bincount(places, weights * is_second)
        pairs = first.sum() * second.sum()
        areas.append(second @ (first.cumsum() - first / 2) / pairs if pairs else math.nan)
    return float(np.mean(areas))
