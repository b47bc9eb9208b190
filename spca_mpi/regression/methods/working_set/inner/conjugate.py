"""The inner solver for many ranks: conjugate steps on panels of the working set.

It minimises the same model as `sweeps`. The approximate function keeps the products within each panel of
neighbouring columns, M, so a rank finds its best response on a small Gram matrix, without touching A:

    B(c) = argmin τ·gᵀ(t − c) + (t − c)ᵀM(t − c)/2 + τ·penalty(t).

With s the last step and H = AᵀA, a step from y is

1. c = y + αs, the minimiser along s, whose gradient g is known;
2. β = −(B(c) − c)ᵀHs / sᵀHs, for which the ranks add up a few numbers;
3. the direction B(c + βs) − y, whose image they add up for the paper's line search.

While no sign changes, this is the preconditioned conjugate gradient method, whose rate depends little on how the
columns are split. Where signs change, B keeps the step proximal, and the line search keeps it descending.

Columns that all share a factor, as counts do, give H one eigenvalue far above the rest. In a long solve, power
steps find its vector v, and step 2 also moves the centre by the κv that leaves no error along it.
"""

import math
from collections.abc import Sequence

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression import tuning
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.blocks.matrix import Submatrix
from spca_mpi.regression.methods.working_set.inner import conjugate_kernels as kernels
from spca_mpi.regression.methods.working_set.inner.problem import InnerProblem, Outcome
from spca_mpi.regression.methods.working_set.inner.sums import Images

#: An exact stepsize above this is rounded to 1, which still descends and keeps the best response's zeros.
_NEARLY_WHOLE = 0.7
#: How many of its lengths a step is followed past its end.
_FARTHEST = 100.0
#: τ learns from the exact stepsize within these bounds, and stays within those.
_SHORTEST, _LONGEST = 0.1, 4.0
_LEAST_TAU, _MOST_TAU = 1e-6, 1e3
#: Rows of a panel's Gram matrix are padded to a multiple of this, so that vector loops leave no remainder.
_PADDING = 32
#: What a column's update on its panel costs, in matrix entries.
_UPDATE_COST = 1000


