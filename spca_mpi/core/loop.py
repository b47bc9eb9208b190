"""The paper's loop, shared by every problem: best response (S1), stepsize (S2), update (S3)."""

import math
from abc import ABC, abstractmethod

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import Assessment, Monitor, Stop
from spca_mpi.core.steps import Line, StepRule


class Method(ABC):
    """What a problem supplies to the loop. Every member is collective."""

    @abstractmethod
    def assess(self) -> Assessment:
        """S1: find what the best response needs, and how far x is from optimal."""

    @abstractmethod
    def direction(self) -> Line:
        """S2: the line from x to the best response."""

    @abstractmethod
    def update(self, gamma: float) -> bool:
        """S3: move along that line. Return False if no later iteration can make progress."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """On rank 0, the arrays from which any number of ranks can go on."""

    def conclude(self, stop: Stop) -> Assessment | None:
        """Prepare the point to return. If it is not the point last assessed, certify it afresh."""
        return None


class Progress:
    """Tells a run that still gains from one that only stirs the last digits of x."""

    #: So many idle iterations end a run, if x moves by less than this share of itself.
    PATIENCE, STIR = 20, 1e-11

    def __init__(self) -> None:
        self.best_objective = self._error = math.inf
        self.since_best_objective = self._idle = 0

    def record(self, objective: float, error: float) -> None:
        """Note an iterate. Lower is better in both."""
        self.since_best_objective = 0 if objective < self.best_objective else self.since_best_objective + 1
        self._idle = 0 if objective < self.best_objective or error < self._error else self._idle + 1
        self.best_objective, self._error = min(self.best_objective, objective), min(self._error, error)

    def goes_on(self, before: Array, x: Array) -> bool:
        """Whether more iterations may help, after this move."""
        if self._idle < self.PATIENCE:
            return bool((x != before).any())
        return bool(np.abs(x - before).max() > self.STIR * np.abs(x).max())


def iterate(method: Method, rule: StepRule, monitor: Monitor) -> None:
    """Run `method` until `monitor` stops it. Collective."""
    rule.size = monitor.resumed_step_size(rule.size)
    with np.errstate(all="ignore"):  # a diverging run is reported by the monitor
        while True:
            stop = monitor.review(method.assess(), lambda: {**method.state(), "step_size": np.array(rule.size)})
            if stop and monitor.settle(method.conclude(stop)):
                return
            gamma = rule(method.direction())
            monitor.advance(gamma, hopeful=method.update(gamma))
