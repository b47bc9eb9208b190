"""`lasso_path`: solutions over a grid of μ, and cross-validation.

One solver walks down the grid, so each point starts from the last with its gradient bounds, working set,
Gram matrix and factor. A fold is the same stored matrix with zero weight on its test rows.
"""

import math
import sys
import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.job import Job, collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Assessment, Callback, Limits, Snapshot, Stop, resumed_array
from spca_mpi.core.result import Result
from spca_mpi.regression.folds import choose, split_rows
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.registry import default_topology, fastest, method_class, settings_for
from spca_mpi.regression.model.data import Data, distribute
from spca_mpi.regression.model.problem import Model, Problem
from spca_mpi.regression.nested import Nested

#: What is kept of each solve. ``test_error`` belongs to folds only.
_RECORD = ("objective", "gap", "error", "nonzeros", "stop", "test_error")


def lasso_path(
    A: Any,
    b: Any,
    mus: Any = None,
    *,
    points: int = 100,
    min_ratio: float = 0.01,
    cv: Any = None,
    seed: int | None = None,
    choice: str = "best",
    method: str | None = None,
    comm: Any = None,
    topology: str | None = None,
    stop: str = "gap",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    intercept: bool = False,
    standardize: bool = False,
    sample_weight: Any = None,
    penalty_weight: Any = None,
    ridge: float = 0.0,
    l1_ratio: float = 1.0,
    positive: bool = False,
    callback: Callback | None = None,
    resume: Snapshot | None = None,
    trace: bool = False,
    **tuning: Any,
) -> Result:
    """Solve LASSO for falling values of μ, and optionally cross-validate. Collective when `comm` is given.

    Parameters
    ----------
    mus : array, optional
        The values of μ. The default is `points` values, evenly spaced in the logarithm from the smallest μ
        that gives x = 0 down to `min_ratio` of it.
    cv : int, (N,) labels, or (train, test) pairs, optional
        The folds. A number cuts the rows in order, or after a shuffle if there is a `seed`.
    choice : {"best", "1se"}
        The point that becomes `x`: least error, or the largest μ within one standard error of it. Without
        folds, `x` is the last point.
    method
        The default is the fastest that suits the data. `tol` and `max_iter` hold for each point.

    The other parameters are those of `lasso`.

    Returns
    -------
    Result
        With ``mus``, ``objectives``, ``gaps``, ``support_sizes``, ``intercepts`` and, on rank 0, the sparse
        (K, points) ``coefficients``. Folds add ``cv_errors``, ``cv_mean``, ``cv_standard_error``,
        ``mu_best`` and ``mu_1se``. `gap` is the worst of all solves, and `iterations` their number.
    """
    options = options_among(locals(), data=("A", "b", "cv", "sample_weight", "penalty_weight"))
    model = Model(intercept, standardize, positive, ridge, l1_ratio)
    with collective(comm, trace) as job:
        with job.group.together(options):
            model.check()
            checks.choice("choice", choice, ("best", "1se"))
            topology_by_default = default_topology(method)
            limits = Limits.checked(tol, 100_000 if max_iter is None else max_iter, max_time)
            shares = np.geomspace(1, checks.number("min_ratio", min_ratio, most=1), checks.count("points", points, 1))
            if mus is not None:
                mus = np.sort(checks.vector("mus", mus))[::-1]
                if not len(mus) or mus[-1] <= 0:
                    raise InputError("mus must hold positive numbers")
        data = distribute(
            job, A, topology, topology_by_default, b=b, sample_weight=sample_weight, penalty_weight=penalty_weight
        )
        with job.group.together():
            folds = split_rows(cv, seed, np.ones(len(data.b)) if data.sample_weight is None else data.sample_weight)
        with job.group.together({"the checksum of cv": [zlib.crc32(test.tobytes()) for _, test in folds]}):
            method = method or fastest(data)
            settings = settings_for(method, data, stop, limits.tol, **tuning)

        path = _Path(job, data, model, method_class(method), settings, folds, limits.max_iter)
        path.mus = shares * (path.mu_max or 1.0) if mus is None else mus
        if resume := job.snapshot(resume):
            path.restore(resume)
        monitor = path.run(replace(limits, max_iter=sys.maxsize), callback, resume)

        x, x_local, details, arrays = path.outcome(choice)
        if details["index"] >= 0:
            monitor.latest.objective = float(arrays["objectives"][details["index"]])
        monitor.latest.measures = {"gap": max((record[1] for record in path.records), default=math.nan)}
        details.update(shape=[len(data.b), job.layout.total], stop=stop, model=asdict(model))
        return job.report("path", method, monitor, x, x_local, path.kind.steps, details, arrays)


