"""`measure`: the ledger, the trace and the history for a loop of the user's own."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from spca_mpi.comm.counting.bypasses import watching_bypasses
from spca_mpi.comm.counting.communicator import counted
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job
from spca_mpi.comm.meter import Meter
from spca_mpi.comm.patching import requests_of_any_kind
from spca_mpi.comm.placement import place
from spca_mpi.comm.startup import started
from spca_mpi.comm.timeline import COMPUTING, NOT_TRACED, Timeline
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import TRAFFIC, Assessment, Limits, Stop
from spca_mpi.core.result import Result
from spca_mpi.core.streaming import count_own_code

#: A rank that has failed waits so many seconds for the others to leave the block too, and then ends the job.
_PATIENCE, _NAP = 3.0, 2e-4
_HISTORY_COLUMNS = ("iteration", "seconds", "step", *TRAFFIC)


class FailedElsewhere(InputError):
    """Another rank has raised an exception."""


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
        self._name, self._plain = name, getattr(comm, "plain", comm)
        self._result: Result | None = None
        self._ending = self._plain.Dup()  # so that a rank's leaving cannot be taken for one of the user's calls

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

    @property
    def _is_emulated(self) -> bool:
        return self._job.group.transport.is_emulated

    def _all_leave(self, status: int, has_error: bool) -> int | None:
        """Wait until every rank has left the block. Returns the last that `has_error`, if any has.

        A real rank whose `status` is not 0 ends the job with it, unless the others follow soon.
        """
        group, entered = self._job.group, time.perf_counter()
        if self._is_emulated:  # an exception ends all such ranks, and a deadlock is seen
            count_own_code()
            group.ledger.record("control", None, self._ending.transport.finish())
            return None
        failures = np.array([group.rank if has_error else -1], np.int64)
        request = self._ending.Iallreduce(started().IN_PLACE, failures, started().MAX)
        while not request.Test():
            if status and time.perf_counter() - entered > _PATIENCE:
                group.transport.abort(status)
            time.sleep(_NAP)
        group.ledger.record("control", None, (entered, time.perf_counter()))
        self._ending.Free()
        return int(failures[0]) if failures[0] >= 0 else None

    def _report(self) -> None:
        monitor, x = self._monitor, np.empty(0) if self.x is None else np.array(self.x)
        monitor.stop = Stop.FINISHED
        monitor.latest.measures = {}  # they could hide the result's own keys
        if self._job.group.is_root and not monitor.history:
            monitor.history = {name: [] for name in ("iteration", "seconds", "objective", "error", *TRAFFIC)}
        self._result = self._job.report("measured", self._name, monitor, x, x)
        if Group(self._job.group.transport).agree(bool(self.converged)):  # only now, since it is no part of the run
            self._result.converged, self._result.stop_reason = True, "converged"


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
    with measuring(Run(comm, name, trace)) as run:
        yield run


@contextmanager
def measuring(run: Run, exit_status: Callable[[], int] = int) -> Iterator[Run]:
    """The block of a run. `exit_status` gives that of a script, once it has ended."""
    with ExitStack() as patches:
        if not run._is_emulated:  # such ranks share the module, and their blocks overlap
            patches.enter_context(requests_of_any_kind())
            patches.enter_context(watching_bypasses())
        try:
            yield run
        except BaseException:
            if not run._is_emulated:
                run._all_leave(1, has_error=True)
            raise
    if (failed := run._all_leave(exit_status(), has_error=False)) is not None:
        raise FailedElsewhere(f"rank {failed} has left the measured block with an error")
    run._report()


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(np.asarray(value, float).item())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one real number; got {value!r}") from None
