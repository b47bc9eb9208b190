"""The wireless problems beside general solvers, whole call against whole call."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

import spca_mpi
from spca_mpi.core.checks import Array
from spca_mpi.studies.compare.broadcast import cvxpy_capacity
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.timing import TOLERANCES, Timing, installed, median_seconds, versus
from spca_mpi.studies.generators import paper_channels, paper_network
from spca_mpi.studies.tables import Row

_DRAWS = 3
_MASSIVE = ((200, 4, 64), (1000, 2, 64), (500, 4, 128), (200, 2, 256), (1000, 2, 256))


def capacity_rows(selection: Selection) -> Iterator[Row]:
    """Means over a few draws. CVXPY runs at Clarabel's default tolerance, on up to 100 users."""
    for users in (20, 100, 1000, 10_000):
        if selection.only not in (name := f"{users} users"):
            continue
        ours, theirs, iterations, converged = [], [], [], True
        for seed in range(_DRAWS):
            H = paper_channels(slice(0, users), 4, 5, seed)
            solve = partial(spca_mpi.mimo_bc, H, 10.0, tol=selection.tol)
            result = solve()
            iterations.append(result.iterations)
            converged &= result.converged
            ours.append(median_seconds(solve, selection.repeats))
            if users <= 100 and len(installed({"cvxpy": "cvxpy", "clarabel": "clarabel"})) == 2:
                cvxpy_capacity([H[:2]], 10.0)
                theirs.append(median_seconds(partial(cvxpy_capacity, [H], 10.0), min(selection.repeats, 2)))
        peers = {"CVXPY": Timing(statistics.mean(theirs), True)} if theirs else {}
        row = versus(name, {"spca-mpi": Timing(statistics.mean(ours), converged)}, peers)
        yield row | {
            "iterations": float(np.mean(iterations)),
            "µs a user and iteration": 1e6 * sum(ours) / sum(iterations) / users,
        }
    for shape in _MASSIVE:
        if selection.only in (name := "massive {}x{}x{}".format(*shape)):
            yield _massive_row(selection, name, *shape)


def _massive_row(selection: Selection, name: str, users: int, receive: int, transmit: int) -> Row:
    """Beside the two products over all users that an iteration cannot do without."""
    H = paper_channels(slice(0, users), receive, transmit, selection.seed)
    solve, rows = partial(spca_mpi.mimo_bc, H, 10.0, tol=selection.tol), H.reshape(-1, transmit)
    result, square, adjoint = solve(), np.eye(transmit, dtype=complex), rows.conj().T
    ours = Timing(median_seconds(solve, selection.repeats), result.converged)
    products = median_seconds(lambda: (rows @ square, adjoint @ rows), 4 * selection.repeats)
    return versus(name, {"spca-mpi": ours}, {}) | {
        "iterations": result.iterations,
        "over two products an iteration": ours.seconds / (products * max(result.iterations, 1)),
    }


def efficiency_rows(selection: Selection) -> Iterator[Row]:
    """Each solver, from the same start, at its loosest tolerance that comes within `tol` of the best value."""
    solvers = {
        "spca-mpi": lambda network, tol: spca_mpi.energy_efficiency(**network, tol=tol).objective,
        "L-BFGS-B": _lbfgsb,
        "SLBM": lambda network, tol: spca_mpi.energy_efficiency(**network, method="slbm", tol=tol).objective,
    }
    for users in (10, 50, 500):
        if selection.only not in (name := f"{users} users"):
            continue
        timings = dict.fromkeys(solvers, Timing(0.0, True))
        for seed in range(_DRAWS):
            network = paper_network(users, slice(0, users), seed)
            goal = (1 - selection.tol) * max(solvers[solver](network, 1e-10) for solver in ("spca-mpi", "L-BFGS-B"))
            for solver, solve in solvers.items():
                tol = next((tol for tol in TOLERANCES if solve(network, tol) >= goal), None)
                seconds = median_seconds(partial(solve, network, tol or TOLERANCES[-1]), 4 * selection.repeats)
                timings[solver] = Timing(
                    timings[solver].seconds + seconds / _DRAWS, timings[solver].reached and bool(tol)
                )
        ours = {"spca-mpi": timings.pop("spca-mpi")}
        yield versus(name, ours, timings) | {"SLBM over ours": timings["SLBM"].seconds / ours["spca-mpi"].seconds}


def _lbfgsb(network: dict[str, Any], tol: float) -> float:
    """With an analytic gradient, and the powers in units of their upper bounds, which suits it best."""
    w, phi, noise, top = network["w"], network["phi"], network["noise"], network["p_max"]
    gain = w.diagonal()

    def loss(share: Array) -> tuple[float, Array]:
        p = share * top
        received = noise + phi * p + w @ p
        disturbance = received - gain * p
        rate, total, weights = (
            np.log(received / disturbance).sum(),
            network["circuit_power"] + p.sum(),
            1 / received - 1 / disturbance,
        )
        return -rate / total, top * (rate / total - weights @ w - weights * phi - gain / disturbance) / total

    low = network["p_min"] / top
    options = {"ftol": tol, "gtol": tol}
    return -minimize(loss, (low + 1) / 2, jac=True, method="L-BFGS-B", bounds=Bounds(low, 1), options=options).fun
