"""The scores of all rows, from each rank's band of the predictions."""

import math
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.regression.band import Band
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.rows import as_matrix
from spca_mpi.regression.scoring import scores

_COUNTS, _MEANS = ("rows", "predicted", "scored"), ("deviance", "accuracy", "mse", "mae")


def pooled_scores(group: Group, loss: Loss, z: Array, targets: Array | None) -> dict[str, Any]:
    """`scores`, on rank 0. Collective."""
    own = scores(loss, z, targets)
    if group.size == 1:
        return own
    parts = group.hear(own)
    found = dict(max(parts, key=len, default={}))
    for name in found.keys() & _COUNTS:
        found[name] = sum(part.get(name, 0) for part in parts)
    for name in found.keys() & _MEANS:
        found[name] = math.fsum(part[name] * part["scored"] for part in parts if name in part) / found["scored"]
    if targets is None or not group.agree("scored" in found):
        return found

    known = np.isfinite(as_matrix(z - targets)).all(axis=1)
    z, targets = as_matrix(z)[known], as_matrix(targets)[known]
    if loss.classes:
        area = float(np.mean([_area_under_curve(group, *task) for task in zip(z.T, targets.T > 0, strict=True)]))
        return found | {"auc": None if math.isnan(area) else area}
    band, mse = Band(group), found.get("mse", math.nan)
    variance = float(band.mean(np.abs(targets - band.mean(targets, None)) ** 2, None).mean())
    return found | {"rmse": mse**0.5, "r2": 1 - mse / variance if variance else None}


def _area_under_curve(group: Group, z: Array, is_second: Array) -> float:
    """Exactly, which histograms would not give: each rank in turn shows the others its rows of the first class."""
    first, second, half_wins = np.sort(z[~is_second]), np.sort(z[is_second]), 0
    for rank in range(group.size):
        shown = group.tell(first, source=rank)
        half_wins += int(shown.searchsorted(second, "left").sum() + shown.searchsorted(second, "right").sum())
    half_wins, firsts, seconds = group.allreduce("setup", np.array([half_wins, len(first), len(second)], float))
    return half_wins / (2 * firsts * seconds) if firsts * seconds else math.nan
