"""FLEXA (Facchinei, Scutari and Sagratella, 2015), without its selective updates, as the paper runs it.

The direction is STELA's with a proximal weight τ. The stepsize starts at 0.9 and follows

    γ ← γ(1 − min(1, 10⁻⁴/e(x))·d·γ).

An iteration that does not lower the objective is discarded. Unless the user fixes τ, it starts at half the
mean squared column norm, doubles after a discarded iteration, and halves after ten good ones in a row.
"""

import numpy as np

from spca_mpi.core import checks
from spca_mpi.regression.methods.baselines.baseline import Baseline
from spca_mpi.regression.rows import square

_MOST_HALVINGS = 100


class Flexa(Baseline, name="flexa"):
    follows_paper = True
    tuning = ("rate", "tau")

    def restart(self) -> None:
        options = self.settings.tuning
        self.rate = checks.number("rate", options.get("rate", 0.01), most=1)
        self.adapts = "tau" not in options
        self.tau = self.mean_norm() / 2 if self.adapts else checks.number("tau", options["tau"], zero=True)
        self.rule.size, self.streak, self.halvings = 0.9, 0, 0

    def advance(self) -> None:
        gamma = self.rule.size
        curvature = np.where(self.norms > 0, self.norms + self.tau * self.metric, 0.0)
        delta = self.penalty.best_response(self.x, self.g, curvature) - self.x
        x, q = self.x + gamma * delta, gamma * self.image(delta)
        (change,) = self.totals(self.penalty.change(self.x, x))
        descends = change + float(np.vdot(self.r, q).real) + square(q) / 2 < 0
        if descends:
            self.x, self.r = x, self.r + q
        self.rule.size *= 1 - 1e-4 / max(self.now.measures.get("kkt", 1.0), 1e-4) * self.rate * gamma
        self.streak = self.streak + 1 if descends else 0
        if self.adapts and not descends:
            self.tau = min(2 * self.tau, 1e300)
        elif self.adapts and self.streak == 10 and self.halvings < _MOST_HALVINGS:
            self.tau, self.streak, self.halvings = self.tau / 2, 0, self.halvings + 1
