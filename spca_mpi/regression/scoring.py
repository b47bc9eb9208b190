"""How well z = Ax + intercept + offset predicts the targets of new rows."""

import math
from typing import Any

import numpy as np

from spca_mpi.comm.band import WHOLE, Band
from spca_mpi.core.checks import Array
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.rows import as_matrix

_BINS = 4096


def scores(loss: Loss, z: Array, targets: Array | None, band: Band = WHOLE) -> dict[str, Any]:
    """Means over the rows that have both, and over the tasks. NaN stands for one that is not there. Collective."""
    predicted = np.isfinite(as_matrix(z)).all(axis=1)
    found: dict[str, Any] = {"rows": band.counted(len(z)), "predicted": band.counted(predicted.sum())}
    if targets is None:
        return found
    known = np.isfinite(as_matrix(z - targets)).all(axis=1)
    if not (scored := band.counted(known.sum())):
        return found
    z, targets, found["scored"] = z[known], targets[known], scored

    def mean(values: Array) -> float:
        return float(band.mean(values, None).mean())

    if not loss.quadratic:
        found["deviance"] = 2 * mean(loss.values(z, targets))
    if loss.classes:
        area = _exact_area(z, targets, band) if band.is_split else area_under_curve(z, targets, np.ones(len(z)))
        return {**found, "accuracy": mean((z > 0) == (targets > 0)), "auc": None if math.isnan(area) else area}
    errors, variance = np.abs(loss.response(z) - targets), mean(np.abs(targets - band.mean(targets, None)) ** 2)
    mse = mean(errors**2)
    return {**found, "mse": mse, "rmse": mse**0.5, "mae": mean(errors), "r2": 1 - mse / variance if variance else None}


def explained_variance(predictions: Array, targets: Array, weights: Array | None, band: Band) -> float:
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
        places, count = _bins(values, band) if band.is_split else (np.unique(values, return_inverse=True)[1], 0)
        first, second = band.sum(
            np.array([np.bincount(places, weights * own, count) for own in (~is_second, is_second)], float)
        )
        pairs = first.sum() * second.sum()
        areas.append(second @ (first.cumsum() - first / 2) / pairs if pairs else math.nan)
    return float(np.mean(areas))


def _bins(values: Array, band: Band) -> tuple[Array, int]:
    """Each value's bin, and their number. Their edges are a sample from all bands, so they are about equally full."""
    stride = 1 + band.counted(len(values)) // _BINS
    sample = band.group.collect("totals", np.sort(values)[band.group.rank % stride :: stride])
    edges = band.group.announce(np.unique(sample), "totals")
    return edges.searchsorted(values), len(edges) + 1


def _exact_area(z: Array, signs: Array, band: Band) -> float:
    """`area_under_curve` without bins, at the price of a broadcast from each rank: its rows of the first class."""
    areas, group = [], band.group
    for values, is_second in zip(as_matrix(z).T, as_matrix(signs > 0).T, strict=True):
        first, second, half_wins = np.sort(values[~is_second]), np.sort(values[is_second]), 0
        for rank in range(group.size):
            shown = group.tell(first, source=rank)
            half_wins += int(shown.searchsorted(second, "left").sum() + shown.searchsorted(second, "right").sum())
        pairs = band.counted(len(first)) * band.counted(len(second))
        areas.append(band.total(half_wins) / (2 * pairs) if pairs else math.nan)
    return float(np.mean(areas))
