"""The solves of a path and of its folds, as the iterations of one run.

One solver goes down the grid, so each point starts from the last with its gradient bounds, working set,
Gram matrix and factor. A fold is the same stored matrix with zero weight on its test rows. On a compiled route,
kernels solve a fold's points ahead, and the solver goes on from any that they cannot certify.
"""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Assessment, Snapshot, Stop, resumed_array
from spca_mpi.regression.folds import cautions, choose, fold_error, named
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.working_set.compiled.paths import CompiledPaths, SharedPaths
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.separation import saturated_note
from spca_mpi.regression.nested import Nested
from spca_mpi.regression.route import ON_GRAMS, Grid, Route
from spca_mpi.regression.scoring import sign_of
from spca_mpi.regression.validation import Validation


class Record(NamedTuple):
    """What is kept of each solve. Checkpoints store the fields in this order."""

    objective: float = 0.0
    gap: float = 0.0  #: or the stationarity
    error: float = 0.0
    nonzeros: float = 0.0
    stop: float = 0.0
    test_error: float = 0.0  #: of a fold: its score, with a minus if more is better

    def judged_by(self, settings: Settings) -> "Record":
        """With the error that a resumed run holds against its tolerance. A run that stopped on the gap kept no e(x)."""
        if settings.stop == "gap":
            return self._replace(error=self.gap)
        return self._replace(error=math.inf) if self.error == self.gap else self


