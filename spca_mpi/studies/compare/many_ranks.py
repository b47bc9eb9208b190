"""Speed-up over one core on emulated ranks of one thread, for a cluster, or a network of 2 µs and 12.5 GB/s."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import spca_mpi
from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.cluster_file import read_cluster
from spca_mpi.comm.emulation.entry import Emulation
from spca_mpi.comm.emulation.profile import Profile
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.core.result import Result
from spca_mpi.io.loading import own_columns
from spca_mpi.runtime.memory import available_memory
from spca_mpi.runtime.threads import thread_limit
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.pairings import signs
from spca_mpi.studies.generators import chain_lasso, paper_lasso, pursuit_problem
from spca_mpi.studies.scaling import emulated
from spca_mpi.studies.scaling.point import Point
from spca_mpi.studies.tables import Row

Solver = Callable[..., Result]
_WEAK = Point("lasso", "stela", "decentralized", rows=2000, size=1000, max_iter=10, kind="emulated")
_WEAK_NAME = "weak 2000x1000 a rank, an iteration of decentralized stela"


class _Case(NamedTuple):
    name: str
    make: Callable[[], tuple[Any, Array]]
    solvers: dict[str, Solver]


def _lasso(ratio: float, *methods: str) -> dict[str, Solver]:
    return {f"ratio {ratio:g}, {method}": partial(spca_mpi.lasso, mu_ratio=ratio, method=method) for method in methods}


def logistic(A: Any, b: Array, **options: Any) -> Result:
    """On the signs of b, which a band of rows can tell by itself."""
    return spca_mpi.lasso(A, b > 0, loss="logistic", **options)


_GENERATED = [
    _Case(
        "gaussian 6000x60000",
        partial(paper_lasso, 6000, 60_000, 0.02, 0),
        _lasso(0.1, "stela", "quasi-newton", "working-set"),
    ),
    _Case(
        "chain 8000x40000",
        partial(chain_lasso, 8000, 40_000, 0.9, 1200, 0),
        {
            **_lasso(0.02, "working-set"),
            "path of 20": partial(spca_mpi.lasso_path, points=20, min_ratio=0.02),
            "3-fold cv of 10": partial(spca_mpi.lasso_path, points=10, min_ratio=0.05, cv=3),
        },
    ),
    _Case("gaussian 7000x50000", partial(chain_lasso, 7000, 50_000, 0.0, 1000, 0), _lasso(0.02, "working-set")),
    _Case("chain 0.85 9000x36000", partial(chain_lasso, 9000, 36_000, 0.85, 1200, 0), _lasso(0.02, "working-set")),
    _Case("tall chain 100000x2000", partial(chain_lasso, 100_000, 2000, 0.9, 600, 0), _lasso(0.01, "working-set")),
    _Case(
        "coherent 4000x40000",
        partial(pursuit_problem, "coherent", 4000, 40_000, 300, 2, 0),
        {"basis pursuit": spca_mpi.basis_pursuit},
    ),
]


def rows(selection: Selection) -> Iterator[Row]:
    """The user's data if there is any; else large generated problems, and a weak study."""
    cases, generated = _GENERATED, not (selection.files or selection.data or selection.suites)
    if not generated:
        methods = selection.methods or ("working-set",)
        cases = [
            _Case(case.name, case.make, {name: one for r in case.ratios for name, one in _lasso(r, *methods).items()})
            for case in selection.cases()
        ]
    for case in cases:
        wanted = {name: one for name, one in case.solvers.items() if selection.only in f"{case.name}, {name}"}
        if wanted:
            yield from _strong(selection, case._replace(solvers=wanted))
    if generated and selection.only in _WEAK_NAME:
        yield _weak(selection)


def logistic_rows(selection: Selection) -> Iterator[Row]:
    """By the working-set method. A b of more than two values is cut at its median."""
    for case in selection.cases():
        solvers: dict[str, Solver] = {
            f"ratio {ratio:g}": partial(logistic, mu_ratio=ratio, method="working-set") for ratio in case.ratios
        }
        yield from _strong(selection, _Case(case.name, partial(_with_signs, case.make), solvers))


def _with_signs(make: Callable[[], tuple[Any, Array]]) -> tuple[Any, Array]:
    A, b = make()
    return A, signs(b)


def _strong(selection: Selection, case: _Case) -> Iterator[Row]:
    A, b = case.make()
    for name, solver in case.solvers.items():
        yield speed_ups(selection, f"{case.name}, {name}", solver, A, b)


def speed_ups(selection: Selection, name: str, solver: Solver, A: Any, b: Array, split: str = "columns") -> Row:
    """Over the faster of the two splits on one core, if they are by rows."""
    solve = partial(solver, tol=selection.tol, topology="colocated")
    ways = [solve, partial(solve, split=split)] if split == "rows" else [solve]
    with thread_limit(1):
        alone = min(_median_alone(partial(way, A, b), selection.repeats) for way in ways)
    row: Row = {"case": name, "one core": alone}
    for ranks in selection.ranks:
        result = _on_ranks(ranks, ways[-1], A, b, split, selection)
        row[f"predicted speed-up on {ranks}"] = alone / result.seconds["predicted"] if result.converged else None
        if split == "rows":
            row[f"MB on {ranks}"] = sum(step["bytes"] for step in result.signaling.values()) / 1e6
    return row


def _median_alone(solve: Callable[[], Result], repeats: int) -> float:
    solve()  # a warm-up
    return statistics.median(solve().seconds["solve"] for _ in range(repeats))


def _on_ranks(ranks: int, solve: Solver, A: Any, b: Array, split: str, selection: Selection) -> Result:
    if split == "rows":
        bands = (share_of(len(b), rank, ranks, "colocated") for rank in range(ranks))
        shares = [(A[band], b[band]) for band in bands]
    else:
        shares = [(own_columns(A, rank, ranks, "colocated")[1], b) for rank in range(ranks)]
    emulation = Emulation(ranks, _cluster(selection), repeats=selection.repeats)
    return emulation.run(lambda comm: solve(*shares[comm.rank], comm=comm))[0]


def _cluster(selection: Selection) -> Cluster:
    return read_cluster(selection.cluster) if selection.cluster else Cluster()


def _weak(selection: Selection) -> Row:
    """The speed-up is the ranks times their efficiency. Rank counts that do not fit the memory are left out."""
    cluster = _cluster(selection)

    def seconds(ranks: int) -> float | None:
        point = replace(_WEAK, ranks=ranks, size=ranks * _WEAK.size, repeats=selection.repeats, cluster=cluster)
        if emulated.memory_needed(point) > available_memory():
            return None
        found = emulated.emulate_point(point)
        emulated.release_problem()
        return Profile(**found["loop"]).priced(ranks, cluster).total / found["iterations"]

    row: Row = {"case": _WEAK_NAME, "one core": seconds(1)}
    for ranks in selection.ranks:
        taken = seconds(ranks)
        row[f"predicted speed-up on {ranks}"] = taken and ranks * row["one core"] / taken
    return row
