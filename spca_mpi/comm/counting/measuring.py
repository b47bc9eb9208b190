"""`measure`: the ledger, the trace and the history for a loop of the user's own."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from spca_mpi.comm.counting.communicator import Counting, counted
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job
from spca_mpi.comm.meter import Meter
from spca_mpi.comm.patching import requests_of_any_kind, standing_in
from spca_mpi.comm.placement import place
from spca_mpi.comm.startup import started
from spca_mpi.comm.timeline import COMPUTING, NOT_TRACED, Timeline
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Assessment, Limits, Stop
from spca_mpi.core.result import Result

#: A rank that has failed waits so many seconds for the others to leave the block too, and then ends the job.
_PATIENCE, _NAP = 3.0, 2e-4
_HISTORY_COLUMNS = ("iteration", "seconds", "step", "bytes", "pairwise_bytes", "rounds")


class Run:
    """What a `measure` block works with.

    Attributes
    ----------
    comm
        The communicator to use in the block. It counts, and so do those that are made from it.
    x, converged
        Set them on rank 0, if the result is to have a solution, and to say that it has converged.
    result
        After the block.
    """

    def __init__(self, comm: Any, name: str, trace: bool) -> None:
        self.x: Any = None
        self.converged = False
        self._is_impatient = False  # whether this rank ends the job if the others do not leave the block soon
        self._name, self._plain = name, getattr(comm, "plain", comm)
        self._result: Result | None = None
        self._ending = None if hasattr(self._plain, "transport") else self._plain.Dup()

        group = Group(self._plain)
        placement = place(Group(group.transport), 0)
        group.ledger.timeline = Timeline(group.size) if trace else None
        self._meter = Meter(group.ledger, getattr(comm, "meter", None))
        self.comm = counted(self._plain, self._meter)
        self._job = Job(group, ExitStack())
        self._job.watch(placement)
        self._monitor = self._job.monitor(Limits(math.nan, 0), None, None)

    @property
    def result(self) -> Result:
        if self._result is None:
            raise InputError("a run has its result only after its block has ended without an error")
        return self._result

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Book the calls in a block under this name, not under their own. ``setup`` stays out of the history."""
        if not isinstance(name, str) or name in ("", COMPUTING, NOT_TRACED):
            raise InputError(f"a step needs a name, other than {COMPUTING!r} and {NOT_TRACED!r}; got {name!r}")
        outer, self._meter.step = self._meter.step, name
        try:
            yield
        finally:
            self._meter.step = outer

    def record(self, objective: float | None = None, error: float | None = None, **measures: float) -> None:
        """End an iteration. It exchanges nothing. Every rank calls it, and rank 0's numbers go into the history."""
        for name in measures:
            if name in _HISTORY_COLUMNS or not name.isidentifier():
                raise InputError(f"{name!r} cannot name a measure: it is taken, or is no identifier")
        numbers = {name: _number(name, value) for name, value in measures.items()}
        self._monitor.append(Assessment(_number("objective", objective), _number("error", error), numbers))

    def _all_leave(self, failed: bool) -> int | None:
        """Wait until every real rank has left the block. Returns the last that `failed`, if any did.

        Emulated ranks need none of this: an exception ends them all, and a deadlock is seen.
        """
        if self._ending is None:
            return None
        group, entered = self._job.group, time.perf_counter()
        failures = np.array([group.rank if failed else -1], np.int64)
        request = self._ending.Iallreduce(started().IN_PLACE, failures, started().MAX)
        while not request.Test():
            if (failed or self._is_impatient) and time.perf_counter() - entered > _PATIENCE:
                group.transport.abort()
            time.sleep(_NAP)
        group.ledger.record("control", None, (entered, time.perf_counter()))
        self._ending.Free()
        return int(failures[0]) if failures[0] >= 0 else None

    def _report(self) -> None:
        monitor, x = self._monitor, np.empty(0) if self.x is None else np.array(self.x)
        monitor.stop = Stop.CONVERGED if Group(self._job.group.transport).agree(bool(self.converged)) else Stop.FINISHED
        monitor.latest.measures = {}  # they could hide the result's own keys
        if self._job.group.is_root and not monitor.history:
            monitor.history = {
                name: [] for name in ("iteration", "seconds", "objective", "error", "bytes", "pairwise_bytes")
            }
        self._result = self._job.report("measured", self._name, monitor, x, x)


@contextmanager
def measure(comm: Any, name: str = "measured", trace: bool = False) -> Iterator[Run]:
    """Count and time what a block of your own code sends through ``run.comm``. Collective.

    Parameters
    ----------
    comm : mpi4py communicator
        Or an emulated one. None stands for this process alone.
    name
        The result's `method`.
    trace
        Keep every rank's timeline, as the result's `trace`.

    Yields
    ------
    Run
        With `comm`, `step` and `record` for the block, and afterwards the `result`.
    """
    comm = started().COMM_SELF if comm is None else comm
    if not hasattr(comm, "Get_rank") or not comm or comm.Is_inter():
        raise InputError(f"comm must be an mpi4py intracommunicator; got {type(comm).__name__}")
    if not isinstance(name, str):
        raise InputError(f"name must be text; got {name!r}")
    with Group(getattr(comm, "plain", comm)).together({"trace": bool(trace)}):
        pass
    run = Run(comm, name, trace)
    with ExitStack() as patches:
        if run._ending is not None:  # emulated ranks have them for as long as any runs
            patches.enter_context(requests_of_any_kind())
            for kind in ("Win", "File"):
                patches.enter_context(standing_in(kind, _naming_the_call, _opens_a_handle))
        try:
            yield run
        except BaseException:
            run._all_leave(failed=True)
            raise
    if (failed := run._all_leave(failed=False)) is not None:
        raise InputError(f"rank {failed} has left the measured block with an error")
    run._report()


def _opens_a_handle(name: str) -> bool:
    return name in ("Create", "Create_dynamic", "Allocate", "Allocate_shared", "Open")


def _naming_the_call(kind: type, name: str, *arguments: Any, **named: Any) -> Any:
    for argument in (*arguments, *named.values()):
        if isinstance(argument, Counting):
            argument.meter.cannot_count(f"{kind.__name__}.{name}")
    return getattr(kind, name)(*arguments, **named)


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(np.asarray(value, float).item())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one real number; got {value!r}") from None
