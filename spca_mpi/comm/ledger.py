"""The signaling ledger: what each rank handed to MPI, by step.

A message is one non-empty payload from one sender to one receiver. A broadcast to P ranks is P messages,
and a sum among R ranks without a centre is R(R − 1), whatever route the MPI library picks.
"""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(slots=True)
class Entry:
    """One rank's part in one step."""

    calls: int = 0
    messages: int = 0  #: sent
    bytes: int = 0  #: sent
    bytes_received: int = 0
    seconds: float = 0.0  #: spent inside MPI


class Ledger:
    """One rank's entries."""

    def __init__(self) -> None:
        self.steps: dict[str, Entry] = defaultdict(Entry)
        self.job_bytes = 0  #: on rank 0, which sees every exchange: all ranks' bytes since set-up

    def record(self, step: str, messages: int, sent: int, received: int, job: int, seconds: float) -> None:
        entry = self.steps[step]
        entry.calls += 1
        entry.messages += messages
        entry.bytes += sent
        entry.bytes_received += received
        entry.seconds += seconds
        if step != "setup":
            self.job_bytes += job

    def seconds(self) -> float:
        return sum(entry.seconds for entry in self.steps.values())

    def entries(self) -> dict[str, dict[str, Any]]:
        return {step: asdict(entry) for step, entry in self.steps.items()}


def totals(ranks: list[dict[str, dict[str, Any]]], steps: tuple[str, ...]) -> dict[str, dict[str, int]]:
    """The job's signaling from every rank's entries: `steps` first, then the rest, then the overheads."""
    overheads = ("setup", "control")
    names = [*steps, *(step for step in ranks[0] if step not in steps + overheads), *overheads]
    return {
        step: {
            "calls": ranks[0].get(step, {}).get("calls", 0),
            "messages": sum(rank[step]["messages"] for rank in ranks if step in rank),
            "bytes": sum(rank[step]["bytes"] for rank in ranks if step in rank),
        }
        for step in names
    }
