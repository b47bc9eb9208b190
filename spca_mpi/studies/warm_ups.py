"""Tiny solves that between them call the kernels, for each usual type of data."""

import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import spca_mpi
from spca_mpi.comm.group import Group
from spca_mpi.regression.methods import names
from spca_mpi.studies.cohorts import SimulatedCohort
from spca_mpi.studies.generators import chain_lasso, paper_channels, paper_network
from spca_mpi.studies.instances import write_genotypes

_ITERATIONS = 15
#: Enough entries for a dense block to get a 16-bit copy, and to be screened on it.
_LARGE = (300, 7500)
#: Enough rows for sparse columns to be multiplied by rows.
_LONG = 300_000


def _stored(A: Any, kind: str) -> Any:
    layout, precision = kind.split()
    return (np.asfortranarray if layout == "dense" else scipy.sparse.csc_array)(A.astype(precision))


def _on_ranks(A: Any, b: Any, **options: Any) -> None:
    """In one process, and on two ranks: the methods differ."""
    spca_mpi.lasso(A, b, max_iter=_ITERATIONS, **options)
    halves = [A[:, : A.shape[1] // 2], A[:, A.shape[1] // 2 :]]
    spca_mpi.emulate(2, lambda comm: spca_mpi.lasso(halves[comm.rank], b, max_iter=_ITERATIONS, comm=comm, **options))


def _models(rows: int) -> list[dict[str, Any]]:
    switches = product((False, True), (None, np.linspace(1, 2, rows)))
    return [{"intercept": intercept, "sample_weight": weights} for intercept, weights in switches]


def _lasso(kind: str) -> None:
    A, b = chain_lasso(40, 60, 0.9, 5, 0)
    A, tall = _stored(A, kind), _stored(A[:, :10], kind)
    for model in _models(len(b)):
        for topology, wire in product(("colocated", "decentralized"), ("exact", "compact")):
            _on_ranks(A, b, method="quasi-newton", topology=topology, wire=wire, **model)
            _on_ranks(A, b, topology=topology, wire=wire, **model)
        for inner in (None, "sweeps", "conjugate", "gram"):
            _on_ranks(A, b, method="working-set", inner=inner, **model)
        spca_mpi.lasso_path(tall, b, points=3, cv=2, **model)
    for method in names():
        _on_ranks(A, b, method=method)
    if not isinstance(A, np.ndarray):
        A.resize(_LONG, A.shape[1])
        spca_mpi.lasso(A, np.resize(b, _LONG), method="working-set", inner="gram")
    A, b = chain_lasso(*_LARGE, 0.9, 20, 0)
    A = _stored(A, kind)
    for stored in (A, np.ascontiguousarray(A)) if isinstance(A, np.ndarray) else (A,):
        spca_mpi.lasso(stored, b, method="working-set")


def _pairings(kind: str) -> None:
    A, b = chain_lasso(40, 60, 0.9, 5, 0)
    A, groups, tasks = _stored(A, kind), np.arange(60) // 3, np.column_stack((b, b[::-1]))
    for model in _models(len(b)):
        for inner in ("sweeps", "conjugate", "gram"):
            _on_ranks(A, b > 0, loss="logistic", method="working-set", inner=inner, **model)
        spca_mpi.lasso(A, b > 0, loss="logistic", method="working-set", **model)
        spca_mpi.lasso_path(A, b > 0, loss="logistic", points=3, **model)
        for target, labels in ((b, groups), (tasks, None)):
            _on_ranks(A, target, groups=labels, method="quasi-newton", **model)
            _on_ranks(A, target, groups=labels, method="working-set", inner="gram", **model)
            _on_ranks(A, target, groups=labels, method="working-set", root_budget=0, **model)


def _further_models() -> None:
    A, b = chain_lasso(40, 60, 0.9, 5, 0)
    classes, survival = np.arange(len(b)) % 3, np.column_stack((np.exp(b), b < 1))
    for stored in (_stored(A, "dense float64"), _stored(A, "sparse float64")):
        for grouped in (False, True):
            _on_ranks(stored, classes, loss="multinomial", grouped=grouped, intercept=True, method="working-set")
        _on_ranks(stored, b, penalty="mcp", intercept=True, method="working-set")
        _on_ranks(stored, b, lower=-0.1, intercept=True, method="working-set")
        spca_mpi.lasso_path(stored, survival, loss="cox", points=2, min_ratio=0.5, cv=2, score="concordance")


def _complex() -> None:
    A, b = chain_lasso(40, 60, 0.5, 5, 0)
    A, tasks = np.asfortranarray(A + 1j * A[::-1]), np.column_stack((b, b[::-1]))
    for method in ("stela", "quasi-newton"):
        _on_ranks(A, b, method=method)
        _on_ranks(A, tasks, method=method)
    _on_ranks(A, tasks, method="working-set", inner="gram")


def _genotypes() -> None:
    """From files, and with people left out, for the reader's kernels."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_genotypes(Group(), folder, False, SimulatedCohort(*_LARGE, 0.01, 0))
        G = spca_mpi.read_genotypes(folder / "genotypes.bed", keep=folder / "people.txt")
    b, weights = G[:, :5].toarray().sum(axis=1), np.append(np.ones(G.shape[1]), 0)
    G = G.with_covariates(np.arange(len(b)))
    for loss, inner in product(("squared", "logistic"), ("sweeps", "conjugate", "gram")):
        options: dict[str, Any] = {"loss": loss, "inner": inner, "penalty_weight": weights, "intercept": True}
        spca_mpi.lasso_path(G, b > np.median(b), points=2, min_ratio=0.5, validate=np.arange(20), **options)


_KINDS = [f"{layout} {precision}" for precision in ("float64", "float32") for layout in ("dense", "sparse")]
WARM_UPS: dict[str, Callable[[], object]] = {
    **{f"LASSO, {kind}": partial(_lasso, kind) for kind in _KINDS},
    **{f"losses and groups, {kind}": partial(_pairings, kind) for kind in _KINDS},
    "multinomial, Cox, MCP and bounds": _further_models,
    "genotypes": _genotypes,
    "complex data": _complex,
    "broadcast capacity": lambda: spca_mpi.mimo_bc(paper_channels(slice(0, 4), 2, 3, 0), 10.0),
    "weighted broadcast": lambda: spca_mpi.mimo_bc(paper_channels(slice(0, 4), 2, 3, 0), 10.0, weights=range(4)),
    "broadcast experiments": lambda: spca_mpi.mimo_bc(paper_channels(slice(0, 4), 2, 3, 0), [1.0, 10.0]),
    "energy efficiency": lambda: [
        spca_mpi.energy_efficiency(**paper_network(users, slice(0, users), 0), starts="auto") for users in (4, 40)
    ],
}
