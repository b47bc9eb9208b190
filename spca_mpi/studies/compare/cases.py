"""The LASSO problems of a benchmark: generated suites, the user's files, or a folder of data sets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import load_regression
from spca_mpi.studies.designs import regression
from spca_mpi.studies.generators import chain_lasso, paper_lasso


@dataclass(frozen=True)
class Case:
    name: str
    make: Callable[[], tuple[Any, Array]]
    ratios: tuple[float, ...]
    stop: str = "gap"


def _paper(rows: int, columns: int, density: float) -> Case:
    return Case(f"{rows}x{columns} density {density}", partial(paper_lasso, rows, columns, density, 0), (0.1,), "kkt")


def _chain(name: str, rows: int, columns: int, correlation: float, nonzeros: int, ratio: float) -> Case:
    return Case(f"{name} {rows}x{columns}", partial(chain_lasso, rows, columns, correlation, nonzeros, 0), (ratio,))


SUITES = {
    "quick": [_paper(1000, 2000, 0.1), _chain("chain 0.9", 300, 3000, 0.9, 30, 0.05)],
    "paper": [_paper(*shape, density) for shape in ((2000, 4000), (5000, 10000)) for density in (0.1, 0.2, 0.4)],
    "kinds": [
        _chain("tall", 50_000, 500, 0.0, 100, 0.02),
        _chain("tall chain 0.9", 20_000, 1000, 0.9, 100, 0.02),
        _chain("wide", 300, 100_000, 0.0, 30, 0.05),
        _chain("chain 0.6", 2000, 5000, 0.6, 200, 0.02),
        _chain("chain 0.95", 1000, 10_000, 0.95, 100, 0.02),
    ],
}


#: Kinds of design, with their usual rows and columns. A seed draws data, and shapes within a factor of 1.5.
DRAWN_SUITES = {
    "everyday": [
        ("chain 0", 400, 40_000),
        ("chain 0", 40_000, 400),
        ("chain 0.8", 2000, 6000),
        ("blocks 0.6", 1500, 8000),
        ("heavy", 2500, 5000),
        ("binary", 2000, 6000),
        ("text", 10_000, 40_000),
    ],
    "medium": [
        ("chain 0", 500, 300),
        ("chain 0", 5000, 100),
        ("chain 0.8", 1000, 1000),
        ("thin", 15_000, 15_000),
        ("one-hot", 20_000, 1000),
    ],
    "genes": [("genes", 40, 3000), ("genes", 60, 7000), ("genes", 65, 15_000)],
}


def _drawn(suite: str, seed: int) -> Iterator[Case]:
    random = np.random.default_rng(seed)
    for kind, *usual in DRAWN_SUITES[suite]:
        rows, columns = (usual * 1.5 ** random.uniform(-1, 1, 2)).astype(int).tolist()
        yield Case(f"{kind} {rows}x{columns}", partial(regression, kind, rows, columns, seed), (0.1, 0.02))


@dataclass(frozen=True)
class Selection:
    """The options of ``spca-mpi compare``."""

    files: Inputs | None
    suites: tuple[str, ...] | None
    data: Path | None
    only: str
    ratios: tuple[float, ...]
    centre: bool
    methods: tuple[str, ...] | None
    tol: float
    repeats: int
    patience: float
    ranks: tuple[int, ...]
    seed: int = 0
    cluster: Path | None = None

    def cases(self) -> list[Case]:
        suites = self.suites or (() if self.files or self.data else ("quick",))
        cases = [case for suite in suites for case in SUITES.get(suite) or _drawn(suite, self.seed)]
        if self.files:
            cases.append(Case(Path(self.files.A).name, partial(_load, self.files, self.centre), self.ratios))
        for folder in sorted(self.data.iterdir()) if self.data else ():
            if (A := min(folder.glob("A.*"), default=None)) and (b := min(folder.glob("b.*"), default=None)):
                cases.append(Case(folder.name, partial(_load, Inputs(str(A), str(b)), True), self.ratios))
        if not (cases := [case for case in cases if self.only in case.name]):
            raise InputError("no case matches --data and --only")
        return cases

    def cases_or(self, generated: list[Case]) -> list[Case]:
        """The cases that the user has named, or else a benchmark's own."""
        if self.files or self.data or self.suites:
            return self.cases()
        return [case for case in generated if self.only in case.name]

    def problems(self) -> Iterator[tuple[str, Any, Array, float, str]]:
        """The name, A, b, μ and stopping measure of each case at each of its ratios."""
        for case in self.cases():
            A, b = case.make()
            for ratio in case.ratios:
                name = case.name if case.stop == "kkt" else f"{case.name}, ratio {ratio:g}"
                yield name, A, b, ratio * float(np.abs(A.T @ b).max()), case.stop


def _load(inputs: Inputs, centre: bool) -> tuple[Any, Array]:
    """In the layout that is best for every solver: float64, by columns."""
    share = load_regression(Group(), inputs, "colocated")
    if np.iscomplexobj(share.A) or np.iscomplexobj(share.b):
        raise InputError("the other solvers take real data only")
    A, b = share.A.astype(float), share.b - centre * share.b.mean()
    if not np.isfinite(products := A.T @ b).all() or not products.any():
        raise InputError(f"{inputs.A}: A holds NaN or infinity, or x = 0 at every mu")
    if scipy.sparse.issparse(A):
        return scipy.sparse.csc_matrix(A), b
    return np.asfortranarray(A - centre * A.mean(axis=0)), b


def lasso_error(A: Any, b: Array, x: Array, mu: float, stop: str) -> float:
    """The relative duality gap or the paper's e(x), recomputed in plain NumPy."""
    r = A @ x - b
    g = A.T @ r
    if stop == "kkt":
        return float(np.linalg.norm(g - np.clip(g - x, -mu, mu)))
    objective, s = r @ r / 2 + mu * np.abs(x).sum(), mu / max(np.abs(g).max(), mu)
    return float((objective + s * (r @ b) + s * s * (r @ r) / 2) / objective)
