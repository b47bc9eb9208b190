"""Greedy coordinate descent (Peng, Yan and Yin, 2013), with one entry an iteration, as the paper runs it.

The entry whose best response is farthest away, measured as if the columns had unit norm, takes its whole step.
"""

import numpy as np

from spca_mpi.baselines.base import Baseline


class GreedyBcd(Baseline):
    def advance(self) -> None:
        best = self.penalty.best_response(self.x, self.g, self.norms)
        merit = np.abs(best - self.x) * np.sqrt(self.norms)
        winner = self.wire.pool("S2.4", np.array(merit.max(initial=-1.0))).argmax()
        x = self.x.copy()
        if len(x) and (self.wire.centred or winner == self.wire.group.rank):
            x[merit.argmax()] = best[merit.argmax()]
        self.x, self.r = x, self.r + self.image(x - self.x)
