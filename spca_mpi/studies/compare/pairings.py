"""Logistic regression, groups and several tasks in one process, with all cores for every solver and no intercept."""

from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

import spca_mpi
from spca_mpi.core.checks import Array
from spca_mpi.studies.compare import glmnet
from spca_mpi.studies.compare.cases import Case, Selection
from spca_mpi.studies.compare.timing import installed, time_ours, time_peers, versus
from spca_mpi.studies.designs import classes, grouped, several_tasks
from spca_mpi.studies.tables import Row

_MANY = 10**6
#: Of a user's data: so many neighbouring columns are a group, and so many columns become the tasks.
_GROUP_SIZE = _TASKS = 10
_RATIOS = (0.1, 0.01)

_CLASSES = [
    ("genes", 72, 7129),
    ("chain 0.5", 600, 30),
    ("chain 0.5", 20_000, 30),
    ("chain 0.5", 4000, 8000),
    ("chain 0.9", 20_000, 500),
    ("text", 25_000, 75_000),
]
_GROUPED = [("genes", 100, 5000), ("chain 0.5", 2000, 10_000), ("chain 0.9", 500, 5000), ("chain 0.5", 10_000, 1000)]
_SEVERAL = [("chain 0.95", 300, 7500, 50), ("chain 0.5", 1000, 5000, 20), ("chain 0", 5000, 1000, 5)]


def _cases(selection: Selection, generated: list[Case]) -> Iterator[tuple[str, Any, Array, tuple[float, ...]]]:
    for case in selection.cases_or(generated):
        yield case.name, *case.make(), case.ratios


def _generated(make: Any, shapes: list[Any], ratios: tuple[float, ...], seed: int) -> list[Case]:
    return [
        Case(f"{kind} {'x'.join(map(str, shape))}", partial(make, kind, *shape, seed), ratios)
        for kind, *shape in shapes
    ]


def signs(b: Array) -> Array:
    return np.where(b > (b.min() if len(np.unique(b)) == 2 else np.median(b)), 1.0, -1.0)


def logistic_gap(A: Any, b: Array, x: Array, mu: float) -> float:
    """The relative duality gap, recomputed in plain NumPy."""
    margins = b * (A @ x)
    wrong = expit(-margins)
    wrong *= mu / max(np.abs(A.T @ (b * wrong)).max(), mu)
    objective = np.logaddexp(0, -margins).sum() + mu * np.abs(x).sum()
    return float((objective + (xlogy(wrong, wrong) + xlogy(1 - wrong, 1 - wrong)).sum()) / objective)


