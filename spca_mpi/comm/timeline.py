"""Every rank's timeline of computing and exchanges, and its form in the Chrome trace format."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array

#: Exchanges that are traced over all ranks, and on each however many they are. A viewer cannot open many more.
_JOB_LIMIT, _RANK_LIMIT = 200_000, 200
COMPUTING, NOT_TRACED = "computing", "not traced"


class Timeline:
    """One rank's exchanges, up to a limit that is the same on every rank."""

    def __init__(self, ranks: int) -> None:
        self.limit = max(_JOB_LIMIT // ranks, _RANK_LIMIT)
        self.steps: list[str] = []
        self.stays: list[tuple[float, float]] = []
        self.sent: list[int] = []
        self.cut_off = False

    def add(self, step: str, stay: tuple[float, float], sent: int) -> None:
        self.cut_off = len(self.steps) == self.limit
        if not self.cut_off:
            self.steps.append(step)
            self.stays.append(stay)
            self.sent.append(sent)

    def lane(self, origin: float, ended: float) -> "Lane":
        """For a solve that began at the moment `origin`, and took so long."""
        moments = np.append(np.array(self.stays).ravel() - origin, ended)
        return Lane(self.steps, moments, np.array(self.sent, np.int64), self.cut_off)


class Lane(NamedTuple):
    """One rank's timeline, in seconds from the start of the solve."""

    steps: list[str]
    moments: Array  #: when each exchange was entered and left, and then when the rank ended
    sent: Array  #: bytes, in each exchange
    cut_off: bool


@dataclass(frozen=True)
class Trace:
    lanes: list[Lane]
    predicted: bool

    def chrome(self) -> dict[str, Any]:
        """A rank is a process with one thread, and each stretch is a complete event, in microseconds."""
        events = []
        for rank, lane in enumerate(self.lanes):
            place = {"pid": rank, "tid": rank}
            events.append({"name": "process_name", "ph": "M", **place, "args": {"name": f"rank {rank}"}})
            events.append({"name": "process_sort_index", "ph": "M", **place, "args": {"sort_index": rank}})
            ticks = np.rint(np.maximum.accumulate(np.append(0.0, lane.moments)) * 1e9)
            starts, lengths = (ticks[:-1] / 1e3).tolist(), (np.diff(ticks) / 1e3).tolist()
            for (name, kind, extra), start, length in zip(_stretches(lane), starts, lengths, strict=True):
                events.append({"name": name, "cat": kind, "ph": "X", "ts": start, "dur": length, **place, **extra})
        cut_off = any(lane.cut_off for lane in self.lanes)
        about = {"ranks": len(self.lanes), "predicted": self.predicted, "cut_off": cut_off}
        return {"traceEvents": events, "displayTimeUnit": "ms", "otherData": about}


def _stretches(lane: Lane) -> list[tuple[str, str, dict[str, Any]]]:
    stretches: list[tuple[str, str, dict[str, Any]]] = []
    for step, sent in zip(lane.steps, lane.sent.tolist(), strict=True):
        stretches += [(COMPUTING, "compute", {}), (step, "exchange", {"args": {"bytes_sent": sent}})]
    return [*stretches, (NOT_TRACED, "unknown", {}) if lane.cut_off else (COMPUTING, "compute", {})]
