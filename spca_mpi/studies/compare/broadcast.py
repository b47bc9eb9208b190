"""The broadcast channel with weights, with subcarriers, and over many draws."""

import statistics
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import spca_mpi
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.timing import Timing, installed, median_seconds, versus
from spca_mpi.studies.generators import paper_channels
from spca_mpi.studies.tables import Row

_POWER, _RANKS = 10.0, 64


def _channels(seed: int, *shape: int) -> Array:
    *leading, receive, transmit = shape
    return paper_channels(slice(0, int(np.prod(leading))), receive, transmit, seed).reshape(shape)


def cvxpy_capacity(H: Sequence[Any], power: float, weights: Array | None = None) -> float:
    """The weighted sum rate by Clarabel. H has, for each subcarrier, a matrix for each user."""
    import cvxpy as cp

    weights = np.ones(len(H[0])) if weights is None else np.asarray(weights, float)
    order = np.argsort(-weights)
    terms, covariances = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for channels in H:
            S = np.eye(channels[0].shape[1])
            for user, drop in zip(order, -np.diff(weights[order], append=0), strict=True):
                h = channels[user]
                covariances.append(cp.Variable((len(h), len(h)), hermitian=True))
                S = S + h.conj().T @ covariances[-1] @ h
                terms += [drop * cp.log_det(S)] if drop else []
        constraints = [*(Q >> 0 for Q in covariances), cp.real(sum(cp.trace(Q) for Q in covariances)) <= power]
        return float(cp.Problem(cp.Maximize(sum(terms)), constraints).solve("CLARABEL"))


def weighted_rows(selection: Selection) -> Iterator[Row]:
    """Weights uniform between 0 and 1; means over three draws. CVXPY runs on up to 50 users."""
    for shape in ((20, 2, 4), (20, 4, 5), (50, 2, 4), (1000, 4, 5)):
        if selection.only not in (name := "{} users, {}x{}".format(*shape)):
            continue
        ours, theirs, results = [], [], []
        for seed in range(selection.seed, selection.seed + 3):
            H, weights = _channels(seed, *shape), np.random.default_rng(seed).random(shape[0])
            solve = partial(spca_mpi.mimo_bc, H, _POWER, weights=weights, tol=selection.tol)
            results.append(solve())
            ours.append(median_seconds(solve, selection.repeats))
            if shape[0] <= 50 and len(installed({"cvxpy": "cvxpy", "clarabel": "clarabel"})) == 2:
                cvxpy_capacity([H[:2]], _POWER)
                theirs.append(median_seconds(partial(cvxpy_capacity, [H], _POWER, weights), 1))
        timing = Timing(statistics.mean(ours), all(result.converged for result in results))
        row = versus(name, {"spca-mpi": timing}, {"CVXPY": Timing(statistics.mean(theirs), True)} if theirs else {})
        yield row | {"iterations": statistics.mean(result.iterations for result in results)}


def subcarrier_rows(selection: Selection) -> Iterator[Row]:
    """Whole calls over their iterations, beside a call for each subcarrier with an equal share of the power."""
    for count in (16, 64, 256, 1024):
        if selection.only not in (name := f"{count} subcarriers"):
            continue
        H, axes = _channels(selection.seed, count, 32, 2, 16), "subcarrier,user,receive,transmit"
        joint = partial(spca_mpi.mimo_bc, H, _POWER * count, axes=axes, tol=selection.tol)
        apart = partial(_one_by_one, H, selection.tol)
        result, iterations = joint(), statistics.mean(apart())
        seconds = median_seconds(joint, selection.repeats)
        separate = median_seconds(apart, selection.repeats) / iterations
        yield versus(name, {"spca-mpi": Timing(seconds, result.converged)}, {}) | {
            "iterations": result.iterations,
            "an iteration over that of separate problems": seconds / result.iterations / separate,
        }


def _one_by_one(problems: Array, tol: float) -> list[int]:
    return [spca_mpi.mimo_bc(H, _POWER, tol=tol).iterations for H in problems]


def draw_rows(selection: Selection) -> Iterator[Row]:
    """On one thread each, beside a loop of calls; and the predicted gain on emulated ranks."""
    for shape in ((10_000, 4, 2, 4), (1000, 20, 4, 5), (200, 32, 2, 16)):
        if selection.only not in (name := "{} draws of {} users, {}x{}".format(*shape)):
            continue
        H = _channels(selection.seed, *shape)
        alone, many = (_emulated(H, ranks, selection) for ranks in (1, _RANKS))
        _one_by_one(H[:2], selection.tol)
        loop = Timing(median_seconds(partial(_one_by_one, H, selection.tol), selection.repeats), True)
        row = versus(name, {"spca-mpi": alone}, {"a loop of calls": loop})
        yield row | {f"gain on {_RANKS} ranks": alone.seconds / many.seconds}


def _emulated(H: Array, ranks: int, selection: Selection) -> Timing:
    def solve(comm: Any) -> spca_mpi.Result:
        own = H[share_of(len(H), comm.rank, ranks, "colocated")]
        return spca_mpi.mimo_bc(own, _POWER, axes="draw,user,receive,transmit", tol=selection.tol, comm=comm)

    result, *_ = spca_mpi.emulate(ranks, solve, repeats=selection.repeats + 1)
    return Timing(result.seconds["predicted"], result.converged)
