"""The fit without any penalty on a solution's support. It is that of unpenalised columns, which `free` finds."""

import math
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.free import FreeColumns
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.model.terms.smooth import GIVE_A_PENALTY
from spca_mpi.regression.model.terms.squares import Squares
from spca_mpi.regression.rows import row_sizes


class Refit(NamedTuple):
    """What it adds to a result."""

    details: dict[str, Any]
    arrays: dict[str, Array]


def require_refittable(data: Data) -> None:
    if (data.form.positive or data.form.bounds is not None) and not data.loss.quadratic:
        raise InputError(f"with the {data.loss.name} loss, refit cannot keep to bounds: leave out one or the other")


def refit_support(problem: Problem, x_local: Array, details: dict[str, Any]) -> Refit:
    """`x_local` is in the solver's order, and `details` are the result's so far. Collective.

    If there is no such fit, it is NaN and a note says why, since the solution itself must not be lost.
    """
    job, refitted, notes = problem.job, np.zeros_like(x_local), []
    try:
        free = problem.free_columns((row_sizes(x_local) > 0) & (problem.norms > 0))
        coefficients, constant, loss = _fit(problem, free)
        if free:
            refitted[free.mine] = coefficients[free.my_share]
            notes += ["the refit is one of many, since the support's columns are dependent"] * free.are_dependent
    except InputError as error:
        refitted[:], constant, loss = math.nan, math.nan, math.nan
        notes.append(f"the refit is left as NaN: {str(error).removesuffix(f': {GIVE_A_PENALTY}')}")
    found = {"refit_intercept": problem.intercept(refitted, constant, "result"), "refit_loss": loss}
    if notes:
        found["notes"] = [*details.get("notes", ()), *notes]
    whole = problem.data.order.outward(job.gather("result", refitted))
    return Refit(found, {"refit": whole} if job.group.is_root and problem.band.group.is_root else {})


def _fit(problem: Problem, free: FreeColumns | None) -> tuple[Array, Any, float]:
    """The coefficients of these columns, the constant beside Ã, and the loss."""
    b = problem.b
    if isinstance(problem.term, Squares):
        coefficients = free.refit(np.zeros((free.count, *b.shape[1:])), -b) if free else b[:0]
        residual = free.basis @ coefficients - b if free else b
        return coefficients, problem.term.mean, problem.band.square(residual) / 2
    with problem.job.group.together(), np.errstate(all="ignore"):
        term = problem.smooth_term(free)
        fit = term.at(b)
    if free and (endless := problem.note_if_endless(fit, free)):
        raise InputError(endless.partition(". ")[0])
    coefficients, constants = term.coefficients(fit), int(problem.has_intercept)
    return coefficients[constants:], coefficients[0] if constants else 0.0, fit.value
