"""Every rank's time, memory and traffic at the end of a solve, as one table of fixed-size rows.

The rows are gathered on rank 0. The other ranks get them compressed, and nobody makes Python objects of them until
a result's ``per_rank`` is read.
"""

import zlib
from dataclasses import astuple, dataclass, fields
from functools import cache
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.ledger import Entry
from spca_mpi.core.checks import Array

_ENTRY = [(field.name, np.float32 if field.type is float else np.int64) for field in fields(Entry)]
_FIGURES = [
    ("host", "S64"),
    ("threads", np.int64),
    ("owned", np.int64),
    ("compute_seconds", np.float64),
    ("wait_seconds", np.float64),
    ("peak_memory_bytes", np.int64),
]
_OVERHEADS = ("setup", "control")


@cache
def _row_type(steps: int) -> np.dtype:
    return np.dtype([*_FIGURES, ("signaling", _ENTRY, (steps,))])


@dataclass(frozen=True)
class Accounts:
    """A row for each rank, with a ledger entry for each of `steps`. Every rank has the same ones."""

    steps: list[str]
    rows: Array

    @classmethod
    def gather(cls, group: Group, entries: dict[str, Entry], **figures: Any) -> "Accounts":
        """The table on rank 0, and one without rows elsewhere. Collective."""
        steps = list(entries)
        row = np.zeros(1, _row_type(len(steps)))
        for name, value in figures.items():
            row[name] = value
        if entries:
            row["signaling"] = [astuple(entry) for entry in entries.values()]
        if group.size == 1:
            return cls(steps, row)
        return cls(steps, group.table("result", row.view(np.uint8)).reshape(-1).view(row.dtype))

    def totals(self, first: tuple[str, ...]) -> dict[str, dict[str, int]]:
        """The job's signaling: the steps `first`, then the rest, then the overheads."""
        names = [*first, *(step for step in self.steps if step not in first + _OVERHEADS), *_OVERHEADS]
        totals = {step: {"calls": 0, "messages": 0, "bytes": 0, "pairwise_bytes": 0} for step in names}
        for step, entries in zip(self.steps, self.rows["signaling"].T, strict=True):
            totals[step] = {name: int(entries[name].sum()) for name in totals[step]}
            totals[step]["calls"] = int(entries["calls"].max())
        return totals

    def per_rank(self) -> list[dict[str, Any]]:
        """The form that a result has them in."""
        figures, entry_names = [name for name, _ in _FIGURES], [name for name, _ in _ENTRY]
        accounts = []
        for rank, row in enumerate(self.rows):
            account = {"rank": rank, **{name: row[name].item() for name in figures}}
            account["host"] = account["host"].decode(errors="replace")
            entries = (dict(zip(entry_names, entry, strict=True)) for entry in row["signaling"].tolist())
            accounts.append({**account, "signaling": dict(zip(self.steps, entries, strict=True))})
        return accounts

    def packed(self) -> "PackedAccounts":
        by_byte = self.rows.view(np.uint8).reshape(len(self.rows), -1).T  # ranks are alike, so these rows are dull
        return PackedAccounts(self.steps, zlib.compress(by_byte.tobytes(), level=1))


@dataclass(frozen=True)
class PackedAccounts:
    """`Accounts` in a few dozen bytes a rank."""

    steps: list[str]
    payload: bytes

    def per_rank(self) -> list[dict[str, Any]]:
        row_type = _row_type(len(self.steps))
        by_byte = np.frombuffer(zlib.decompress(self.payload), np.uint8).reshape(row_type.itemsize, -1)
        return Accounts(self.steps, by_byte.T.flatten().view(row_type)).per_rank()
