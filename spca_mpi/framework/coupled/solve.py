"""`jacobi`: the paper's Algorithm 3 on a user's problem, in which each rank holds only its own block."""

from typing import Any

import numpy as np

from spca_mpi.comm.job import Job, collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.loop import iterate
from spca_mpi.core.monitor import Callback, Iteration, Limits, Snapshot, Stop
from spca_mpi.core.result import Result
from spca_mpi.core.steps import step_rule
from spca_mpi.framework.coupled.functions import Block, Coupling, Faults, require_methods
from spca_mpi.framework.coupled.iteration import CoupledJacobi
from spca_mpi.framework.coupled.stopping import Gauge
from spca_mpi.framework.coupled.whole import Whole, common_sum
from spca_mpi.framework.variables import Variables

_MAX_ITER = 100_000


def jacobi(
    coupling: Any,
    block: Any,
    x0: Any,
    *,
    comm: Any = None,
    topology: str | None = None,
    step: str = "exact",
    step_size: float | None = None,
    rate: float | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
) -> Result:
    """Minimise F(Σ L_p x_p) + Σ g_p(x_p), where rank p has only block p. Collective when `comm` is given.

    Parameters
    ----------
    coupling
        Has ``value(z)`` and ``gradient(z)``: F and ∇F at the sum z, a real or complex array of any shape. For a
        complex z, the gradient is ∂F/∂Re + i·∂F/∂Im. Outside the domain of F, the value is infinite.
    block
        Has ``image(x)``, which is L_p x; ``best_response(x, z)``, this rank's part of Bx, within the block's own set;
        and optionally ``penalty(x)``, the convex g_p. A central rank passes None.
    x0 : real or complex array of any shape
        This rank's start, within the block's set. A central rank passes None.
    comm, topology : mpi4py communicator, {"central", "colocated", "decentralized"}
        Without a topology, rank 0 is central if it has no variables.
    step : {"exact", "armijo", "unit", "constant", "decreasing"}
        The stepsize rule. `step_size` is the constant or first stepsize, and `rate` is how fast it decreases.
    tol
        The bound on ‖Bx − x‖/‖x‖, and on the square root of the share of the objective that Bx promises to gain.

    The other parameters are those of `lasso`.

    Returns
    -------
    Result
        `x_local` has the shape of x0. On rank 0, `x` joins the blocks along their first axis if the other axes agree,
        and else joins them flattened.

    Raises
    ------
    InputError
        On every rank, if any has bad input, or a function that raises or gives a wrong answer.
    """
    options = options_among(locals(), data=("coupling", "block", "x0"))
    with collective(comm, trace) as job:
        with job.group.together(options):
            limits = Limits.checked(tol, _MAX_ITER if max_iter is None else max_iter, max_time)
            rule = step_rule(step, step_size, rate)
            x0 = _checked(coupling, block, x0, job.group.rank, topology)
        job.place(x0.size, topology, "central", threaded_blas=True)
        if not job.layout.total:
            raise InputError("no rank has any variables")
        whole = Whole(job, x0)
        resume, x0 = whole.resumed(resume)
        with np.errstate(all="ignore"):
            method = _started(job, coupling, block, x0, whole, Gauge.resumed(resume.arrays if resume else {}))

        def unless_failed(iteration: Iteration) -> int | None:
            return callback(iteration) if callback and not method.failed else None

        monitor = job.monitor(limits, unless_failed, resume)
        iterate(method, rule, monitor)

        x = method.block.variables.shaped(method.x)
        details = {"notes": method.notes} if method.notes and monitor.stop != Stop.CONVERGED else {}
        return job.report("jacobi", "jacobi", monitor, whole.joined("result", x), x, ("S1.1", "S2.2"), details)


def _checked(coupling: Any, block: Any, x0: Any, rank: int, topology: str | None) -> Array:
    """A copy of x0, which is empty on a rank without a block."""
    if rank == 0 or topology == "decentralized":
        require_methods("coupling", coupling, rank, "value", "gradient")
    if (block is None) != (x0 is None):
        raise InputError(f"rank {rank} must pass both block and x0, or None for both")
    if block is None:
        return np.empty(0)
    require_methods("block", block, rank, "image", "best_response")
    if getattr(block, "penalty", None) is not None:
        require_methods("block", block, rank, "penalty")
    return checks.finite(f"x0 on rank {rank}", x0, real=False)


def _started(job: Job, coupling: Any, block: Any, x0: Array, whole: Whole, gauge: Gauge) -> CoupledJacobi:
    """The iteration at x0, whose images say what z is like. Collective."""
    faults = Faults(job.group)
    image = None if block is None else faults.call("block.image", block.image, x0)
    faults.raise_together()
    variables, sums = Variables(x0.shape, np.iscomplexobj(x0)), common_sum(job.group, image if x0.size else None)
    own = Block(block, variables, sums, faults)
    return CoupledJacobi(
        job.wire, Coupling(coupling, sums, faults), own, whole, gauge, variables.flat(x0), own.flat_image(image)
    )