class _Path(Nested):
    """The solves in order: every μ on all rows, then every μ on each fold."""

    mus: Array

    def __init__(
        self,
        job: Job,
        data: Data,
        model: Model,
        kind: type[LassoMethod],
        settings: Settings,
        folds: list[tuple[Array, Array]],
        max_iter: int,
    ) -> None:
        super().__init__(job)
        self.data, self.model, self.kind, self.settings = data, model, kind, settings
        self.folds, self.max_iter = folds, max_iter
        self.weights = np.ones(len(data.b)) if data.sample_weight is None else data.sample_weight
        self.records: list[list[float]] = []
        self.intercepts: list[Any] = []
        self.entries: list[tuple[Array, Array]] = []  # this rank's nonzeros at each point
        self.problem: Problem | None = Problem(job, data, model, kind.sweeps)
        self.mu_max = self.problem.mu_max
        self.solver: LassoMethod | None = None
        self.x0: Array | None = None

    def assess(self) -> Assessment:
        last = dict(zip(_RECORD, self.records[-1] if self.records else [0.0] * len(_RECORD), strict=True))
        error, verdict = math.inf, self.cut_short
        if len(self.records) == len(self.mus) * (1 + len(self.folds)):
            _, _, errors, _, stops, _ = np.array(self.records).T
            verdict = Stop(int(stops.max()))
            error = errors.max() if verdict == Stop.CONVERGED else math.inf
        return Assessment(last["objective"], error, {"gap": last["gap"], "nonzeros": last["nonzeros"]}, verdict)

    def update(self, gamma: float) -> bool:
        fold, point = divmod(len(self.records), len(self.mus))
        if point == 0 or self.solver is None:
            self._start(fold)
        solver, problem = self.solver, self.problem
        assert solver is not None and problem is not None
        solver.aim(self.mus[point] * (problem.total_weight / self.weights.sum() if fold else 1))
        stop, final = self.solve(solver, self.settings.tol, self.max_iter)
        if self.cut_short:
            self.monitor.iteration -= 1  # an abandoned solve does not count
            return True
        x, intercept, test_error = solver.x_local, problem.intercept(solver.x_local, "point"), 0.0
        if fold:
            test = self.folds[fold - 1][1]
            predicted = solver.wire.sum("point", self.data.block.matvec(x)[test]) + intercept
            test_error = np.average(np.abs(predicted - self.data.b[test]) ** 2, weights=self.weights[test])
        else:
            columns = (x != 0).nonzero()[0]
            self.entries.append((columns, x[columns]))
            self.intercepts.append(intercept)
        measures = final.measures
        record = [final.objective, measures.get("gap", 0), final.error, measures.get("nonzeros", 0), stop, test_error]
        self.records.append(solver.wire.decide("point", len(record), lambda: record))
        return True

    def _start(self, fold: int) -> None:
        if fold:
            self.solver = self.problem = None  # free the last fold's shadow first
            train = np.bincount(self.folds[fold - 1][0], minlength=len(self.weights)) * self.weights
            model = replace(self.model, ridge=self.model.ridge * train.sum() / self.weights.sum())
            self.problem = Problem(self.job, replace(self.data, sample_weight=train), model, self.kind.sweeps)
        assert self.problem is not None
        self.solver, self.x0 = self.kind(self.problem, self.settings, self.x0), None

    def coefficients(self, step: str) -> Any:
        """The sparse (K, points) matrix of solutions, on rank 0."""
        group, offset = self.job.group, self.job.layout.mine.start
        places = [np.column_stack((rows + offset, np.full(len(rows), k))) for k, (rows, _) in enumerate(self.entries)]
        where = group.collect(step, np.concatenate([np.empty((0, 2), int), *places]))
        values = group.collect(step, np.concatenate([self.data.b[:0], *(values for _, values in self.entries)]))
        return scipy.sparse.csc_array((values, tuple(where.T)), shape=(self.job.layout.total, len(self.entries)))

    def state(self) -> dict[str, Array]:
        matrix = self.coefficients("checkpoint")
        x = self.solver.x_local if self.solver else np.zeros(self.data.block.width, self.data.b.dtype)
        return {
            "x": self.job.gather("checkpoint", x),
            "mus": self.mus,
            "records": np.array(self.records).reshape(-1, len(_RECORD)),
            "intercepts": np.array(self.intercepts),
            "inner_iterations": np.array(self.inner_iterations),
            **{name: getattr(matrix, name) for name in ("data", "indices", "indptr")},
        }

    def restore(self, resume: Snapshot) -> None:
        arrays, width = resume.arrays, self.job.layout.total
        self.mus = resumed_array(resume, "mus", self.mus.shape)
        self.records, self.intercepts = arrays["records"].tolist(), arrays["intercepts"].tolist()
        self.inner_iterations = int(arrays["inner_iterations"])
        parts = (arrays["data"], arrays["indices"], arrays["indptr"])
        mine = scipy.sparse.csc_array(parts, shape=(width, len(self.intercepts)))[self.job.layout.mine]
        spans = map(slice, mine.indptr[:-1], mine.indptr[1:])
        self.entries = [(mine.indices[span].astype(int), mine.data[span]) for span in spans]
        if len(self.records) % len(self.mus):
            self.x0 = resumed_array(resume, "x", (self.job.layout.owned,))

    def outcome(self, choice: str) -> tuple[Array, Array, dict[str, Any], dict[str, Any]]:
        """The chosen solution, this rank's block of it, and the result's details and arrays."""
        done, points = len(self.entries), len(self.mus)
        objectives, gaps, _, nonzeros, _, test_errors = np.array(self.records).reshape(-1, len(_RECORD)).T
        arrays = {
            "mus": self.mus[:done],
            "objectives": objectives[:done],
            "gaps": gaps[:done],
            "support_sizes": nonzeros[:done].astype(int),
            "intercepts": np.array(self.intercepts),
        }
        details: dict[str, Any] = {"points": done, "mu_max": self.mu_max, "inner_iterations": self.inner_iterations}
        index = done - 1
        if self.folds and len(self.records) == points * (1 + len(self.folds)):
            choices, errors = choose(self.mus, test_errors[points:].reshape(-1, points))
            details.update(choices, folds=len(self.folds))
            arrays.update(errors)
            index = choices[f"index_{choice}"]
        x_local = np.zeros(self.data.block.width, self.data.b.dtype)
        if done:
            x_local[self.entries[index][0]] = self.entries[index][1]
            details.update(mu=float(self.mus[index]), intercept=self.intercepts[index], nonzeros=int(nonzeros[index]))
        matrix = self.coefficients("result")
        if self.job.group.is_root:
            arrays["coefficients"] = matrix
        return (self.job.gather("result", x_local), x_local, {**details, "index": index}, arrays)