def _group_lengths(rows: Array, size: int) -> Array:
    """Of each run of `size` rows."""
    return np.linalg.norm(rows.reshape(len(rows) // size, -1), axis=1)


def group_gap(A: Any, b: Array, x: Array, mu: float, size: int) -> float:
    r, radius = A @ x - b, mu * np.sqrt(size)
    objective = np.vdot(r, r) / 2 + radius * _group_lengths(x, size).sum()
    s = radius / max(_group_lengths(A.T @ r, size).max(), radius)
    return float((objective + s * np.vdot(r, b) + s * s * np.vdot(r, r) / 2) / objective)


def _classify(peer: str, A: Any, b: Array, mu: float, tol: float) -> Array:
    if peer == "liblinear":
        from sklearn.linear_model import LogisticRegression

        model = LogisticRegression(C=1 / mu, l1_ratio=1, solver="liblinear", max_iter=_MANY)
    elif peer == "celer":
        model = import_module(peer).LogisticRegression(C=1 / mu, max_iter=1000)
    else:
        model = import_module(peer).SparseLogisticRegression(alpha=mu / len(b), max_iter=1000)
    return model.set_params(tol=tol, fit_intercept=False).fit(A, b).coef_.ravel()


def _fit_groups(size: int, peer: str, A: Any, b: Array, mu: float, tol: float) -> Array:
    options = {"alpha": mu * np.sqrt(size) / len(b), "tol": tol, "fit_intercept": False, "max_iter": 1000}
    if b.ndim == 1:
        return import_module(peer).GroupLasso(groups=size, **options).fit(A, b).coef_
    if peer == "celer":  # its class fails under current scikit-learn; this is what the class calls
        path = import_module("celer.homotopy").mtl_path
        return path(A, np.asfortranarray(b), alphas=[options["alpha"]], tol=tol, max_iter=1000)[1][:, :, 0].T
    if peer == "scikit-learn":
        peer, options = "sklearn.linear_model", {**options, "max_iter": _MANY, "copy_X": False}
    return import_module(peer).MultiTaskLasso(**options).fit(A, b).coef_.T


def _row(
    selection: Selection, name: str, problem: tuple[Any, Array, Any], gap: Any, peers: Any, fit: Any, **options: Any
) -> Row:
    def good(x: Array) -> bool:
        return gap(*problem[:2], x, problem[2]) <= selection.tol

    def solve(method: str) -> Array:
        return spca_mpi.lasso(*problem, method=method, tol=selection.tol, max_time=selection.patience, **options).x

    methods = selection.methods or ["working-set"]
    ours = time_ours({method: partial(solve, method) for method in methods}, good, selection.repeats)
    return versus(name, ours, time_peers(installed(peers), fit, *problem, good, selection.repeats, selection.patience))


def logistic_rows(selection: Selection) -> Iterator[Row]:
    """A b of more than two values is cut at its median."""
    peers = {"skglm": "skglm", "celer": "celer", "liblinear": "sklearn"}
    for name, A, b, ratios in _cases(selection, _generated(classes, _CLASSES, _RATIOS, selection.seed)):
        b = signs(b)
        for ratio in ratios:
            problem = (A, b, ratio * np.abs(A.T @ b).max() / 2)
            yield _row(selection, f"{name}, ratio {ratio:g}", problem, logistic_gap, peers, _classify, loss="logistic")


def logistic_path_rows(selection: Selection) -> Iterator[Row]:
    """100 points down to a hundredth of the largest μ, each certified, beside R's glmnet."""
    for name, A, b, _ in _cases(selection, _generated(classes, _CLASSES, _RATIOS, selection.seed)):
        yield _logistic_path_row(selection, name, A, signs(b))


def _logistic_path_row(selection: Selection, name: str, A: Any, b: Array) -> Row:
    mus = np.abs(A.T @ b).max() / 2 * np.geomspace(1, 0.01, 100)

    def good(X: Any) -> bool:
        gaps = (logistic_gap(A, b, X[:, [k]].toarray().ravel(), mus[k]) for k in range(len(mus))[::-1])
        return X.shape[1] == len(mus) and all(gap <= selection.tol for gap in gaps)

    def solve() -> Any:
        return spca_mpi.lasso_path(
            A, b, mus, loss="logistic", tol=selection.tol, max_time=selection.patience
        ).coefficients

    ours = time_ours({"working-set": solve}, good, selection.repeats)
    return versus(name, ours, glmnet.time_path(A, b, mus, "binomial", good, selection.repeats, selection.patience))


def group_rows(selection: Selection) -> Iterator[Row]:
    size, peers = _GROUP_SIZE, {"celer": "celer", "skglm": "skglm"}
    for name, A, b, ratios in _cases(selection, _generated(grouped, _GROUPED, _RATIOS, selection.seed)):
        A = A[:, : A.shape[1] - A.shape[1] % size]
        for ratio in ratios:
            problem = (A, b, ratio * _group_lengths(A.T @ b, size).max() / np.sqrt(size))
            gap, fit, labels = partial(group_gap, size=size), partial(_fit_groups, size), np.arange(A.shape[1]) // size
            yield _row(selection, f"{name}, ratio {ratio:g}", problem, gap, peers, fit, groups=labels)


def task_rows(selection: Selection) -> Iterator[Row]:
    """Of a user's data, some columns are taken out of A, and become the tasks."""
    for name, A, b, ratios in _cases(selection, _generated(several_tasks, _SEVERAL, _RATIOS, selection.seed)):
        is_dense = isinstance(A, np.ndarray)
        if b.ndim == 1:
            taken = np.asarray(abs(A).sum(axis=0)).ravel().argsort()[:: -max(min(A.shape[1] // _TASKS, 40), 1)][:_TASKS]
            A, b = A[:, np.delete(np.arange(A.shape[1]), taken)], A[:, taken] if is_dense else A[:, taken].toarray()
        peers = {"skglm": "skglm", **({"celer": "celer", "scikit-learn": "sklearn"} if is_dense else {})}
        for ratio in ratios:
            problem = (A, b, ratio * _group_lengths(A.T @ b, 1).max())
            yield _row(
                selection,
                f"{name}, ratio {ratio:g}",
                problem,
                partial(group_gap, size=1),
                peers,
                partial(_fit_groups, 1),
            )
