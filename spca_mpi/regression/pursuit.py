"""`basis_pursuit`: min ‖x‖₁ subject to Ax = b, by the paper's augmented Lagrangian.

    x ← argmin ‖x‖₁ + λᴴ(Ax − b) + (c/2)‖Ax − b‖²,        λ ← λ + c(Ax − b).

The first line is a LASSO with μ = 1/c and right-hand side b − μλ. As in the paper, μ starts at a tenth of
‖Aᴴb‖∞. Its floor is a share of the same number, so the scheme does not depend on the data's scale.

y = −λ/max(1, ‖Aᴴλ‖∞) is dual feasible, so Re bᴴy bounds the optimum from below. A misfit ρ = Ax − b with
Aᴴρ ≈ 0 proves infeasibility, since any solution would need ‖x‖₁ ≥ |bᴴρ|/‖Aᴴρ‖∞.
"""

import math
from typing import Any

import numpy as np

from spca_mpi.comm.job import Job, collective, options_among
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Assessment, Callback, Limits, Snapshot, Stop, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.regression.methods.base import LassoMethod
from spca_mpi.regression.methods.registry import default_topology, method_class, settings_for
from spca_mpi.regression.model.arguments import Arrays
from spca_mpi.regression.model.data import distribute
from spca_mpi.regression.model.losses.squared import Squared
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.nested import Nested
from spca_mpi.regression.route import fastest_method

_FIRST, _FALL, _FLOOR = 0.1, 0.1, 1e-8
_IDLE_UPDATES = 25


def basis_pursuit(
    A: Any,
    b: Any,
    *,
    method: str | None = None,
    comm: Any = None,
    topology: str | None = None,
    wire: str = "exact",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    column_norms: Any = None,
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
    **tuning: Any,
) -> Result:
    """Minimise ‖x‖₁ subject to Ax = b. Collective when `comm` is given.

    The parameters are those of `lasso`; `method` defaults to the fastest that suits the data, and `max_iter`
    counts updates of the multiplier.

    Returns
    -------
    Result
        Converged means that ``feasibility``, ‖Ax − b‖/‖b‖, and `gap`, the relative distance of ‖x‖₁ from the
        bound that the vector ``dual`` certifies, are both within `tol`. If b is outside the range of A,
        `stop_reason` is ``infeasible``.
    """
    options = options_among(locals(), data=("A", "b", "column_norms"))
    with collective(comm, trace) as job:
        with job.group.together(options):
            limits = Limits.checked(tol, 500 if max_iter is None else max_iter, max_time)
            topology_by_default = default_topology(method)
        given = Arrays(A, b, column_norms=column_norms)
        data = distribute(job, given, Squared(), Model(), "columns", topology, topology_by_default)
        if data.b.ndim > 1:
            raise InputError(f"b must be a vector; it has shape {data.b.shape}")
        method = method or fastest_method(data)
        kind, settings = method_class(method), settings_for(method, data, "gap", limits.tol, wire, **tuning)
        resume = job.snapshot(resume)
        x0 = resumed_array(resume, "x", (job.layout.owned,)) if resume else None
        solver = kind(Problem(job, data, Model(), kind.sweeps), settings, x0)
        pursuit = _Pursuit(job, solver, limits.tol, resume)
        monitor = pursuit.run(limits, callback, resume)
        details = {
            "route": method,
            "shape": [len(data.b), job.layout.total],
            "wire": wire,
            "inner_iterations": pursuit.inner_iterations,
        }
        x = solver.wire.whole("result", solver.solution)
        arrays = {"dual": pursuit.dual, **data.labels} if job.group.is_root else {}
        return job.report("basis-pursuit", method, monitor, x, solver.x_local, kind.steps, details, arrays)


class _Pursuit(Nested):
    def __init__(self, job: Job, solver: LassoMethod, tol: float, resume: Snapshot | None) -> None:
        super().__init__(job)
        self.solver, self.tol, self.b = solver, tol, solver.problem.b
        self.scale, self.size = solver.problem.mu_max or 1.0, float(np.linalg.norm(self.b)) or 1.0
        self.mu, self.multiplier, self.dual = (_FIRST * self.scale, np.zeros_like(self.b), np.zeros_like(self.b))
        if resume:
            self.mu = float(resumed_array(resume, "mu", ()))
            self.multiplier, self.dual = (resumed_array(resume, name, self.b.shape) for name in ("multiplier", "dual"))
        self.feasibility, self.least_error, self.idle = math.inf, math.inf, 0

    def assess(self) -> Assessment:
        solver = self.solver
        misfit, x = solver.residual + (solver.b - self.b), solver.solution
        norm, nonzeros = solver.wire.pooled("certificate", [np.abs(x).sum(), float(np.count_nonzero(x))])
        before, self.feasibility = self.feasibility, float(np.linalg.norm(misfit)) / self.size
        gap = abs(norm - np.vdot(self.b, self.dual).real) / norm if norm else 0.0
        error = max(gap, self.feasibility)
        self.idle = 0 if error < 0.99 * self.least_error else self.idle + 1
        self.least_error = min(self.least_error, error)

        verdict = self.cut_short
        stuck = self.feasibility > max(self.tol, before / 2)
        if self.job.group.agree(stuck) and self._proves_infeasible(misfit):
            verdict = Stop.INFEASIBLE
        measures = {"gap": float(gap), "feasibility": self.feasibility, "nonzeros": int(nonzeros)}
        return Assessment(float(norm), error, measures, verdict)

    def update(self, gamma: float) -> bool:
        solver = self.solver
        # Early solves need only find the large entries. Later ones must pin the multiplier down.
        tol, feasible = solver.wire.decide(
            "control", 2, lambda: (max(self.tol / 4, min(0.01, self.feasibility**2)), self.feasibility <= self.tol)
        )
        solver.aim(self.mu, self.b - self.mu * self.multiplier)
        self.solve(solver, tol, solver.default_max_iter)
        if not self.cut_short:
            self.multiplier = solver.residual / self.mu
            self.dual = -self.multiplier / solver.certifier.ratio
            self.mu = self.mu if feasible else max(_FALL * self.mu, _FLOOR * self.scale)
        return self.idle < _IDLE_UPDATES

    def state(self) -> dict[str, Array]:
        x = self.solver.wire.whole("checkpoint", self.solver.solution)
        return {"x": x, "mu": np.array(self.mu), "multiplier": self.multiplier, "dual": self.dual}

    def _proves_infeasible(self, misfit: Array) -> bool:
        """Whether the misfit is orthogonal to every column, and rules out any x of a plausible size."""
        solver = self.solver
        lengths = np.sqrt(solver.norms)
        overlaps = np.abs(solver.gradient(misfit, "certificate", "certificate")) / np.where(lengths > 0, lengths, 1)
        (overlap,) = solver.wire.pooled("certificate", [overlaps.max(initial=0)], "max")
        (size,) = solver.wire.pooled("certificate", [float(lengths @ np.abs(solver.solution))])
        plausible = 1e3 * max(size, self.size)
        return bool(overlap <= 1e-8 * np.linalg.norm(misfit) and abs(np.vdot(self.b, misfit)) > plausible * overlap)
