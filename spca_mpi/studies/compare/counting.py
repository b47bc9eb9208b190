"""What the instruments for a user's own code cost: counting a call, and emulating a large sum."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spca_mpi.comm.counting.measuring import measure
from spca_mpi.comm.emulation.entry import emulate
from spca_mpi.comm.startup import started
from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.timing import median_seconds
from spca_mpi.studies.tables import Row

_CALLS_TIMED, _SUMMED = 2000, 10_000


def rows(selection: Selection) -> Iterator[Row]:
    """The calls are made on one real rank, where MPI itself takes the least time."""
    MPI, own, other = started(), np.ones(10), np.ones(10)
    calls: dict[str, Callable[[Any], Any]] = {
        "Allreduce": lambda comm: comm.Allreduce(own, other),
        "Iallreduce and Wait": lambda comm: comm.Iallreduce(own, other).Wait(),
        "Allgatherv": lambda comm: comm.Allgatherv(own, [other, [10], MPI.DOUBLE]),
        "Sendrecv": lambda comm: comm.Sendrecv(own, 0, recvbuf=other),
        "bcast of an array": lambda comm: comm.bcast(own),
    }
    for name, call in calls.items():
        plain = _microseconds(call, MPI.COMM_SELF, selection.repeats)
        with measure(MPI.COMM_SELF) as run:
            counted = _microseconds(call, run.comm, selection.repeats)
        yield {"case": name, "plain µs": plain, "added µs": counted - plain}
    for ranks in selection.ranks:
        yield {"case": f"a sum of {_SUMMED:,} on {ranks:,} emulated ranks", "seconds": _sum(ranks, selection.repeats)}


def _microseconds(call: Callable[[Any], Any], comm: Any, repeats: int) -> float:
    return 1e6 * median_seconds(lambda: [call(comm) for _ in range(_CALLS_TIMED)], repeats) / _CALLS_TIMED


def _sum(ranks: int, repeats: int) -> float:
    """The whole emulation, with each rank's making of its arrays."""
    return median_seconds(
        lambda: emulate(ranks, lambda comm: comm.Allreduce(np.ones(_SUMMED), np.empty(_SUMMED))), repeats
    )