class ConjugateSolver:
    """Keeps the weight τ, and the panels' Gram matrices while the columns stay, from one solve to the next.

    Unless the columns are `correlated`, each column is a panel of its own.
    """

    def __init__(self, sums: Images, correlated: bool) -> None:
        self.sums, self.correlated = sums, correlated
        self._block: Block | None = None
        self._tau = 1.0
        self._columns, self._grams = np.empty(0, np.int64), np.empty((0, 0))

    def solve(self, problem: InnerProblem, reduction: float, limit: int) -> Outcome:
        """Step until the distance from optimality has fallen by `reduction`, or `limit` times. Collective."""
        A = problem.submatrix()
        run = _Steps(self, problem, A, *self._panels(A, problem), self._tau)
        first = distance = run.survey()
        steps = 0
        while distance > reduction * first and steps < limit:
            steps += 1
            if not run.step():
                break
            if steps == tuning.FIRST_POWER_STEP:
                run.power_step(run.bend)
            if steps % tuning.POWER_INTERVAL == tuning.FIRST_POWER_STEP:
                run.power_step(run.common_bend)
            distance = run.survey()

        self._tau, y = run.tau, run.y
        if distance <= reduction * first:  # what is left of the entries that should be zero is then negligible
            gradient = run.gradient - problem.penalty.l2 * y
            y[problem.penalty.best_response(y, gradient, problem.norms) == 0] = 0
        return Outcome(y, max(steps, 1), distance / first if first else 0.0)

    def _panels(self, A: Submatrix, problem: InnerProblem) -> tuple[Array, Array]:
        """The panels' edges, and the rows of M with the ridge on its diagonal."""
        diagonal, everyone = problem.norms + problem.penalty.l2, np.arange(len(problem.x))
        if not self.correlated:
            return np.arange(len(diagonal) + 1), diagonal.reshape(-1, 1)
        edges = A.panel_edges()
        if problem.block is not self._block or not np.array_equal(problem.columns, self._columns):
            width = -(-np.diff(edges).max(initial=0) // _PADDING) * _PADDING
            self._block, self._columns, self._grams = problem.block, problem.columns, np.zeros((len(diagonal), width))
            A.panel_grams(edges, self._grams)
        self._grams[everyone, everyone - np.repeat(edges[:-1], np.diff(edges))] = diagonal
        return edges, self._grams


class _Steps:
    """The steps of one solve. Vectors cover this rank's columns, and the ridge counts as part of H."""

    def __init__(
        self, solver: ConjugateSolver, problem: InnerProblem, A: Submatrix, edges: Array, grams: Array, tau: float
    ) -> None:
        self.sums, self.team, self.A, self.tau, self.scale = solver.sums, problem.block.team, A, tau, problem.scale
        self._bend = problem.bend
        self.penalty, self.l1, self.l2 = problem.penalty.thresholds, problem.penalty.l1, problem.penalty.l2
        self.diagonal = problem.norms + self.l2
        self.y, self.gradient = problem.x.copy(), problem.g + self.l2 * problem.x
        self.last, self.bend, self.common, self.common_bend, self.target = np.zeros((5, len(self.y)))
        self.curvature = self.common_curvature = 0.0  # sᵀHs and vᵀHv; 0 where there is no such vector
        self.alpha = self.beta = self.kappa = 0.0

        self._image = np.zeros((self.sums.layers, problem.height))
        self._panels = kernels.Panels(edges, grams, np.zeros((len(edges) - 1, grams.shape[1])))
        self._panel_cost = _UPDATE_COST * len(self.y) * solver.correlated
        self._vectors = kernels.Vectors(
            self.y, self.gradient, self.last, self.bend, self.common, self.common_bend, self.target, self.diagonal
        )

    def survey(self) -> float:
        """Steps 1 and 2. Returns the distance of y from its coordinates' own best responses."""
        self._respond(warm=False)
        terms = kernels.survey(self._vectors, self.penalty, self.alpha)
        distance, overlap, common_slope, common_overlap = self.sums.wire.pooled("conjugate", terms)
        self.kappa = -common_slope / self.common_curvature if self.common_curvature else 0.0
        self.beta = -(overlap + self.kappa * common_overlap) / self.curvature if self.curvature else 0.0
        return math.sqrt(distance)

    def step(self) -> bool:
        """Step 3. Returns False if not even a plain best response descends, or rounding hides it."""
        conjugate = self.curvature > 0
        if conjugate:
            self._respond(warm=True)
        riders = kernels.direction(self.y, self.gradient, self.target, self.l1, self.l2, self.last)
        image, slope, self.curvature = self._multiply(self.last, riders, self.bend, self._image)
        if self.sums.drowned:
            return False
        if not slope < 0:
            self.alpha = self.curvature = 0.0
            return conjugate

        exact = -slope / self.curvature if self.curvature else 1.0
        gamma = 1.0 if exact > _NEARLY_WHOLE else exact
        kernels.advance(self.y, self.gradient, self.last, self.bend, self.target, self.l2, gamma)
        self._image[1:] += gamma * image[1:]  # only the debt is needed
        self.alpha = min(exact - gamma, _FARTHEST)
        factor = min(max(exact, _SHORTEST), _LONGEST) ** tuning.TAU_LEARNING if conjugate else min(exact, _LONGEST)
        self.tau = min(max(self.tau * factor, _LEAST_TAU), _MOST_TAU)
        return True

    def power_step(self, bent: Array) -> None:
        """Make v of a product with H, on the support."""
        self.common[:] = bent / self.diagonal * (self.y != 0)
        *_, curvature = self._multiply(self.common, (0.0, float(self.l2 @ self.common**2)), self.common_bend, None)
        self.common_bend += self.l2 * self.common
        factor = self.scale / math.sqrt(curvature) if curvature else 0.0  # so that v cannot overflow
        self.common *= factor
        self.common_bend *= factor
        self.common_curvature = curvature * factor * factor

    def _multiply(
        self, vector: Array, riders: Sequence[float], out: Array, start: Array | None
    ) -> tuple[Array, float, float]:
        """Write AᵀA·vector. Returns its image, the first rider's sum, and the second's plus ‖A·vector‖²."""
        image, (first, second) = self.sums.add(self.A.image(vector), riders, start)
        bent = self._bend(image[0]) if self._bend else image[0]
        out[:] = self.A.products(bent)
        return image, first, second + self.A.block.band.product(image[0], bent)

    def _respond(self, warm: bool) -> None:
        arguments = (self._vectors, self.penalty, (self.alpha, self.beta, self.kappa, self.tau), warm)
        self.team.split(
            lambda part: kernels.respond(self._panels, part.start, part.stop, *arguments),
            len(self._panels.slopes),
            self._panel_cost,
        )
