"""`lasso_path`: solutions over a grid of μ, and cross-validation."""

import math
import sys
import zlib
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import collective, options_among
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Callback, Limits, Snapshot
from spca_mpi.core.result import Result
from spca_mpi.regression.folds import folds_for
from spca_mpi.regression.methods.registry import default_topology, settings_for
from spca_mpi.regression.model.arguments import Arrays
from spca_mpi.regression.model.data import Data, distribute
from spca_mpi.regression.model.losses.registry import loss_for, named_loss
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.path_solver import PathSolver
from spca_mpi.regression.refit import refit_support, require_refittable
from spca_mpi.regression.route import Grid, choose_route, fastest_method
from spca_mpi.regression.scoring import checked_score
from spca_mpi.regression.splits import ROW_STEPS, SPLITS, require_suited
from spca_mpi.regression.validation import Validation, held_out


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
    score: str | None = None,
    validate: Any = None,
    method: str | None = None,
    comm: Any = None,
    topology: str | None = None,
    split: str = "columns",
    wire: str = "exact",
    stop: str = "gap",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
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
    """Solve LASSO for falling values of μ, and optionally cross-validate. Collective when `comm` is given.

    Parameters
    ----------
    mus : array, optional
        The values of μ. The default is `points` values, evenly spaced in the logarithm from the smallest μ
        that gives x = 0 down to `min_ratio` of it.
    cv : int, (N,) labels, or (train, test) pairs, optional
        The folds. A number cuts the rows in order, or after a shuffle if there is a `seed`. For classes, each
        fold gets its share of every class, and for Cox's loss of the events.
    choice : {"best", "1se"}
        The point that becomes `x`: the best score, or the largest μ within one standard error of it.
        With neither folds nor `validate`, `x` is the last point.
    score : {"deviance", "auc", "accuracy", "absolute", "concordance", "r2"}, optional
        What the test rows are judged by. The default for folds is the deviance.
    validate : row indices or (N,) truth values, optional
        Rows to hold out, in place of folds. Each point is scored on them: by default by the AUC for two classes, the
        accuracy for more, the concordance for Cox's loss, and else by R². The path ends once that has clearly peaked,
        and the best point becomes `x`.
    split
        With rows, any labels or indices in `cv` and `validate` are of each rank's own rows.
    method
        The default is the fastest that suits the data. `tol` and `max_iter`, by default 100,000, hold for each point.

    The other parameters are those of `lasso`.

    Returns
    -------
    Result
        With ``mus``, ``objectives``, ``gaps``, ``support_sizes``, ``intercepts`` and, on rank 0, the sparse
        (K·tasks, points) ``coefficients``. Folds add ``cv_errors``, ``cv_mean``, ``cv_standard_error``,
        ``mu_best`` and ``mu_1se``; `validate` adds ``mu_best``, and ``validation_r2`` or the like.
        `gap` is the worst of all solves, and `iterations` their number.
        ``notes``, if there are any, say what casts doubt on the choice.
    """
    arguments = dict(locals())
    options = options_among(arguments, data=(*Arrays._fields, "cv", "validate")) | named_loss(loss)
    model, given = Model.among(arguments), Arrays.among(arguments)
    with collective(comm, trace) as job:
        with job.group.together(options):
            model.check()
            row_loss = loss_for(loss, arguments)
            checks.choice("choice", choice, ("best", "1se"))
            score = checked_score(score, row_loss, cv is not None, validate is not None)
            if cv is not None and validate is not None:
                raise InputError("give cv or validate, not both")
            if checks.choice("split", split, SPLITS) == "rows":
                require_suited(method, wire)
            topology_by_default = default_topology(method)
            limits = Limits.checked(tol, 100_000 if max_iter is None else max_iter, max_time)
            shares = np.geomspace(1, checks.number("min_ratio", min_ratio, most=1), checks.count("points", points, 1))
            if mus is not None:
                mus = np.sort(checks.vector("mus", mus))[::-1]
                if not len(mus) or mus[-1] <= 0:
                    raise InputError("mus must hold positive numbers")
        data = distribute(job, given, row_loss, model, split, topology, topology_by_default)
        if refit:
            require_refittable(data)
        folds, validation = _held_out_rows(job.group, data, model, cv, seed, validate, score)
        if validation:
            data = replace(data, sample_weight=validation.training_weights)
        method = method or fastest_method(data)
        settings = settings_for(method, data, stop, limits.tol, wire, **tuning)

        grid = Grid(len(shares if mus is None else mus), len(folds), limits.max_iter, score)
        route = choose_route(method, data, model, settings, grid)
        path = PathSolver(data.order.job, data, model, route, settings, folds, validation, grid)
        path.mus = shares * (path.mu_max or 1.0) if mus is None else mus
        if resume := data.order.snapshot(resume):
            path.restore(resume)
        monitor = path.run(replace(limits, max_iter=sys.maxsize), callback, resume)

        x, x_local, details, arrays = path.outcome(choice)
        if details["index"] >= 0:
            monitor.latest.objective = float(arrays["objectives"][details["index"]])
        monitor.latest.measures = {data.certificate: max((record.gap for record in path.records), default=math.nan)}
        details.update(data.details(), **data.certified_by(stop), wire=wire, model=dict(vars(model)))
        if refit and details["index"] >= 0:
            whole = Problem(data.order.job, data, model, for_sweeps=False)
            refitted = refit_support(whole, path.solution(details["index"]), details)
            details, arrays = details | refitted.details, arrays | refitted.arrays
        steps = ROW_STEPS if data.by_rows else route.method.steps
        return job.report("path", method, monitor, x, x_local, steps, details, arrays | data.labels)


def _held_out_rows(
    group: Group, data: Data, model: Model, cv: Any, seed: int | None, validate: Any, score: str
) -> tuple[list[tuple[Array, Array]], Validation | None]:
    """The folds, and the rows to validate on. Ranks that have all rows must name the same ones. Collective."""
    if data.by_rows:
        count = int(cv) if isinstance(cv, Integral) else cv is not None
        group.require_same({"cv": count, "validate": validate is not None})
    with nullcontext() if data.by_rows else group.together(), data.band.setting_up():
        folds = folds_for(data, model, cv, seed, score)
        validation = (
            None if validate is None else Validation(data.order.job.group, data, held_out(data, validate), score)
        )
    if not data.by_rows:
        checksums = {
            "the checksum of cv": [zlib.crc32(test.tobytes()) for _, test in folds],
            "the checksum of validate": validation and zlib.crc32(validation.rows.tobytes()),
        }
        group.require_same(checksums)
    return folds, validation
