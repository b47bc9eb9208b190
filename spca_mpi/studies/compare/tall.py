"""Tall problems by blocks of rows: on emulated ranks, on two real ranks beside glum and dask-glm, and in memory.

The real ranks run the command on files, and its time is that of the solve, without loading.
"""

import logging
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import spca_mpi
from spca_mpi.core.checks import Array
from spca_mpi.studies.compare.cases import Case, Selection, lasso_error
from spca_mpi.studies.compare.many_ranks import Solver, logistic, speed_ups
from spca_mpi.studies.compare.pairings import logistic_gap, signs
from spca_mpi.studies.compare.timing import TOLERANCES, Timing, installed, time_peer, versus
from spca_mpi.studies.generators import chain_lasso
from spca_mpi.studies.launcher import launcher_command, run_json
from spca_mpi.studies.tables import Row

#: Rows, columns, and true nonzeros. ``--suite quick`` has so many times fewer rows.
_SHAPES, _QUICK = ((1_000_000, 200, 40), (200_000, 1000, 100)), 100
_RATIO, _RANKS, _MOST_DASK_ITERATIONS = 0.01, 2, 500
_SOLVERS: dict[str, Solver] = {
    "one solve": partial(spca_mpi.lasso, mu_ratio=_RATIO, method="working-set"),
    "path of 20": partial(spca_mpi.lasso_path, points=20),
    "5-fold cv of 20": partial(spca_mpi.lasso_path, points=20, cv=5),
    "logistic": partial(logistic, mu_ratio=_RATIO, method="working-set"),
}


