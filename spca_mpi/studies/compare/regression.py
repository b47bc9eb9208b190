"""LASSO, paths and basis pursuit in one process, with all cores for every solver."""

from collections.abc import Iterator
from functools import partial
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

import spca_mpi
from spca_mpi.core.checks import Array
from spca_mpi.studies.compare import glmnet
from spca_mpi.studies.compare.cases import Selection, lasso_error
from spca_mpi.studies.compare.timing import installed, time_forked, time_ours, time_peer, time_peers, versus
from spca_mpi.studies.generators import pursuit_problem
from spca_mpi.studies.tables import Row

_PEERS = {"celer": "celer", "skglm": "skglm", "scikit-learn": "sklearn"}
_MANY = 10**6


def _fit(peer: str, A: Any, b: Array, mu: float, tol: float) -> Array:
    options: dict[str, Any] = {"alpha": mu / len(b), "fit_intercept": False, "tol": tol}
    if peer == "scikit-learn":
        from sklearn.linear_model import Lasso

        return Lasso(**options, max_iter=_MANY, copy_X=False).fit(A, b).coef_
    return import_module(peer).Lasso(**options, max_iter=1000).fit(A, b).coef_


def _path(peer: str, A: Any, b: Array, mus: Array, tol: float) -> Array:
    """The (K, points) coefficients."""
    alphas = mus / len(b)
    if peer == "scikit-learn":
        from sklearn.linear_model import lasso_path

        return lasso_path(A, b, alphas=alphas, tol=tol, max_iter=_MANY, copy_X=False)[1]
    if peer == "celer":
        from celer import celer_path

        return celer_path(A, b, "lasso", alphas=alphas, tol=tol, max_iter=1000, prune=True)[1]
    if peer == "adelie":
        import adelie  # its tolerance is on squared changes

        solved = adelie.grpnet(
            A if isinstance(A, np.ndarray) else adelie.matrix.sparse(A),
            adelie.glm.gaussian(b),
            lmda_path=alphas,
            intercept=False,
            tol=tol**2,
            max_iters=10**8,
            early_exit=False,
            progress_bar=False,
        )
        return solved.betas.toarray().T
    from skglm import Lasso

    return Lasso(fit_intercept=False, tol=tol, max_iter=1000).path(A, b, alphas)[1]


def lasso_rows(selection: Selection) -> Iterator[Row]:
    for name, A, b, mu, stop in selection.problems():
        yield _lasso_row(selection, name, A, b, mu, stop)


def _lasso_row(selection: Selection, name: str, A: Any, b: Array, mu: float, stop: str) -> Row:
    def good(x: Array) -> bool:
        return lasso_error(A, b, x, mu, stop) <= selection.tol

    def solve(method: str, A: Any = A) -> Array:
        return spca_mpi.lasso(A, b, mu, method=method, stop=stop, tol=selection.tol, max_time=selection.patience).x

    methods = selection.methods or ["working-set"]
    ours = time_ours({method: partial(solve, method) for method in methods}, good, selection.repeats)
    peers = time_peers(installed(_PEERS), _fit, A, b, mu, good, selection.repeats, selection.patience)
    if not isinstance(A, np.ndarray):
        return versus(name, ours, peers)

    by_rows = np.ascontiguousarray(A)
    copying = time_ours({"from C order": partial(solve, methods[0], by_rows)}, good, selection.repeats)
    row = versus(name, ours | copying, peers)
    if finished := [peer for peer in peers if peers[peer].reached]:
        best = min(finished, key=lambda peer: peers[peer].seconds)
        fit, tolerance = partial(_fit, best, by_rows, b, mu), peers[best].tolerance
        theirs = time_forked(fit, tolerance, good, selection.repeats, selection.patience)
        row["ratio from C order"] = versus(name, copying, {best: theirs}).get("ratio")
    return row


def path_rows(selection: Selection) -> Iterator[Row]:
    """100 points down to a hundredth of the largest μ, each certified."""
    for case in selection.cases():
        yield _path_row(selection, case.name, *case.make())


def _path_row(selection: Selection, name: str, A: Any, b: Array) -> Row:
    mus = np.abs(A.T @ b).max() * np.geomspace(1, 0.01, 100)

    def good(X: Any) -> bool:
        X = X.toarray() if hasattr(X, "toarray") else X
        return X.shape[1] == len(mus) and all(
            lasso_error(A, b, X[:, k], mus[k], "gap") <= selection.tol for k in range(len(mus))[::-1]
        )

    def solve(method: str) -> Any:
        return spca_mpi.lasso_path(
            A, b, mus, method=method, tol=selection.tol, max_time=selection.patience
        ).coefficients

    methods = selection.methods or ["working-set"]
    ours = time_ours({method: partial(solve, method) for method in methods}, good, selection.repeats)
    row = versus(
        name, ours, time_peers(installed(_PEERS), _path, A, b, mus, good, selection.repeats, selection.patience)
    )
    beside = time_peers(installed({"adelie": "adelie"}), _path, A, b, mus, good, selection.repeats, selection.patience)
    beside |= glmnet.time_path(A, b, mus, "gaussian", good, selection.repeats, selection.patience)
    return row | {peer: timing.cell() for peer, timing in beside.items()}


def pursuit_rows(selection: Selection) -> Iterator[Row]:
    """Accurate means feasible to `tol`, with ‖x‖₁ within `tol` of the bound that our dual vector certifies."""
    if selection.files or selection.data:
        yield from (_pursuit_row(selection, case.name, *case.make()) for case in selection.cases())
        return
    for kind, (span, decades) in product(("gaussian", "dct", "coherent"), (("low", 0.5), ("high", 5.0))):
        for rows, columns in ((256, 1024), (1024, 4096)):
            name = f"{kind} {rows}x{columns}, {span} range"
            if selection.only in name:
                yield _pursuit_row(selection, name, *pursuit_problem(kind, rows, columns, rows // 12, decades, 0))


def _pursuit_row(selection: Selection, name: str, A: Any, b: Array) -> Row:
    solve = partial(spca_mpi.basis_pursuit, A, b, tol=selection.tol, max_time=selection.patience)
    dual = solve().dual
    bound = b @ dual / max(np.abs(A.T @ dual).max(), 1)

    def good(x: Array) -> bool:
        size = np.abs(x).sum()
        return bool(
            np.linalg.norm(A @ x - b) <= selection.tol * np.linalg.norm(b) and abs(size - bound) <= selection.tol * size
        )

    peers = {}
    for peer in installed({"spgl1": "spgl1"}):
        from spgl1 import spg_bp

        def run(tol: float) -> Array:
            return spg_bp(A, b, opt_tol=tol, bp_tol=tol, ls_tol=tol, iter_lim=_MANY)[0]

        peers[peer] = time_peer(run, good, selection.repeats, selection.patience)
    return versus(name, time_ours({"spca-mpi": lambda: solve().x}, good, selection.repeats), peers)
