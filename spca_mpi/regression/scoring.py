"""How well z = Ax + intercept + offset predicts the targets of new rows."""

import math
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.band import WHOLE, Band
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.rows import as_matrix

_BINS = 4096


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


def explained_variance(predictions: Array, targets: Array, weights: Array, band: Band) -> float:
    """R², over all tasks together."""
    errors, deviations = np.abs(predictions - targets), np.abs(targets - band.mean(targets, weights))
    return float(1 - band.mean(errors**2, weights).sum() / band.mean(deviations**2, weights).sum())


def area_under_curve(z: Array, signs: Array, weights: Array, band: Band = WHOLE) -> float:
    """The chance that a row of the second class has a larger z than one of the first; a tie counts half.

    It is the mean over the tasks, and NaN if one has a single class. Bands of rows add up histograms, in which
    the rows of one bin tie.
    """
    areas = []
    for values, is_second in zip(as_matrix(z).T, as_matrix(signs > 0).T, strict=True):
        places, count = (
            _bins(values, weights, band) if band.is_split else (np.unique(values, return_inverse=True)[1], 0)
        )
        first, second = band.sum(
            np.array([np.bincount(places, weights * own, count) for own in (~is_second, is_second)], float)
        )
        pairs = first.sum() * second.sum()
        areas.append(second @ (first.cumsum() - first / 2) / pairs if pairs else math.nan)
    return float(np.mean(areas))


def _bins(values: Array, weights: Array, band: Band) -> tuple[Array, int]:
    """Each value's bin, and their number. They are narrowest where most values are, whatever the outliers."""
    offsets = np.nan_to_num(values - band.mean(values, weights))
    spread = float(band.mean(np.abs(offsets), weights)) or 1.0
    return (_BINS * (0.5 + np.arctan(offsets / spread) / np.pi)).astype(int).clip(0, _BINS - 1), _BINS
