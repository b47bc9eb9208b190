"""Paths on simulated genotypes: beside adelie and bigstatsr, on emulated ranks, at ten times the size, and in memory.

Every path has an intercept. Loading and converting files is timed for no solver.
"""

import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import spca_mpi
from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.genotypes import MISSING, NONE, ONE, TWO, Genotypes, unpacked
from spca_mpi.studies.cohorts import SimulatedCohort
from spca_mpi.studies.compare import bigstatsr
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.many_ranks import speed_ups
from spca_mpi.studies.compare.timing import Timing, installed, median_seconds, time_ours, time_peer, versus
from spca_mpi.studies.instances import write_genotypes
from spca_mpi.studies.tables import Row

_POINTS, _CAUSAL = 50, 500
#: adelie's tolerance is on squared changes.
_TOLERANCES = [10.0**-digits for digits in range(7, 21)]
#: ``--suite quick`` has so many times fewer people and variants.
_QUICK = 25
_VARIANTS_AT_A_TIME = 512


def rows(selection: Selection) -> Iterator[Row]:
    cases: dict[str, tuple[Callable[..., Row], int, int]] = {
        "path to 0.1": (partial(_beside_peers, ratio=0.1), 20_000, 50_000),
        "path to 0.03": (partial(_beside_peers, ratio=0.03), 20_000, 50_000),
        "ranks": (_on_ranks, 50_000, 200_000),
        "ten times the people": (partial(_grown, people=10), 10_000, 20_000),
        "ten times the variants": (partial(_grown, variants=10), 10_000, 20_000),
        "memory": (_memory, 100_000, 200_000),
    }
    shrink = _QUICK if selection.suites == ("quick",) else 1
    for name, (measure, people, variants) in cases.items():
        if selection.only in name:
            shape = (people // shrink, variants // shrink)
            with tempfile.TemporaryDirectory() as folder:
                yield measure(selection, f"{name}, {shape[0]}x{shape[1]}", Path(folder), shape)


def largest_gap(G: Genotypes, b: Array, X: Array, mus: Array) -> float:
    """The worst relative duality gap of a path's (K, points) coefficients, recomputed in plain NumPy."""
    parts = [slice(first, first + _VARIANTS_AT_A_TIME) for first in range(0, G.shape[1], _VARIANTS_AT_A_TIME)]
    R = sum(G[:, part].toarray() @ X[part] for part in parts) - b[:, None]
    R, b = R - R.mean(axis=0), b - b.mean()
    largest = np.max([np.abs(G[:, part].toarray().T @ R).max(axis=0) for part in parts], axis=0)
    squares, s = np.square(R).sum(axis=0), mus / np.maximum(largest, mus)
    objectives = squares / 2 + mus * np.abs(X).sum(axis=0)
    return float(np.max((objectives + s * (b @ R) + s * s * squares / 2) / objectives))


def _write(folder: Path, shape: tuple[int, int], seed: int) -> None:
    write_genotypes(Group(), folder, True, SimulatedCohort(*shape, min(_CAUSAL / shape[1], 0.01), seed))


def _problem(folder: Path, shape: tuple[int, int], seed: int) -> tuple[Genotypes, Array]:
    _write(folder, shape, seed)
    return spca_mpi.read_genotypes(folder / "genotypes.bed"), np.loadtxt(folder / "traits.txt", skiprows=1, usecols=2)


def _path(ratio: float) -> Callable[..., spca_mpi.Result]:
    return partial(spca_mpi.lasso_path, points=_POINTS, min_ratio=ratio, intercept=True)


def _beside_peers(selection: Selection, name: str, folder: Path, shape: tuple[int, int], ratio: float) -> Row:
    """bigstatsr gives no path whose gap could be checked, so its time stands beside the ratio."""
    G, b = _problem(folder, shape, selection.seed)
    solve = partial(_path(ratio), G, b, tol=selection.tol)
    first = solve()

    def good(X: Any) -> bool:
        return X.shape[1] == _POINTS and largest_gap(G, b, X.toarray(), first.mus) <= selection.tol

    ours = time_ours({"spca-mpi": lambda: solve().coefficients}, good, selection.repeats)
    peers = {}
    if installed({"adelie": "adelie"}):
        peers["adelie"] = _time_adelie(selection, folder, G, b, first.mus, good, first.per_rank[0]["threads"])
    beside = bigstatsr.time_path(folder, _POINTS, ratio, selection.patience)
    row = {**versus(name, ours, peers), **{peer: timing.cell() for peer, timing in beside.items()}}
    return {**row, "nonzeros": int(first.support_sizes[-1])}


def _time_adelie(
    selection: Selection, folder: Path, G: Genotypes, b: Array, mus: Array, good: Callable[[Any], bool], threads: int
) -> Timing:
    import adelie

    counts = np.empty(4, np.int8)
    counts[[NONE, ONE, TWO, MISSING]] = 0, 1, 2, -9
    stored = adelie.io.snp_unphased(str(folder / "adelie.snpdat"))
    stored.write(np.asfortranarray(counts[unpacked(G.calls, len(b))].T), "mean")
    stored.read()

    def solve(tol: float) -> Any:
        A, loss = adelie.matrix.snp_unphased(stored, n_threads=threads), adelie.glm.gaussian(b)
        options = {"max_iters": 10**8, "early_exit": False, "progress_bar": False, "n_threads": threads}
        return adelie.grpnet(A, loss, lmda_path=mus / len(b), tol=tol, **options).betas.T

    return time_peer(solve, good, selection.repeats, selection.patience, _TOLERANCES)


def _on_ranks(selection: Selection, name: str, folder: Path, shape: tuple[int, int]) -> Row:
    return speed_ups(selection, name, _path(0.02), *_problem(folder, shape, selection.seed))


def _grown(
    selection: Selection, name: str, folder: Path, shape: tuple[int, int], people: int = 1, variants: int = 1
) -> Row:
    """Each path ends where about as many variants are in use as have an effect."""
    row: Row = {"case": name}
    for size, own in (("small", shape), ("large", (people * shape[0], variants * shape[1]))):
        G, b = _problem(folder, own, selection.seed)
        solve = partial(_path(_ratio_for(G, b, min(_CAUSAL, shape[0] // 10))), G, b, tol=selection.tol)
        row[f"{size} nonzeros"] = int(solve().support_sizes[-1])
        row[f"{size} seconds"] = median_seconds(solve, selection.repeats)
    return {**row, "growth": row["large seconds"] / row["small seconds"]}


def _ratio_for(G: Genotypes, b: Array, nonzeros: int) -> float:
    trial = _path(0.01)(G, b, tol=1e-3)
    return math.exp(np.interp(nonzeros, trial.support_sizes, np.log(trial.mus / trial.mus[0])))


def _memory(selection: Selection, name: str, folder: Path, shape: tuple[int, int]) -> Row:
    """Of the whole command, with covariates, as far as the validation peak."""
    _write(folder, shape, selection.seed)
    arguments = "genotypes.bed --pheno traits.txt --target height --covar covariates.txt --validate people.txt"
    command = [sys.executable, "-m", "spca_mpi", "path", *arguments.split(), "--min-ratio", "0.005", "--json"]
    run = json.loads(subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout)
    return {
        "case": name,
        "spca-mpi": run["seconds"]["solve"],
        "loading": run["seconds"]["load"],
        "nonzeros": run["nonzeros"],
        "peaked": run["validation"]["peaked"],
        "file MB": (folder / "genotypes.bed").stat().st_size / 1e6,
        "peak MB": run["per_rank"][0]["peak_memory_bytes"] / 1e6,
    }
