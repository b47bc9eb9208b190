"""LASSO on a partial DCT that is never stored, beside PyLops's FISTA and spgl1.

Each peer is told what it would otherwise have to find: FISTA its stepsize and the iterations that it needs, and spgl1
the ℓ₁ norm of the solution. Ours gets the operator alone.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import spca_mpi
from spca_mpi.core.checks import Array
from spca_mpi.studies.compare.cases import Selection, lasso_error
from spca_mpi.studies.compare.timing import TOLERANCES, Timing, installed, time_ours, time_peer, versus
from spca_mpi.studies.generators import partial_dct
from spca_mpi.studies.tables import Row

#: The shares of the unknowns that are measured and that are not zero, and the share of the largest μ.
_CASES = ((0.25, 0.025, 0.1), (0.25, 0.025, 0.01), (0.125, 0.01, 0.05))
_MOST_ITERATIONS = 2000


def rows(selection: Selection) -> Iterator[Row]:
    columns = 20_000 if selection.suites == ("quick",) else 1_000_000
    for measured, density, ratio in _CASES:
        name = f"dct {round(measured * columns)}x{columns}, ratio {ratio:g}"
        if selection.only in name:
            A, b = partial_dct(round(measured * columns), columns, round(density * columns), 0)
            yield _row(selection, name, A, b, ratio * float(np.abs(A.T @ b).max()))


def _row(selection: Selection, name: str, A: Any, b: Array, mu: float) -> Row:
    def good(x: Array) -> bool:
        return lasso_error(A, b, x, mu, "gap") <= selection.tol

    def ours(method: str, tol: float = selection.tol) -> Array:
        return spca_mpi.lasso(A, b, mu, method=method, tol=tol, max_time=selection.patience).x

    def fista(iterations: float, **options: Any) -> Array:
        import pylops

        solve = pylops.optimization.sparsity.fista
        return solve(pylops.aslinearoperator(A), b, niter=int(iterations), eps=2 * mu, alpha=1.0, tol=0, **options)[0]

    def fista_iterations() -> int:
        verdicts: list[bool] = []

        def look(x: Array) -> None:
            verdicts.append(good(x))
            if verdicts[-1]:
                raise StopIteration

        with suppress(StopIteration):
            fista(_MOST_ITERATIONS, callback=look)
        return len(verdicts)

    def spgl1(tol: float) -> Array:
        from spgl1 import spg_lasso

        return spg_lasso(A, b, radius, opt_tol=tol, iter_lim=_MOST_ITERATIONS)[0]

    methods = selection.methods or ["quasi-newton"]
    timings = time_ours({method: partial(ours, method) for method in methods}, good, selection.repeats)
    peers: dict[str, Timing] = {}
    if installed({"pylops": "pylops"}):
        peers["pylops fista"] = time_peer(fista, good, selection.repeats, selection.patience, [fista_iterations()])
    if installed({"spgl1": "spgl1"}):
        radius = float(np.abs(ours("quasi-newton", selection.tol / 1000)).sum())
        peers["spgl1"] = time_peer(spgl1, good, selection.repeats, selection.patience, TOLERANCES[4:])
    return versus(name, timings, peers)