class PathSolver(Nested):
    """The solves in order: every μ on all rows, then every μ on each fold."""

    mus: Array

    def __init__(
        self,
        job: Job,
        data: Data,
        model: Model,
        route: Route,
        settings: Settings,
        folds: list[tuple[Array, Array]],
        validation: Validation | None,
        grid: Grid,
    ) -> None:
        super().__init__(job)
        self.data, self.model, self.route, self.settings = data, model, route, settings
        self.folds, self.validation, self.grid = folds, validation, grid
        self.weights = np.ones(len(data.b)) if data.sample_weight is None else data.sample_weight
        self.records: list[Record] = []
        self.intercepts: list[Any] = []
        self.entries: list[tuple[Array, Array]] = []  # at each point, places in this rank's x.ravel(), and values
        self._tasks = data.tasks
        self._rows = (data.order.numbers[:, None] * self._tasks + np.arange(self._tasks)).ravel()  # in `coefficients`
        self.problem: Problem | None = Problem(job, data, model, route.sweeps)
        self._total_weight = self.problem.total_weight
        self._compiled: CompiledPaths | None = None
        if route.is_compiled:
            kind = SharedPaths if data.band.is_split else CompiledPaths
            self._compiled = kind(self.problem, folds, settings.tol, on_grams=route.name == ON_GRAMS)
        self._ahead = deque[tuple[Record, tuple[Array, Array], float]]()  # solved, and not yet counted
        self._kernels_go_on = False
        self.mu_max, self._endless = self.problem.mu_max, self.problem.endless
        self.solver: LassoMethod | None = None
        self.x0: Array | None = None
        self._fold, self._last = 0, Record()
        self._unfinished = deque[int]()  # places in `records` that an earlier run has left to solve again
        self._endless_folds: set[int] = set()  # those without a best fit, counting from 0
        self._refusals: dict[int, str] = {}  # why a fold could not be fitted at all
        self._saturated = 0.0  # the first μ whose fit is, if any

    def assess(self) -> Assessment:
        last, error, verdict = self._last, math.inf, self.cut_short
        is_complete = len(self.records) == len(self.mus) * (1 + len(self.folds))
        if not self._unfinished and (self._validate() or is_complete):
            verdict = Stop(int(self._column("stop").max()))
            if verdict == Stop.CONVERGED and (self._endless or self._endless_folds):
                verdict = Stop.STALLED
            error = self._column("error").max() if verdict == Stop.CONVERGED else math.inf
        return Assessment(last.objective, error, {self.data.certificate: last.gap, "nonzeros": last.nonzeros}, verdict)

    def update(self, gamma: float) -> bool:
        place = self._unfinished[0] if self._unfinished else len(self.records)
        fold, point = divmod(place, len(self.mus))
        if fold != self._fold:
            self.solver = self.problem = None  # free the last fold's 16-bit copy first
            self._fold = fold
            if point == 0:  # in the middle of a fold, x0 is a checkpoint's
                self.x0 = None
        if not self._can_be_fitted():
            self._keep(place, Record(stop=Stop.STALLED, test_error=math.inf))
            return True
        if not self._unfinished and not self._ahead:
            self._solve_ahead(point)
        if self._ahead:
            self._count_ahead()
        elif not self.cut_short and (record := self._solve(point)):
            self._keep(place, record)
        else:
            self.monitor.iteration -= 1  # an abandoned solve does not count
        return True

    def _validate(self) -> bool:
        """Score the points that have not been; after a resume, that is all. Returns whether the peak is past."""
        if not (validation := self.validation):
            return False
        for point in range(len(validation.scores), len(self.entries)):
            validation.add(self.mus[point], self.solution(point), self.intercepts[point])
        return validation.has_peaked

    def _solve(self, point: int) -> Record | None:
        """A point of the present fold, unless the run is cut short."""
        fold, problem = self._fold, self._own_problem()
        if self._unfinished and not (fold and self.solver):
            self.solver, self.x0 = None, self.solution(point)
        if self.solver is None:
            self.solver, self.x0 = self.route.method(problem, self.settings, self.x0), None
        solver = self.solver
        solver.aim(self.mus[point] * problem.fraction)
        stop, final = self.solve(solver, self.settings.tol, self.grid.max_iter)
        if self.cut_short:
            return None
        (x, constant), test_error = solver.completed("point"), 0.0
        if fold:
            _, test = self.folds[fold - 1]
            test_error = fold_error(problem, self.grid.score, x, constant, test, self.weights, solver.wire)
        else:
            places = (x.ravel() != 0).nonzero()[0]
            _put(self.entries, point, (places, x.ravel()[places]))
            _put(self.intercepts, point, problem.intercept(x, constant, "point"))
            if not self._saturated and solver.is_saturated():
                self._saturated = self.mus[point]
        gap, nonzeros = (final.measures.get(name, 0) for name in (self.data.certificate, "nonzeros"))
        record = Record(final.objective, gap, final.error, nonzeros, stop, test_error)
        return Record(*solver.wire.decide("point", len(record), lambda: record))

    def _keep(self, place: int, record: Record) -> None:
        _put(self.records, place, record)
        self._last = record
        if self._unfinished:
            self._unfinished.popleft()

    def solution(self, point: int) -> Array:
        """This rank's block, on all rows."""
        x, (places, values) = np.zeros(self.data.x_shape, self.data.b.dtype), self.entries[point]
        x.flat[places] = values
        return x

    def _column(self, name: str) -> Array:
        return np.array([getattr(record, name) for record in self.records])

    def _own_problem(self) -> Problem:
        """That of the present fold."""
        if self.problem is None:
            train = np.bincount(self.folds[self._fold - 1][0], minlength=len(self.weights)) * self.weights
            fraction = self.data.band.total(train.sum()) / self._total_weight
            model = replace(self.model, ridge=self.model.ridge * fraction)
            self.problem = Problem(
                self.job, replace(self.data, sample_weight=train), model, self.route.sweeps, fraction
            )
            if self.problem.endless:
                self._endless_folds.add(self._fold - 1)
        return self.problem

    def _can_be_fitted(self) -> bool:
        """A loss may have no best fit on a fold's rows, such as those of one class. The other folds go on."""
        number = self._fold - 1
        if not self.data.loss.quadratic and number not in self._refusals:
            try:
                self._own_problem()
            except InputError as error:
                self._refusals[number] = str(error)
                if len(self._refusals) == len(self.folds):
                    raise InputError(f"no fold can be fitted: {error}") from None
        return number not in self._refusals

    def _solve_ahead(self, point: int) -> None:
        """The kernels start on a fold's first point, and go on while they can certify."""
        compiled, fold = self._compiled, self._fold
        if not compiled:
            return
        if point == 0:
            self._kernels_go_on = self._route().is_compiled and compiled.begin(fold, self._own_problem, self.must_stop)
        if not self._kernels_go_on:
            return
        (columns, xs, figures, _), scores, self._kernels_go_on = compiled.solve(self.mus, point, self.must_stop)
        if not len(scores):
            return
        self.inner_iterations += int(figures[:, -1].sum())
        for place, ((objective, gap, _, nonzeros, _), score) in enumerate(
            zip(figures.tolist(), scores.tolist(), strict=True)
        ):
            record = Record(objective, gap, gap, nonzeros, Stop.CONVERGED, score if fold else 0.0)
            self._ahead.append((record, (columns, xs[-1 if fold else place]), score))
        self.x0 = np.zeros(self.data.x_shape)
        self.x0[columns] = xs[-1]

    @cached_property
    def _is_watched(self) -> bool:
        """By a callback on rank 0. Collective among bands of rows."""
        return bool(self.data.band.group.agree(self.monitor.callback is not None))

    def _route(self) -> Route:
        return self.route.at(self._compiled.whole, self.mus[-1]) if self._compiled else self.route

    def _count_ahead(self) -> None:
        """One point; or all of them, if nothing is watching or the run ends here."""
        one_by_one = (self._is_watched or self.validation) and not self.cut_short
        taken = [self._ahead.popleft() for _ in range(1 if one_by_one else len(self._ahead))]
        records, entries, intercepts = zip(*taken, strict=True)
        self.records += records
        self._last = records[-1]
        if not self._fold:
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
        x = self.solver.x_local if self.solver else self.x0
        x = np.zeros(self.data.x_shape, self.data.b.dtype) if x is None else x
        return {
            "x": self.data.order.outward(self.job.gather("checkpoint", x)),
            "mus": self.mus,
            "records": np.array(self.records).reshape(-1, len(Record._fields)),
            "intercepts": np.array(self.intercepts),
            "inner_iterations": np.array(self.inner_iterations),
            "endless_folds": np.array(sorted(self._endless_folds), int),
            **{name: getattr(matrix, name) for name in ("data", "indices", "indptr")},
        }

    def restore(self, resume: Snapshot) -> None:
        arrays, width = resume.arrays, self.job.layout.total * self._tasks
        self.mus = resumed_array(resume, "mus", self.mus.shape)
        self.records = [Record(*row).judged_by(self.settings) for row in arrays["records"].tolist()]
        if len(self.records) > len(self.mus) * (1 + len(self.folds)):
            raise InputError("the snapshot belongs to another problem: it has more folds")
        self._last = self.records[-1] if self.records else Record()
        is_finished = (self._column("stop") == Stop.CONVERGED) & (self._column("error") <= self.settings.tol)
        self._unfinished.extend(np.flatnonzero(~is_finished).tolist())
        self._endless_folds.update(np.asarray(arrays.get("endless_folds", ())).tolist())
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
            "stationarities" if self.data.form.concave else "gaps": gaps[:done],
            "support_sizes": nonzeros[:done].astype(int),
            "intercepts": np.array(self.intercepts),
        }
        details: dict[str, Any] = {"points": done, "mu_max": self.mu_max, "inner_iterations": self.inner_iterations}
        details["route"] = self._route().name
        index, notes = done - 1, self._notes()
        if self.folds and len(self.records) == points * (1 + len(self.folds)):
            choices, errors = choose(self.mus, test_errors[points:].reshape(-1, points))
            details.update(choices, folds=len(self.folds), score=self.grid.score)
            index = choices[f"index_{choice}"]
            notes += cautions(errors["cv_errors"], errors["cv_mean"], index, self.mus[0] >= self.mu_max)
            arrays |= errors | {name: sign_of(self.grid.score) * errors[name] for name in ("cv_errors", "cv_mean")}
        elif self.folds:
            notes.append("cross-validation is unfinished and has chosen nothing, so x is the last point solved")
        elif self.validation and done:
            self._validate()
            details.update(self.validation.details(self.mus))
            arrays[f"validation_{self.validation.measure}"] = np.array(self.validation.scores)
            index = self.validation.best
            notes += self.validation.cautions()
        if choice != "best" and not self.folds:
            notes.append(f"the choice {choice} needs folds, so x is the {'best' if self.validation else 'last'} point")
        if notes:
            details["notes"] = notes
        x_local = self.solution(index) if done else np.zeros(self.data.x_shape, self.data.b.dtype)
        if done:
            details.update(mu=float(self.mus[index]), intercept=self.intercepts[index], nonzeros=int(nonzeros[index]))
        matrix = self.coefficients("result")
        if self.job.group.is_root and self.data.band.group.is_root:
            arrays["coefficients"] = matrix
        x, x_local = self.data.order.both(self.job.gather("result", x_local), x_local)
        return x, x_local, {**details, "index": index}, arrays

    def _notes(self) -> list[str]:
        notes = [self._endless] if self._endless else []
        notes += [saturated_note(self._saturated)] if self._saturated else []
        notes += [f"fold {number} cannot be fitted: {cause}" for number, cause in self._refusals.items()]
        if self._endless_folds and not self._endless:
            notes.append(
                f"there is no best fit on the training rows of {named(sorted(self._endless_folds))}, since unpenalised "
                "terms lower the loss there without end: give them a penalty, or use other folds"
            )
        return notes


def _put(items: list[Any], place: int, item: Any) -> None:
    """Replace an item, or append the next."""
    items[place : place + 1] = [item]
