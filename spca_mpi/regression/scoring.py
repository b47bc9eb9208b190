"""How well z = Ax + intercept + offset predicts the targets of new rows."""

import math
from typing import Any

import numpy as np

from spca_mpi.comm.band import WHOLE, Band
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.risk_sets import concordance
from spca_mpi.regression.rows import as_matrix

_BINS = 4096
#: The scores of which less is better.
_ERRORS = ("deviance", "absolute")
#: What the rows must have for a score to be defined.
_NEEDS = {"auc": "a class", "concordance": "an event that another row outlives", "r2": "two different targets"}


def checked_score(score: Any, loss: Loss, has_folds: bool, holds_out: bool) -> str:
    """The argument `score` of a path."""
    if score is None:
        return loss.scores[0] if holds_out else "deviance"
    if not (has_folds or holds_out):
        raise InputError("score judges rows that are held out, so it needs cv or validate")
    return checks.choice(f"with the {loss.name} loss, score", score, ("deviance", *loss.scores))


def sign_of(score: str) -> int:
    """The factor that makes an error of it."""
    return 1 if score in _ERRORS else -1


def measure(score: str, loss: Loss, z: Array, b: Array, weights: Array, band: Band = WHOLE) -> float:
    """Over the rows, and as the mean over the tasks. It is NaN where it is not defined. Collective."""
    if score == "auc":
        return area_under_curve(loss.ranking(z), loss.observed(b), weights, band)
    if score == "concordance":
        return concordance(z, b, weights)
    if score == "r2":
        return explained_variance(loss.response(z), b, weights, band)
    if score == "deviance":
        values = 2 * row_losses(loss, z, b, weights)
    else:
        values = loss.hits(z, b) if score == "accuracy" else np.abs(loss.response(z) - loss.observed(b))
    return float(band.mean(values, weights).mean())


def row_losses(loss: Loss, z: Array, b: Array, weights: Array) -> Array:
    return as_matrix(loss.on_rows(b, weights).values(z, b)).mean(axis=1)


def require_scorable(score: str, loss: Loss, b: Array, weights: Array, band: Band, rows: str) -> None:
    """Collective."""
    if (lacking := _NEEDS.get(score)) and math.isnan(measure(score, loss, np.zeros(b.shape), b, weights, band)):
        raise InputError(f"{rows} lack {lacking}, so they have no {score}: take more rows, or another score")


def scores(loss: Loss, z: Array, targets: Array | None, band: Band = WHOLE) -> dict[str, Any]:
    """Over the rows that have both. NaN stands for one that is not there; classes go by their places. Collective."""
    known = np.isfinite(as_matrix(z)).all(axis=1)
    found: dict[str, Any] = {"rows": band.counted(len(z)), "predicted": band.counted(known.sum())}
    if targets is None:
        return found
    known &= np.isfinite(as_matrix(targets)).all(axis=1)
    if not (scored := band.counted(known.sum())):
        return found
    z, targets, found["scored"] = z[known], targets[known], scored
    if loss.couples_rows:
        z, targets = (band.group.announce(band.group.collect("setup", array)) for array in (z, targets))
        band = WHOLE
    b, weights = _as_read(loss, targets, band)

    def of(score: str) -> float | None:
        if score == "auc" and band.is_split:
            value = _exact_area(loss.ranking(z), loss.observed(b), weights, band)
        else:
            value = measure(score, loss, z, b, weights, band)
        return None if math.isnan(value) else value

    found |= {} if loss.quadratic else {"deviance": of("deviance")}
    if "r2" not in loss.scores:
        return found | {score: of(score) for score in ("accuracy", "auc", "concordance") if score in loss.scores}
    mse = float(band.mean(np.abs(loss.response(z) - b) ** 2, None).mean())
    return found | {"mse": mse, "rmse": mse**0.5, "mae": of("absolute"), "r2": of("r2")}


def _as_read(loss: Loss, targets: Array, band: Band) -> tuple[Array, Array]:
    """b as the loss takes it, and the rows' weights."""
    b, trials = loss.of_codes(targets) if loss.classes else targets, None
    with band.group.together():
        if loss.pair:
            b, trials = loss.read(targets), loss.trials(targets)
    return b, np.ones(len(b)) if trials is None else trials


def explained_variance(predictions: Array, targets: Array, weights: Array | None, band: Band) -> float:
    """R², over all tasks together."""
    errors, deviations = np.abs(predictions - targets), np.abs(targets - band.mean(targets, weights))
    error, variance = (band.mean(values**2, weights).sum() for values in (errors, deviations))
    return float(1 - error / variance) if variance else math.nan


def area_under_curve(z: Array, shares: Array, weights: Array, band: Band = WHOLE) -> float:
    """The chance that a row of the second class has a larger z than one of the first; a tie counts half.

    `shares` are those of the second class in each row. It is the mean over the tasks, and NaN if one has a single
    class. Bands of rows add up histograms, in which the rows of one bin tie.
    """
    areas = []
    for values, share in zip(as_matrix(z).T, as_matrix(shares).T, strict=True):
        places, count = _bins(values, band) if band.is_split else (np.unique(values, return_inverse=True)[1], 0)
        first, second = band.sum(
            np.array([np.bincount(places, weights * own, count) for own in (1 - share, share)], float)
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


def _exact_area(z: Array, shares: Array, weights: Array, band: Band) -> float:
    """`area_under_curve` without bins, at the price of a broadcast from each rank: its rows of the first class."""
    order = as_matrix(z).T.argsort()
    first, second = weights * (1 - as_matrix(shares).T), weights * as_matrix(shares).T
    values, first, second = (np.take_along_axis(array, order, 1) for array in (as_matrix(z).T, first, second))
    mine = [(own[held > 0], np.append(0, held[held > 0].cumsum())) for own, held in zip(values, first, strict=True)]
    wins = np.zeros(len(values))
    for rank in range(band.group.size):
        for task, (shown, sums) in enumerate(band.group.tell(mine, source=rank)):
            below, not_above = (sums[shown.searchsorted(values[task], side)] for side in ("left", "right"))
            wins[task] += second[task] @ (below + not_above) / 2
    wins, firsts, seconds = band.sum(np.array([wins, first.sum(axis=1), second.sum(axis=1)]))
    return float(np.mean(wins / (firsts * seconds))) if (firsts * seconds).all() else math.nan
