"""`minimize`: the paper's Algorithms 1 (smooth), 2 (with a convex g) and 3 (Jacobi) on a user's problem."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from spca_mpi.comm.job import collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.loop import iterate
from spca_mpi.core.monitor import Callback, Limits, Snapshot, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.core.steps import step_rule
from spca_mpi.framework.approximations import as_approximation
from spca_mpi.framework.descent import Descent
from spca_mpi.framework.distance import Gauge
from spca_mpi.framework.objective import Map, Value
from spca_mpi.framework.variables import flat_problem


def minimize(
    f: Value,
    gradient: Map,
    x0: Any,
    *,
    approximation: Any = None,
    constraint: Any = None,
    penalty: Any = None,
    step: str = "exact",
    step_size: float | None = None,
    rate: float | None = None,
    stop: str = "stationarity",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    max_time: float | None = None,
    comm: Any = None,
    topology: str = "colocated",
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
) -> Result:
    """Find a stationary point of f(x) + g(x) over a convex set. Collective when `comm` is given.

    Every rank holds the whole x and passes the same functions. Jacobi's blocks are shared out among them.

    Parameters
    ----------
    f, gradient : functions of an array like x0
        The smooth part, which is real and need not be convex. For a complex x, the gradient is ∂f/∂Re + i·∂f/∂Im.
    x0 : real or complex array of any shape
        The start. It is projected onto the set. A single row or column counts as a (K,) vector.
    approximation
        One from `spca_mpi.framework`, or a function from x to its best response. The default is proximal gradient.
    constraint, penalty
        The set and the convex g, from `spca_mpi.framework` or the user's own.
    step : {"exact", "armijo", "unit", "constant", "decreasing"}
        Both line searches use the paper's differentiable form, in which g is evaluated once.
    stop : {"stationarity", "best-response"}
        The residual: ‖x − prox(x − ∇f)‖; or ‖Bx − x‖, for a set that only the best response knows.
    tol
        The bound on the residual, and on the estimated distance to a stationary point as a share of ‖x‖.
        The second alone decides where rounding puts the first out of reach.

    The other parameters are those of `lasso`. `rate` is how fast a decreasing stepsize falls.

    Returns
    -------
    Result
        `x_local` is the whole solution on every rank, and `method` the approximation's name.

    Details of minimize
    -------------------
    stop
        The residual that was held against the tolerance.
    """
    options = options_among(locals(), data=("f", "gradient", "x0", "approximation", "constraint", "penalty"))
    with collective(comm, trace) as job:
        with job.group.together(options):
            limits, rule = Limits.checked(tol, max_iter, max_time), step_rule(step, step_size, rate)
            checks.choice("stop", stop, ("stationarity", "best-response"))
            variables, problem, x = flat_problem(f, gradient, x0, constraint, penalty)
            approximation = as_approximation(approximation, variables)
            owned = approximation.prepare(problem, x, job.group, topology)
        with job.group.together({"the checksum of x0": zlib.crc32(x.tobytes())}):
            name = type(approximation).__name__
        job.place(owned, topology, topology, threaded_blas=True)
        start_size = float(np.linalg.norm(x))
        if resume := job.snapshot(resume, spread=()):
            x = resumed_array(resume, "x", x.shape)
            start_size = float(resume.arrays.get("start_size", start_size))
        monitor = job.monitor(limits, callback, resume)
        problem = replace(problem, deadline=monitor.deadline, peers=job.group)

        def respond(y: Array) -> Array:
            return approximation.best_response(problem, y, np.array(problem.gradient(y), float))

        hidden_set = stop == "best-response" and approximation.is_users_own
        gauge = Gauge(problem, limits.tol, start_size, respond if hidden_set else None)
        method = Descent(job.wire, approximation, gauge, x, stop)
        iterate(method, rule, monitor)

        x = variables.shaped(method.solution)
        details = {"stop": stop, "notes": method.notes} if method.notes else {"stop": stop}
        return job.report("minimize", name, monitor, x, x, ("S1", "S2"), details)
