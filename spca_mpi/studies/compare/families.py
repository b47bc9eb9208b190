"""Paths of the multinomial, Cox and Tweedie losses and of MCP, beside glmnet, adelie, skglm and glum.

Every solver, ours too, runs at its loosest tolerance that is accurate enough at each fifth point. For a convex model
that is an objective within ``--tol`` of the optimum; for MCP, a stationarity of 100 times that.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import spca_mpi
from spca_mpi.core.checks import Array
from spca_mpi.studies.compare import glmnet
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.family_peers import PEERS
from spca_mpi.studies.compare.timing import TOLERANCES, Timing, installed, median_seconds, time_peer, versus
from spca_mpi.studies.designs import several_tasks
from spca_mpi.studies.tables import Row

_POINTS, _LAST_RATIO, _CHECKED, _CLASSES = 30, 0.02, 5, 5
#: Kinds of design, with their rows and columns.
_DESIGNS = [
    ("chain 0", 500, 20_000),
    ("chain 0.8", 2000, 5000),
    ("chain 0.5", 30_000, 300),
    ("genes", 200, 15_000),
    ("text", 10_000, 30_000),
]
MODELS: dict[str, dict[str, Any]] = {
    "multinomial": {"loss": "multinomial", "intercept": True},
    "grouped multinomial": {"loss": "multinomial", "grouped": True, "intercept": True},
    "cox": {"loss": "cox", "ties": "breslow"},
    "tweedie": {"loss": "tweedie", "intercept": True},
    "mcp": {"penalty": "mcp", "intercept": True},
}


def problem(model: str, kind: str, rows: int, columns: int, seed: int) -> tuple[Any, Array, dict[str, Any]]:
    """A, b, and the options of `lasso`. MCP's concavity is the usual 3, for the median column."""
    A, z = several_tasks(kind, rows, columns, _CLASSES if "multinomial" in model else 0, seed)
    random, z, options = np.random.default_rng(seed), z / z.std(), MODELS[model]
    if model == "mcp":
        squares = np.ravel((A.multiply(A) if scipy.sparse.issparse(A) else A * A).sum(axis=0))
        return A, z, options | {"concavity": 3 / np.median(squares[squares > 0])}
    if model == "cox":
        times, censoring = random.exponential(np.exp(-z)), random.exponential(3, rows)
        return A, np.column_stack((np.minimum(times, censoring), times <= censoring)), options
    if model == "tweedie":
        return A, random.gamma(random.poisson(np.exp(z / 2)), np.exp(z / 2)), options
    return A, (2 * z + random.gumbel(size=z.shape)).argmax(axis=1), options


def rows(selection: Selection) -> Iterator[Row]:
    for model in MODELS:
        for kind, *shape in _DESIGNS:
            height, width = (length // 10 if selection.suites == ("quick",) else length for length in shape)
            if selection.only in (name := f"{model}, {kind} {height}x{width}"):
                yield _row(selection, name, model, *problem(model, kind, height, width, selection.seed))


def _row(selection: Selection, name: str, model: str, A: Any, b: Array, options: dict[str, Any]) -> Row:
    path = partial(spca_mpi.lasso_path, A, b, points=_POINTS, min_ratio=_LAST_RATIO, **options)
    certified = path(tol=selection.tol)
    good = _judge(A, b, options, certified, selection.tol)
    loosest = next((tol for tol in TOLERANCES if tol >= selection.tol and good(path(tol=tol).coefficients)), None)
    ours = {
        label: Timing(median_seconds(partial(path, tol=tol), selection.repeats), certified.converged)
        for label, tol in (("spca-mpi", loosest or selection.tol), ("certified", selection.tol))
    }
    peers: dict[str, Timing] = {}
    if model in glmnet.FAMILIES:
        timing = (selection.repeats, selection.patience)
        peers |= glmnet.time_path(A, b, certified.mus, model, good, *timing, intercept=model != "cox", loosest=5)
    for peer in installed({peer: peer for peer in PEERS[model]}):
        solve = PEERS[model][peer]
        if peer == "skglm":  # compile here, so that the forked runs need not
            solve(A[:, :20], b, certified.mus[-1:] / 100, options, 1e-2)
        patience = min([selection.patience, *(2 * one.seconds for one in peers.values() if one.reached)])
        peers[peer] = time_peer(partial(solve, A, b, certified.mus, options), good, selection.repeats, patience)
    return versus(name, ours, peers)


def _judge(A: Any, b: Array, options: dict[str, Any], best: spca_mpi.Result, tol: float) -> Callable[[Any], bool]:
    """Of sparse (K·tasks, points) coefficients. Each is given its best intercept."""

    def is_good(coefficients: Any) -> bool:
        for point in range(_POINTS - 1, 0, -_CHECKED):
            x = coefficients[:, [point]].toarray().reshape(best.x.shape)
            found = spca_mpi.lasso(A, b, best.mus[point], x0=x, max_iter=0, **options)
            if "penalty" in options:
                if found.stationarity > 100 * tol:
                    return False
            elif found.objective > best.objectives[point] * (1 + tol):
                return False
        return True

    return is_good