def _cases(selection: Selection) -> list[Case]:
    if selection.files or selection.data:
        return selection.cases()
    shapes = [(rows // (_QUICK if selection.suites == ("quick",) else 1), *others) for rows, *others in _SHAPES]
    return [
        Case(f"chain 0.5 {rows}x{columns}", partial(chain_lasso, rows, columns, 0.5, nonzeros, selection.seed), ())
        for rows, columns, nonzeros in shapes
    ]


def _wanted(selection: Selection, kinds: Any) -> Iterator[tuple[str, str, Any, Array]]:
    """The name, the kind, A and b of each pairing that ``--only`` leaves."""
    for case in _cases(selection):
        if own := [kind for kind in kinds if selection.only in f"{case.name}, {kind}"]:
            A, b = case.make()
            yield from ((f"{case.name}, {kind}", kind, A, b) for kind in own)


def emulated_rows(selection: Selection) -> Iterator[Row]:
    for name, kind, A, b in _wanted(selection, _SOLVERS):
        yield speed_ups(selection, name, _SOLVERS[kind], A, b, split="rows")


def peer_rows(selection: Selection) -> Iterator[Row]:
    for name, loss, A, b in _wanted(selection, ("squared", "logistic")):
        yield _beside_peers(selection, name, loss, A, b if loss == "squared" else signs(b))


def _beside_peers(selection: Selection, name: str, loss: str, A: Array, b: Array) -> Row:
    """With the memory of a rank, for its rows and for a tenth of them."""
    mu = _RATIO * np.abs(A.T @ b).max() / (1 if loss == "squared" else 2)

    def good(x: Array) -> bool:
        return (lasso_error(A, b, x, mu, "gap") if loss == "squared" else logistic_gap(A, b, x, mu)) <= selection.tol

    flags = ["--loss", loss, "--mu-ratio", str(_RATIO), "--tol", str(selection.tol)]
    runs, x = _on_real_ranks(A, b, flags, selection.repeats)
    tenth, _ = _on_real_ranks(A[: len(b) // 10], b[: len(b) // 10], flags, 1)
    ours = Timing(statistics.median(run["seconds"]["solve"] for run in runs), good(x))
    peers = {}
    for peer in installed({"glum": "glum", "dask-glm": "dask_glm"}):
        peers[peer] = (_time_glum if peer == "glum" else _time_dask_glm)(selection, loss, A, b, mu, good)
    peaks = (max(rank["peak_memory_bytes"] for rank in run[0]["per_rank"]) / 1e6 for run in (runs, tenth))
    memory = dict(
        zip(("MB of rows a rank", "its peak", "with a tenth"), (A.nbytes / _RANKS / 1e6, *peaks), strict=True)
    )
    return versus(name, {"spca-mpi": ours}, peers) | memory


def _on_real_ranks(A: Any, b: Array, flags: list[str], repeats: int) -> tuple[list[Any], Array]:
    """The results, and x."""
    with tempfile.TemporaryDirectory() as name:
        files = [str(Path(name) / file) for file in ("A.npy", "b.npy")]
        np.save(files[0], A)
        np.save(files[1], b)
        command = ["-m", "spca_mpi", "lasso", *files, "--split", "rows", *flags, "--json", "--overwrite", "--out", name]
        runs = [run_json(launcher_command(None), _RANKS, command, threads=1) for _ in range(repeats)]
        return runs, np.load(Path(name) / "x.npy")


def _time_glum(selection: Selection, loss: str, A: Array, b: Array, mu: float, good: Callable[[Any], bool]) -> Timing:
    from glum import GeneralizedLinearRegressor

    family, target = ("normal", b) if loss == "squared" else ("binomial", 1.0 * (b > 0))

    def solve(tol: float) -> Array:
        options = {"alpha": mu / len(b), "l1_ratio": 1, "fit_intercept": False, "copy_X": False, "max_iter": 1000}
        return GeneralizedLinearRegressor(family=family, gradient_tol=tol, **options).fit(A, target).coef_

    return time_peer(solve, good, selection.repeats, selection.patience)


def _time_dask_glm(
    selection: Selection, loss: str, A: Array, b: Array, mu: float, good: Callable[[Any], bool]
) -> Timing:
    """The faster of its two solvers for ℓ₁, on workers that hold their rows already. Tries end once one is too slow."""
    import dask.array
    from dask_glm import algorithms, families
    from distributed import Client, LocalCluster, wait

    # Its squared loss is not halved.
    family, target, weight = (families.Normal, b, 2 * mu) if loss == "squared" else (families.Logistic, b > 0, mu)
    workers = LocalCluster(
        n_workers=_RANKS, threads_per_worker=1, dashboard_address=None, memory_limit=None, silence_logs=logging.ERROR
    )
    with workers, Client(workers) as client:

        def spread(array: Array) -> Any:
            parts = np.array_split(array, _RANKS)
            held = (client.scatter(part, workers=[at]) for part, at in zip(parts, client.nthreads(), strict=True))
            blocks = [dask.array.from_delayed(one, part.shape, float) for one, part in zip(held, parts, strict=True)]
            return dask.array.concatenate(blocks).persist()

        X, y = spread(A), spread(1.0 * target)
        wait([X, y])
        options = {"family": family, "regularizer": "l1", "lamduh": weight, "normalize": False}
        rho = len(b) / (1 if loss == "squared" else 64)  # the best of a few; its default of 1 is far too small

        def proximal(tol: float) -> Array:
            return algorithms.proximal_grad(X, y, tol=tol, max_iter=_MOST_DASK_ITERATIONS, **options)

        def admm(tol: float) -> Array:
            return algorithms.admm(X, y, abstol=tol, reltol=tol, rho=rho, max_iter=_MOST_DASK_ITERATIONS, **options)

        timings = [_loosest(solve, good, selection.patience) for solve in (proximal, admm)]
    return min(timings, key=lambda timing: (not timing.reached, timing.seconds))


def _loosest(solve: Callable[[float], Array], good: Callable[[Any], bool], patience: float) -> Timing:
    """For a peer whose workers a forked process could not reach."""
    timing = Timing(np.nan, False)
    for tol in TOLERANCES[2::4]:
        with suppress(ArithmeticError, ValueError):
            started = time.perf_counter()
            x = np.asarray(solve(tol))
            timing = Timing(time.perf_counter() - started, good(x), tol)
        if timing.reached or timing.seconds > patience:
            break
    return timing
