"""`lasso`, the public entry to every method, loss and penalty."""

from dataclasses import replace
from typing import Any

from spca_mpi.comm.job import collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.core.loop import iterate
from spca_mpi.core.monitor import Callback, Limits, Snapshot, Stop, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.regression.methods.registry import method_class, settings_for
from spca_mpi.regression.methods.stela import predicted_bytes
from spca_mpi.regression.model.arguments import Arrays
from spca_mpi.regression.model.data import distribute
from spca_mpi.regression.model.long_columns import blame_long_column
from spca_mpi.regression.model.losses.registry import loss_for, named_loss
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.separation import saturated_note
from spca_mpi.regression.refit import refit_support, require_refittable
from spca_mpi.regression.route import choose_route
from spca_mpi.regression.splits import ROW_STEPS, SPLITS, Unnamed, require_suited

_STELA = Unnamed("stela")


def lasso(
    A: Any,
    b: Any,
    mu: float | None = None,
    *,
    mu_ratio: float | None = None,
    method: str = _STELA,
    comm: Any = None,
    topology: str | None = None,
    split: str = "columns",
    wire: str = "exact",
    stop: str = "gap",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    step: str = "exact",
    step_size: float | None = None,
    x0: Any = None,
    loss: Any = "squared",
    huber_delta: float | None = None,
    tweedie_power: float | None = None,
    ties: str | None = None,
    offset: Any = None,
    penalty: str = "l1",
    concavity: float | None = None,
    groups: Any = None,
    group_weight: Any = None,
    grouped: bool | None = None,
    l1_share: float = 0.0,
    intercept: bool = False,
    standardize: bool = False,
    sample_weight: Any = None,
    penalty_weight: Any = None,
    ridge: float = 0.0,
    l1_ratio: float = 1.0,
    positive: bool = False,
    lower: Any = None,
    upper: Any = None,
    refit: bool = False,
    column_norms: Any = None,
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
    **tuning: Any,
) -> Result:
    """Minimise ½‖Ax − b‖² + μ‖x‖₁, or the same with another loss or penalty. Collective when `comm` is given.

    Parameters
    ----------
    A : (N, K_p) array, sparse matrix or linear operator
        This rank's columns; blocks join in rank order. A central rank passes none. Fortran-ordered and CSC
        floating-point matrices are used in place; others are copied at most once. An operator has `shape`,
        `dtype`, `matvec` and `rmatvec`, as those of SciPy and PyLops do.
    b : (N,) or (N, tasks) array
        The same on every rank, or None off rank 0. With several tasks x is (K, tasks), and the penalty is μ Σ‖row‖.
    mu, mu_ratio
        μ itself, or its share of the smallest μ that gives x = 0. The default is a share of 0.1.
    method : {"stela", "quasi-newton", "working-set", "fista", "admm", "sparsa", "greedy-bcd", "flexa"}
        The paper's method, its exchanges in far fewer iterations, the fastest method, or a baseline.
    comm, topology : mpi4py communicator, {"central", "colocated", "decentralized"}
        Without a topology, rank 0 is central if it passes no columns and the method is not working-set.
    split : {"columns", "rows"}
        With rows, each rank passes its own rows of A, b, `sample_weight` and `offset`, and rank 0 what belongs to the
        columns. The method is then working-set.
    wire : {"exact", "compact"}
        Send float64, or changes in 16 bits or fewer. The certificate is in float64 either way.
    stop : {"gap", "kkt"}
        Hold the relative duality gap, or the paper's e(x), against `tol`.
    max_iter, max_time
        Limits on updates of x, and on seconds.
    step : {"exact", "armijo", "unit", "constant", "decreasing"}
        The stepsize rule; "successive" is another name of Armijo's. `step_size` is the constant or first stepsize.
    x0, penalty_weight : (K,) or (K_p,) array
        A warm start, and factors on each column's penalty (0 frees it, and infinity holds it at 0): whole on rank 0,
        or in blocks.
    loss : {"squared", "logistic", "multinomial", "binomial", "poisson", "gamma", "tweedie", "cox", "huber"} or object
        The data term, summed over the rows. The logistic loss takes any two labels in b, and the multinomial one any
        number; its x is (K, classes). For the binomial loss b is (N, 2), successes and failures; for Cox's, time and
        event. An object of your own has ``value(z, b)`` and ``gradient(z, b)``, which return a number for each entry
        of z = Ax + intercept + offset.
    huber_delta, tweedie_power, ties
        Where Huber's loss turns linear, 1 by default; Tweedie's power from 1 to 2, 1.5 by default; and for Cox's loss
        "efron", the default, or "breslow".
    offset : (N,) array
        A known part of z, such as the logarithm of a Poisson exposure.
    penalty : {"l1", "mcp", "scad", "capped"}
        The last three are concave, and give a stationary point. MCP's slope at t is max(0, μ − t/`concavity`), SCAD's
        falls from μ at t = μ to 0 at `concavity`·μ, and capped ℓ₁ is μ·min(t, `concavity`). Without a concavity, each
        column gets the one that is usual for its length.
    groups : (K,) or (K_p,) array
        A label for each column, in any order: the penalty is μ Σ √size·‖x_group‖. `l1_share` of it is μ‖x‖₁ instead.
    group_weight : (groups,) array or mapping
        In place of √size, on rank 0: in the sorted order of the labels, or by label. 0 frees a group, also of the
        ridge; with an `l1_share`, it leaves that share and the ridge.
    grouped
        Whether the penalty is on the length of each row of x, or on its entries. The default is the length for tasks,
        and the entries for the multinomial loss.
    intercept, standardize
        Fit an unpenalised intercept; penalise as if the columns had unit mean square.
    sample_weight : (N,) array
        Factors on the rows' losses.
    ridge, l1_ratio
        Add (ridge/2)‖x‖², or that term with ridge = μ(1 − l1_ratio)/l1_ratio.
    positive
        Require x ≥ 0.
    lower, upper : float, (K,) or (K_p,) array
        Bounds on x, which may be infinite.
    refit
        Also fit the support without any penalty, as the result's array ``refit``.
    column_norms : float, (K,) or (K_p,) array
        The lengths of an operator's columns. Without them, they are estimated.
    callback, resume
        Called on rank 0 with each `Iteration`, and may return True to stop; a `Snapshot` to go on from.
    trace
        Keep every rank's timeline, as the result's `trace`.
    **tuning
        A method's own options: `rate` (the decreasing step, flexa), `tau` (flexa), `rho` (admm),
        `root_budget` in bytes and `inner` (working-set).

    Returns
    -------
    Result
        With `mu`, `mu_max`, `intercept`, `kkt`, `nonzeros` and the engine's name, `route`, among its details.

    Raises
    ------
    InputError
        On every rank, if any has bad input.
    """
    arguments = dict(locals())
    options = options_among(arguments, data=Arrays._fields) | named_loss(loss)
    model, given = Model.among(arguments), Arrays.among(arguments)
    with collective(comm, trace) as job:
        with job.group.together(options):
            if checks.choice("split", split, SPLITS) == "rows":
                method = "working-set" if isinstance(method, Unnamed) else method
                require_suited(method, wire)
            kind = method_class(method)
            limits = Limits.checked(tol, kind.default_max_iter if max_iter is None else max_iter, max_time)
            model.check()
            row_loss = loss_for(loss, arguments)
            if mu is None:
                mu_ratio = checks.number("mu_ratio", 0.1 if mu_ratio is None else mu_ratio)
            elif mu_ratio is None:
                mu = checks.number("mu", mu, zero=ridge > 0)
            else:
                raise InputError("give mu or mu_ratio, not both")
        data = distribute(job, given, row_loss, model, split, topology, kind.default_topology)
        if refit:
            require_refittable(data)
        settings = settings_for(method, data, stop, limits.tol, wire, step, step_size, **tuning)
        if resume := data.order.snapshot(resume):
            data = replace(data, x0=resumed_array(resume, "x", data.x_shape))

        route = choose_route(method, data, model, settings)
        problem = Problem(data.order.job, data, model, route.sweeps)
        if mu is None:
            assert mu_ratio is not None
            mu = mu_ratio * (problem.mu_max or 1.0)  # if x = 0 at every μ, any will do
        route = route.at(problem, mu)
        solver = route.engine(problem, settings, None if mu >= problem.mu_max and not resume else data.x0)
        solver.aim(mu)
        monitor = job.monitor(limits, callback, resume)
        iterate(solver, solver.rule, monitor)

        x_local, constant = solver.completed("result")
        details = {
            "route": route.name,
            "mu": mu,
            "mu_max": problem.mu_max,
            "intercept": problem.intercept(x_local, constant, "result"),
            **data.details(),
            **data.certified_by(stop),
            "wire": wire,
            "model": dict(vars(model)),
            **solver.details(),
        }
        if monitor.stop == Stop.STALLED and stop == "gap":
            details.update(blame_long_column(problem, mu))
        if problem.endless:  # the gap is small beside the infimum, which no x attains
            details["notes"] = [problem.endless]
            monitor.stop = Stop.STALLED if monitor.stop == Stop.CONVERGED else monitor.stop
        elif solver.is_saturated():
            details["notes"] = [saturated_note(mu)]
        arrays = data.labels
        if refit:
            refitted = refit_support(problem, x_local, details)
            details, arrays = details | refitted.details, arrays | refitted.arrays
        is_as_solved = x_local is solver.x_local
        x = solver.wire.whole("result", solver.solution) if is_as_solved else problem.job.gather("result", x_local)
        steps = ROW_STEPS if data.by_rows else kind.steps
        result = job.report("lasso", str(method), monitor, *data.order.both(x, x_local), steps, details, arrays)
    if kind.follows_paper and wire == "exact":
        result.details["predicted_bytes"] = predicted_bytes(result, job.layout, len(data.b), data.b[:1].nbytes)
    return result
