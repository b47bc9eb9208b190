"""SpaRSA (Wright, Nowak and Figueiredo, 2009): Barzilai–Borwein steps with a nonmonotone safeguard."""

from collections import deque

from spca_mpi.regression.methods.baselines.baseline import Baseline
from spca_mpi.regression.rows import square

_MEMORY, _SIGMA, _ETA = 5, 0.01, 2.0


class Sparsa(Baseline, name="sparsa"):
    def restart(self) -> None:
        self.scale = self.alpha = self.mean_norm()
        self.heights = deque([0.0], maxlen=_MEMORY + 1)  # recent objectives, less the current one

    def advance(self) -> None:
        while True:
            x = self.prox_step(self.x, self.g, self.alpha)
            delta = x - self.x
            q = self.image(delta)
            distance, change = self.totals(self.square_length(delta), self.penalty.change(self.x, x))
            change += float((self.r.conj() @ q).real) + square(q) / 2
            enough = not change > max(self.heights) - _SIGMA / 2 * self.alpha * distance
            if self.accepted(enough or self.alpha > 1e30 * self.scale):
                break
            self.alpha *= _ETA
        self.x, self.r = x, self.r + q
        self.heights = deque([*(height - change for height in self.heights), 0.0], maxlen=_MEMORY + 1)
        if distance > 0:
            self.alpha = min(max(square(q) / distance, 1e-30 * self.scale), 1e30 * self.scale)
