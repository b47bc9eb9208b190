"""The solves of a path and of its folds, as the iterations of one run.

One solver walks down the grid, so each point starts from the last with its gradient bounds, working set,
Gram matrix and factor. A fold is the same stored matrix with zero weight on its test rows. Where they apply,
the `direct` kernels solve a fold's points ahead, and the solver goes on from any that they cannot certify.
"""

import math
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment, Snapshot, Stop, resumed_array
from spca_mpi.regression.direct.paths import DirectPaths
from spca_mpi.regression.folds import choose
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.problem import Model, Problem
from spca_mpi.regression.nested import Nested


class Record(NamedTuple):
    """What is kept of each solve. Checkpoints store the fields in this order."""

    objective: float = 0.0
    gap: float = 0.0
    error: float = 0.0
    nonzeros: float = 0.0
    stop: float = 0.0
    test_error: float = 0.0  #: of a fold


class PathWalk(Nested):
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
        direct: DirectPaths | None = None,
    ) -> None:
        super().__init__(job)
        self.data, self.model, self.kind, self.settings = data, model, kind, settings
        self.folds, self.max_iter = folds, max_iter
        self.weights = np.ones(len(data.b)) if data.sample_weight is None else data.sample_weight
        self.records: list[Record] = []
        self.intercepts: list[Any] = []
        self.entries: list[tuple[Array, Array]] = []  # at each point, places in this rank's x.ravel(), and values
        self._tasks = data.b[:1].size
        self._rows = (data.order.numbers[:, None] * self._tasks + np.arange(self._tasks)).ravel()  # in `coefficients`
        self.problem: Problem | None = Problem(job, data, model, kind.sweeps and not direct)
        self._direct, self._whole = direct, self.problem if direct else None
        self._ahead = deque[tuple[Record, tuple[Array, Array], float]]()  # solved, and not yet counted
        self.mu_max = self.problem.mu_max
        self.solver: LassoMethod | None = None
        self.x0: Array | None = None

    def assess(self) -> Assessment:
        last = self.records[-1] if self.records else Record()
        error, verdict = math.inf, self.cut_short
        if len(self.records) == len(self.mus) * (1 + len(self.folds)):
            verdict = Stop(int(self._column("stop").max()))
            error = self._column("error").max() if verdict == Stop.CONVERGED else math.inf
        return Assessment(last.objective, error, {"gap": last.gap, "nonzeros": last.nonzeros}, verdict)

    def update(self, gamma: float) -> bool:
        fold, point = divmod(len(self.records), len(self.mus))
        if point == 0 and fold:
            self.solver = self.problem = self.x0 = None  # free the last fold's shadow first
        if point == 0 and self._direct:
            self._solve_ahead(fold)
        if self._ahead:
            self._count_ahead(fold)
            return True
        if self.solver is None:
            self.solver, self.x0 = self.kind(self._problem_of(fold), self.settings, self.x0), None
        solver, problem = self.solver, self.problem
        assert solver is not None and problem is not None
        solver.aim(self.mus[point] * (problem.total_weight / self.weights.sum() if fold else 1))
        stop, final = self.solve(solver, self.settings.tol, self.max_iter)
        if self.cut_short:
            self.monitor.iteration -= 1  # an abandoned solve does not count
            return True
        (x, constant), test_error = solver.completed("point"), 0.0
        if fold:
            _, test = self.folds[fold - 1]
            test_error = problem.deviance(x, constant, test, self.weights[test], solver.wire)
        else:
            places = (x.ravel() != 0).nonzero()[0]
            self.entries.append((places, x.ravel()[places]))
            self.intercepts.append(problem.intercept(x, constant, "point"))
        gap, nonzeros = (final.measures.get(name, 0) for name in ("gap", "nonzeros"))
        record = Record(final.objective, gap, final.error, nonzeros, stop, test_error)
        self.records.append(Record(*solver.wire.decide("point", len(record), lambda: record)))
        return True

    def _column(self, name: str) -> Array:
        return np.array([getattr(record, name) for record in self.records])

    def _problem_of(self, fold: int) -> Problem:
        if fold and (self.problem is None or self.problem.data is self.data):
            train = np.bincount(self.folds[fold - 1][0], minlength=len(self.weights)) * self.weights
            model = replace(self.model, ridge=self.model.ridge * train.sum() / self.weights.sum())
            self.problem = Problem(
                self.job, replace(self.data, sample_weight=train), model, self.kind.sweeps and not self._direct
            )
        assert self.problem is not None
        return self.problem

    def _solve_ahead(self, fold: int) -> None:
        assert self._direct and self._whole
        share = self.weights[self.folds[fold - 1][0]].sum() / self.weights.sum() if fold else 1.0
        walked = self._direct.walk(self._whole, fold, self.mus, share, lambda: self._problem_of(fold))
        if walked is None or not len(walked.scores):
            return
        (columns, xs, figures, _), scores = walked
        self.inner_iterations += int(figures[:, -1].sum())
        for (objective, gap, _, nonzeros, _), x, score in zip(figures.tolist(), xs, scores.tolist(), strict=True):
            record = Record(objective, gap, gap, nonzeros, Stop.CONVERGED, score if fold else 0.0)
            self._ahead.append((record, (columns, x), score))
        self.x0 = np.zeros(self.data.x_shape)
        self.x0[columns] = xs[-1]

    def _count_ahead(self, fold: int) -> None:
        """One point, or all of them if no callback is watching."""
        taken = [self._ahead.popleft() for _ in range(1 if self.monitor.callback else len(self._ahead))]
        records, entries, intercepts = zip(*taken, strict=True)
        self.records += records
        if not fold:
            self.entries += entries
            self.intercepts += intercepts
        objectives, gaps, _, nonzeros, *_ = (list(column[:-1]) for column in zip(*records, strict=True))
        self.monitor.pass_over({"objective": objectives, "gap": gaps, "nonzeros": nonzeros})

    def coefficients(self, step: str) -> Any:
        """The sparse (K·tasks, points) matrix of solutions, on rank 0."""
        group, height = self.job.group, self.job.layout.total * self._tasks
        places = np.concatenate([np.empty(0, int), *(places for places, _ in self.entries)])
        values = np.concatenate([self.data.b[:0].ravel(), *(values for _, values in self.entries)])
        points, kept = np.arange(len(self.entries)).repeat([len(own) for own, _ in self.entries]), values != 0
        where = group.collect(step, np.column_stack((self._rows[places[kept]], points[kept])))
        values = group.collect(step, values[kept])
        return scipy.sparse.csc_array((values, tuple(where.T)), shape=(height, len(self.entries)))

    def state(self) -> dict[str, Array]:
        matrix = self.coefficients("checkpoint")
        x = self.solver.x_local if self.solver else np.zeros(self.data.x_shape, self.data.b.dtype)
        return {
            "x": self.data.order.outward(self.job.gather("checkpoint", x)),
            "mus": self.mus,
            "records": np.array(self.records).reshape(-1, len(Record._fields)),
            "intercepts": np.array(self.intercepts),
            "inner_iterations": np.array(self.inner_iterations),
            **{name: getattr(matrix, name) for name in ("data", "indices", "indptr")},
        }

    def restore(self, resume: Snapshot) -> None:
        arrays, width = resume.arrays, self.job.layout.total * self._tasks
        self.mus = resumed_array(resume, "mus", self.mus.shape)
        self.records = [Record(*row) for row in arrays["records"].tolist()]
        self.intercepts = list(arrays["intercepts"]) if self._tasks > 1 else arrays["intercepts"].tolist()
        self.inner_iterations = int(arrays["inner_iterations"])
        parts = (arrays["data"], arrays["indices"], arrays["indptr"])
        mine = scipy.sparse.csc_array(parts, shape=(width, len(self.intercepts)))[self._rows]
        spans = map(slice, mine.indptr[:-1], mine.indptr[1:])
        self.entries = [(mine.indices[span].astype(int), mine.data[span]) for span in spans]
        if len(self.records) % len(self.mus):
            self.x0 = resumed_array(resume, "x", self.data.x_shape)

    def outcome(self, choice: str) -> tuple[Array, Array, dict[str, Any], dict[str, Any]]:
        """The chosen solution, this rank's block of it, and the result's details and arrays."""
        done, points = len(self.entries), len(self.mus)
        objectives, gaps, nonzeros, test_errors = map(self._column, ("objective", "gap", "nonzeros", "test_error"))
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
        x_local = np.zeros(self.data.x_shape, self.data.b.dtype)
        if done:
            places, values = self.entries[index]
            x_local.flat[places] = values
            details.update(mu=float(self.mus[index]), intercept=self.intercepts[index], nonzeros=int(nonzeros[index]))
        matrix = self.coefficients("result")
        if self.job.group.is_root:
            arrays["coefficients"] = matrix
        x, x_local = self.data.order.both(self.job.gather("result", x_local), x_local)
        return x, x_local, {**details, "index": index}, arrays
