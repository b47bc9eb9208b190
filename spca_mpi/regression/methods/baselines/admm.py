"""ADMM for LASSO (Boyd, Parikh, Chu, Peleato and Eckstein, 2010, section 6.4).

    w = (AᵀA + ρI)⁻¹(Aᵀb + ρ(x − u)),    x = soft(w + u, μ/ρ),    u += w − x.

By the matrix inversion lemma the first step needs only a factor of the N × N matrix AAᵀ + ρI, to which
each rank contributes its A_pA_pᵀ at set-up. The sparse iterate x is the one certified and returned.
"""

import math

import numpy as np
import scipy.linalg

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.regression.methods.baselines.baseline import Baseline
from spca_mpi.runtime import memory
from spca_mpi.runtime.threads import blas_threads


class Admm(Baseline, name="admm"):
    tuning = ("rho",)
    handles_complex = False
    handles_operators = False
    factor: tuple[Array, bool] | None = None
    rho = 0.0

    @property
    def footprint(self) -> Array:
        """x may rest while u builds up."""
        return self._misfit

    def restart(self) -> None:
        self.u, self._misfit = np.zeros_like(self.x), np.zeros_like(self.b)
        if self.rho:
            return
        # The best ρ follows the scale of AᵀA, and falls with μ.
        share = min(max(self.mu / (self.problem.mu_max or 1.0), 1e-6), 1.0)
        default = self.mean_norm() * math.sqrt(share) * 3
        self.rho = checks.number("rho", self.settings.tuning.get("rho", default))
        group, rows = self.wire.group, self.block.rows
        with group.together():
            memory.fits(f"ADMM's {rows} × {rows} matrix", 24 * rows**2 * min(group.size, 4), "use another method")
        with blas_threads(self.block.team.size):
            factors = 1 / np.sqrt(self.problem.variances(self.problem.norms))
            outer = self.wire.sum("setup", self.block.outer_product(factors))
            if self.wire.decides:
                outer[np.diag_indices(rows)] += max(self.rho, 1e-14 * outer.trace())
                self.factor = scipy.linalg.cho_factor(outer.T, overwrite_a=True, check_finite=False)

    def advance(self) -> None:
        centre = self.x - self.u
        self._misfit = misfit = self.image(centre) - self.b
        if self.factor:
            misfit = scipy.linalg.cho_solve(self.factor, misfit, check_finite=False)
        w = centre - self.gradient(misfit) / self.metric
        self.x = self.prox_step(w + self.u, np.zeros_like(w), self.rho)
        self.u += w - self.x
        self.r = self.image(self.x) - self.b
