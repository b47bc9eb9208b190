"""The paper's loop, shared by every problem: best response (S1), stepsize (S2), update (S3)."""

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
