"""The Python peers of `families`. Each takes A, b, the values of μ, our options and its own tolerance.

It returns sparse (K·tasks, points) coefficients. Their losses are means, so their λ is μ over the number of rows.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array


def _adelie(A: Any, b: Array, mus: Array, options: dict[str, Any], tol: float) -> Any:
    import adelie

    grouping = {}
    if options["loss"] == "cox":
        loss = adelie.glm.cox(np.zeros(len(b)), b[:, 0].copy(), b[:, 1].copy(), tie_method=options["ties"])
    else:
        loss = adelie.glm.multinomial(np.eye(b.max() + 1)[b])
        grouping = {"penalty": np.ones(A.shape[1])}
        mus = mus / (b.max() + 1)  # its loss is a mean over the classes too
    found = adelie.grpnet(
        adelie.matrix.sparse(scipy.sparse.csc_matrix(A)) if scipy.sparse.issparse(A) else A,
        loss,
        lmda_path=mus / len(b),
        intercept=options.get("intercept", False),
        tol=tol,
        irls_tol=tol,
        early_exit=False,
        progress_bar=False,
        n_threads=len(os.sched_getaffinity(0)),
        **grouping,
    )
    return scipy.sparse.csc_array(found.betas.T)


def _skglm(A: Any, b: Array, mus: Array, options: dict[str, Any], tol: float) -> Any:
    from skglm import datafits, penalties, solvers

    A, (height, width) = scipy.sparse.csc_matrix(A) if scipy.sparse.issparse(A) else A, A.shape
    is_cox, found = options.get("loss") == "cox", []
    w, z = np.zeros(width + (not is_cox)), np.zeros(height)
    for mu in mus / height:
        if is_cox:
            solver = solvers.ProxNewton(tol=tol * mu, max_iter=1000, fit_intercept=False)
            w, *_ = solver.solve(A, b, datafits.Cox(use_efron=False), penalties.L1(mu), w, z)
        else:
            solver = solvers.AndersonCD(tol=tol * mu, max_iter=1000, ws_strategy="subdiff")
            w, *_ = solver.solve(
                A, b, datafits.Quadratic(), penalties.MCPenalty(mu, options["concavity"] * height), w, z
            )
        found.append(w[:width].copy())
    return scipy.sparse.csc_array(np.transpose(found))


def _glum(A: Any, b: Array, mus: Array, options: dict[str, Any], tol: float) -> Any:
    import glum

    model = glum.GeneralizedLinearRegressor(
        family=glum.TweedieDistribution(1.5),
        link="log",
        l1_ratio=1,
        alpha=list(mus / len(b)),
        alpha_search=True,
        gradient_tol=tol,
        max_iter=1000,
    )
    A = scipy.sparse.csc_matrix(A) if scipy.sparse.issparse(A) else A
    return scipy.sparse.csc_array(model.fit(A, b).coef_path_.T)


PEERS: dict[str, dict[str, Callable[..., Any]]] = {
    "multinomial": {},
    "grouped multinomial": {"adelie": _adelie},
    "cox": {"adelie": _adelie, "skglm": _skglm},
    "tweedie": {"glum": _glum},
    "mcp": {"skglm": _skglm},
}
