"""The quadratic model that an iteration minimises: the objective itself for least squares, and else Newton's.

Newton's model is least squares again, under the row weights ℓ″, and centred under them for the intercept. Those weights
are damped towards a cautious curvature while the line search finds the steps too long. A loss's `Coupling` is
applied to the images, so such a model is only for the solvers that work by products.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.methods.working_set.entries import EntryProblem
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.model.terms.base import Fit
from spca_mpi.regression.model.terms.smooth import LossFit

_LEAST_DAMPING = 1e-9
#: No column counts as shorter than this share of what the mean curvature makes of it.
_SHORTEST = 1e-8


class Newton:
    """Keeps the damping, which starts at 1 if some rows have no curvature."""

    def __init__(self, first: Fit) -> None:
        has_flat_rows = isinstance(first, LossFit) and first.term.band.any(not first.curvatures(0.0).all())
        self._damping = 1.0 if has_flat_rows else tuning.FIRST_DAMPING

    def model(self, problem: InnerProblem, fit: Fit, for_steps: bool) -> InnerProblem:
        """`problem` with the curvature at `fit`: for an iterative solver, or else for the Gram matrix."""
        if not isinstance(fit, LossFit):
            return problem
        curvatures, block = fit.curvatures(self._damping), problem.block
        mean = fit.term.mean(curvatures) or 1.0
        norms, problem = problem.norms * mean, replace(problem, scale=problem.scale / math.sqrt(mean))
        if suits_entries(problem.penalty.form, fit.term.loss):
            entries = EntryProblem.of(problem, curvatures, _SHORTEST * norms)
            return _bent(entries, fit.hessian(curvatures), curvatures)
        if curvatures.ndim > 1:  # unpenalised columns are then fitted out of the model too, and have no gradient
            g = problem.g * (problem.penalty.l1 + problem.penalty.l2 > 0)[:, None]
            return replace(problem, g=g, norms=norms, bend=fit.hessian(curvatures))
        if not for_steps:
            return replace(problem, block=block.reweighted(curvatures, problem.columns), norms=norms)
        view, own_norms = block.reweighted_for_steps(curvatures, problem.columns)
        problem = replace(problem, block=view, norms=np.maximum(own_norms, _SHORTEST * norms))
        coupling = fit.coupling
        return _bent(problem, lambda q: curvatures * q + coupling(q), curvatures) if coupling else problem

    def learn(self, gamma: float) -> None:
        factor = 1 / tuning.RELAXING if gamma == 1 else tuning.TIGHTENING / max(gamma, _LEAST_DAMPING)
        self._damping = min(max(self._damping * factor, _LEAST_DAMPING), 1.0)


def suits_entries(form: Form, loss: Loss) -> bool:
    """Whether the model is an `EntryProblem`."""
    return form.by_entry and form.bounds is None and not loss.quadratic


def _bent(problem: InnerProblem, hessian: Callable[[Array], Array], curvatures: Array) -> InnerProblem:
    """For a problem whose row weights hold the `curvatures` already. Its images list any tasks one after the other."""
    factors = 1 / np.sqrt(np.where(curvatures > 0, curvatures, np.inf))

    def bend(image: Array) -> Array:
        return (factors * hessian(factors * image.reshape(factors.shape[::-1]).T)).ravel("F")

    return replace(problem, bend=bend)
