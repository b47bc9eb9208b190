"""How well z = Ax + intercept + offset predicts the targets of new rows."""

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
        return {**found, "accuracy": float(np.mean((z > 0) == (targets > 0)))}
    errors = np.abs(loss.response(z) - targets)
    mse, variance = float(np.mean(errors**2)), float(np.var(targets, axis=0).mean())
    return {
        **found,
        "mse": mse,
        "rmse": mse**0.5,
        "mae": float(errors.mean()),
        "r2": 1 - mse / variance if variance else None,
    }
