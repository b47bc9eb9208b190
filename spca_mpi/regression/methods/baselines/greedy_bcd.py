"""Greedy coordinate descent (Peng, Yan and Yin, 2013), with one entry an iteration, as the paper runs it.

The entry whose best response is farthest away, measured as if the columns had unit norm, takes its whole step.
"""

import numpy as np

from spca_mpi.regression.methods.baselines.baseline import Baseline


class GreedyBcd(Baseline, name="greedy-bcd"):
    def advance(self) -> None:
        best = self.penalty.best_response(self.x, self.g, self.norms)
        merit = np.abs(best - self.x) * np.sqrt(self.norms)
        own, rank = merit.max(initial=-1.0), self.wire.group.rank
        (highest,) = self.wire.pooled("S2.4", [own], "max")
        (first,) = self.wire.pooled("S2.4", [-rank if own == highest else -np.inf], "max")  # of those that tie
        x = self.x.copy()
        if len(x) and rank == -first:
            x[merit.argmax()] = best[merit.argmax()]
        self.x, self.r = x, self.r + self.image(x - self.x)
