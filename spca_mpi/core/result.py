"""The one result type."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import History


@dataclass(repr=False, eq=False)
class Result:
    """What a solver returns. Scalars and accounts are the same on every rank.

    Attributes
    ----------
    x
        The whole solution on rank 0; None on the other ranks.
    x_local
        This rank's part of the solution.
    converged, stop_reason
        Whether the returned point meets the tolerance, and why the run ended: ``converged``,
        ``max_iter``, ``max_time``, ``interrupted``, ``stalled``, ``diverged`` or ``infeasible``.
        A measured loop that does not say has ``finished``.
    iterations
        Updates of x, those before a resume included.
    objective, gap
        The objective at `x` and its certificate: the relative gap of a convex problem, else the
        measure of stationarity.
    seconds
        ``solve``, which leaves out the ``compile`` time of every rank. An `emulated` run adds ``predicted``, its
        time on real cores; its history and its ranks' times are predictions too.
    signaling
        For each step, its ``calls``, ``messages`` and payload ``bytes``; and ``pairwise_bytes``, in which a
        mutual sum counts between every two ranks.
    per_rank
        For each rank, its host, threads, compute and wait time, peak memory and traffic.
    history
        On rank 0, one column a measure and one row an iterate.
    trace
        On rank 0 of a run with ``trace=True``, every rank's timeline in the Chrome trace format; else None.
    details, arrays
        The problem's own scalars and arrays; large arrays are on rank 0 only. Both read as attributes
        too: ``result.mu``.
    """

    problem: str
    method: str
    topology: str
    ranks: int
    x: Any
    x_local: Any
    converged: bool
    stop_reason: str
    iterations: int
    objective: float
    gap: float
    seconds: dict[str, float]
    signaling: dict[str, dict[str, int]]
    per_rank: list[dict[str, Any]]
    history: History
    details: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)

    @property
    def emulated(self) -> bool:
        """Whether the ranks took turns in one process."""
        return bool(self.details.get("emulated"))

    def _defer(self, name: str, make: Callable[[], Any]) -> None:
        """Let `make` build a large attribute when it is first read."""
        self.__dict__.pop(name, None)
        self.__dict__["_deferred"] = {**self.__dict__.get("_deferred", {}), name: make}

    def _defer_array(self, name: str, make: Callable[[], Array]) -> None:
        """Let `make` build one more of the `arrays` when it is first read, by its name or through them."""
        others, once = self.arrays, cache(make)
        self.__dict__.update(others)
        self._defer(name, once)
        self._defer("arrays", lambda: {**others, name: once()})

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("_deferred", ()):
            return self.__dict__.setdefault(name, self.__dict__["_deferred"][name]())
        for extras in ("details", "arrays"):
            if name in self.__dict__.get(extras, ()):
                return self.__dict__[extras][name]
        if name == "trace":
            return None
        raise AttributeError(f"this result has no {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds plain data, so that it does not depend on how attributes are deferred."""
        built = {name: getattr(self, name) for name in self.__dict__.get("_deferred", ())}
        return {name: value for name, value in (self.__dict__ | built).items() if name != "_deferred"}

    def __repr__(self) -> str:
        return (
            f"Result({self.problem} by {self.method}: {self.stop_reason} after {self.iterations} iterations, "
            f"objective={self.objective:.10g}, gap={self.gap:.2g})"
        )
