"""The quadratic model that an iteration minimises: the objective itself for least squares, and else Newton's.

Newton's model is least squares again, under the row weights ℓ″, and centred under them for the intercept. Those weights
are damped towards a cautious curvature while the line search finds the steps too long.
"""

import math
from dataclasses import replace

import numpy as np

from spca_mpi.regression import tuning
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem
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
        if curvatures.ndim > 1:  # unpenalised columns are then fitted out of the model too, and have no gradient
            g = problem.g * (problem.penalty.l1 + problem.penalty.l2 > 0)[:, None]
            return replace(problem, g=g, norms=norms, bend=lambda q: fit.bent(q, curvatures))
        if not for_steps:
            return replace(problem, block=block.reweighted(curvatures, problem.columns), norms=norms)
        view, own_norms = block.reweighted_for_steps(curvatures, problem.columns)
        problem = replace(problem, block=view, norms=np.maximum(own_norms, _SHORTEST * norms))
        if not (coupling := fit.coupling):
            return problem
        inverse_roots = 1 / np.sqrt(np.where(curvatures > 0, curvatures, np.inf))  # the view has the roots
        return replace(problem, bend=lambda q: q + inverse_roots * coupling(inverse_roots * q))

    def learn(self, gamma: float) -> None:
        factor = 1 / tuning.RELAXING if gamma == 1 else tuning.TIGHTENING / max(gamma, _LEAST_DAMPING)
        self._damping = min(max(self._damping * factor, _LEAST_DAMPING), 1.0)
