"""Five-fold `LassoCV` beside scikit-learn's, with an intercept and 100 values of alpha."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import optional
from spca_mpi.studies.compare.cases import Case, Selection, lasso_error
from spca_mpi.studies.compare.timing import time_ours, time_peer, versus
from spca_mpi.studies.designs import regression
from spca_mpi.studies.tables import Row

_SHAPES = ((400, 10), (300, 60), (500, 300), (20_000, 500), (200_000, 100))


def rows(selection: Selection) -> Iterator[Row]:
    generated = [
        Case(f"chain 0.5 {shape[0]}x{shape[1]}", partial(regression, "chain 0.5", *shape, selection.seed), ())
        for shape in _SHAPES
    ]
    for case in selection.cases_or(generated):
        yield _row(selection, case.name, *case.make())


def _row(selection: Selection, name: str, A: Any, b: Array) -> Row:
    """Every solve of ours is certified. scikit-learn is held only to the accuracy of its final fit."""
    peer = optional("sklearn.linear_model", "this comparison").LassoCV
    from spca_mpi.estimators import LassoCV

    centred = A - A.mean(axis=0) if isinstance(A, np.ndarray) else A

    def good(model: Any) -> bool:
        target = b - b.mean() if centred is not A else b - model.intercept_
        return lasso_error(centred, target, model.coef_, model.alpha_ * len(b), "gap") <= selection.tol

    def fit(kind: Any, tol: float, X: Any = A) -> Any:
        return kind(cv=5, tol=tol, max_iter=10**5).fit(X, b)

    ours = time_ours({"spca-mpi": partial(fit, LassoCV, selection.tol)}, good, selection.repeats)
    if centred is not A:
        by_rows = partial(fit, LassoCV, selection.tol, np.ascontiguousarray(A))
        ours |= time_ours({"from C order": by_rows}, good, selection.repeats)
    return versus(
        name, ours, {"scikit-learn": time_peer(partial(fit, peer), good, selection.repeats, selection.patience)}
    )
