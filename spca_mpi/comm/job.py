"""One collective solve: its set-up among the ranks, its safety net, and its accounts."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from spca_mpi.comm.closing import Clock, close_books
from spca_mpi.comm.group import Group
from spca_mpi.comm.partition import Layout
from spca_mpi.comm.placement import Placement, place
from spca_mpi.comm.timeline import Timeline
from spca_mpi.comm.transport import MAX_COUNT, Transport
from spca_mpi.comm.wire import TOPOLOGIES, Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Callback, Limits, Monitor, Snapshot, Stop
from spca_mpi.core.result import Result
from spca_mpi.runtime.affinity import unpinned
from spca_mpi.runtime.threads import Team, blas_threads


class Job:
    """The ranks of one solve. `place` says what each owns; `report` builds the result."""

    wire: Wire
    team: Team
    topology: str
    layout: Layout
    notes: list[str]  #: what the user should hear of, on rank 0

    def __init__(self, group: Group, cleanup: ExitStack) -> None:
        self.group, self._cleanup = group, cleanup
        self._clock = Clock(group.transport)

    def place(self, owned: int, topology: str | None, default: str, *, threaded_blas: bool = False) -> None:
        """Learn where this rank's columns or users lie, and share each node's cores. Collective."""
        group = self.group
        self.layout, threads, group.transport.crowded, self.notes = place(group, owned)
        if self.layout.total > MAX_COUNT:
            raise InputError(f"{self.layout.total} columns or users are past MPI's limit of {MAX_COUNT}")

        root_works = group.size > 1 and self.layout.at_root > 0
        if topology is None:
            topology = "colocated" if default == "central" and root_works else default
        self.topology = checks.choice("topology", topology, TOPOLOGIES)
        if topology == "central" and root_works:
            raise InputError("in the central topology rank 0 passes an empty block; or choose colocated")
        self.wire = Wire(group, self.layout, self.topology)

        self.team = Team(threads)
        self._cleanup.enter_context(unpinned())
        self._cleanup.enter_context(blas_threads(self.team.size if threaded_blas else 1))

    def watch(self, placement: Placement) -> None:
        """In place of `place`, for a user's own code, whose threads and topology are its own affair."""
        self.layout, threads, self.group.transport.crowded, _ = placement
        self.topology, self.team, self.notes = "own", Team(threads), []

    def gather(self, step: str, part: Array) -> Array:
        """An array with an entry for each column or user, whole on rank 0. Collective."""
        return self.group.gather(step, part, self.layout.counts)

    def own_part(self, name: str, vector: Array | None, row: tuple[int, ...] = ()) -> Array | None:
        """This rank's block of a vector that the user gave whole (on rank 0) or in blocks. Collective.

        `row` is the shape of an entry.
        """
        if vector is None and self.group.size == 1:
            return None
        layout, length = self.layout, 0 if vector is None else len(vector)
        is_complex, lengths, misfits, at_root = self.group.spans(
            None if vector is None else vector.dtype.kind == "c",
            length,
            length != layout.owned,
            length if self.group.is_root else None,
        )
        if not is_complex.given:
            return None
        vector = (np.empty((0, *row)) if vector is None else vector).astype(complex if is_complex.high else float)
        if not misfits.high:
            return vector
        if at_root.high != layout.total:
            raise InputError(f"{name} has {int(lengths.high)} entries, where {layout.total} are needed")
        return self.group.scatter("setup", vector, layout.counts, layout.owned)

    def snapshot(self, resume: Snapshot | None, spread: Collection[str] = ("x",)) -> Snapshot | None:
        """Rank 0's snapshot, on every rank; but of the arrays `spread` only this rank's block. Collective."""
        group, layout = self.group, self.layout
        head = group.tell(resume and (resume.iteration, {name: np.shape(one) for name, one in resume.arrays.items()}))
        if head is None:
            return None
        iteration, shapes = head
        for name in spread:
            if shapes.get(name, ())[:1] != (layout.total,):
                raise InputError(f"the snapshot belongs to another problem: it lacks {name} of length {layout.total}")
        stored = resume.arrays if resume and group.is_root else {}
        arrays = {name: group.announce(stored.get(name)) for name in shapes if name not in spread}
        for name in spread:
            no_rows = group.announce(stored[name][:0] if group.is_root else None)
            arrays[name] = group.scatter("setup", stored.get(name, no_rows), layout.counts, layout.owned).copy()
        return Snapshot(iteration, arrays, resume.history if resume else {})

    def monitor(self, limits: Limits, callback: Callback | None, resume: Snapshot | None) -> Monitor:
        return Monitor(self.group, limits, self._clock.started, self._clock.elapsed, callback, resume)

    def report(
        self,
        problem: str,
        method: str,
        monitor: Monitor,
        x: Any,
        x_local: Any,
        steps: tuple[str, ...] = (),
        details: dict[str, Any] | None = None,
        arrays: dict[str, Array] | None = None,
    ) -> Result:
        """Close the accounts and give every rank the root's figures. Collective."""
        group = self.group
        accounts, seconds, trace, own = close_books(group, self._clock, monitor, self.team.size, self.layout.owned)
        figures = None
        if group.is_root:
            shared = accounts.packed() if group.size > 1 and group.transport.accounts_for_all else None
            details = dict(details or {})
            notes = [*self.notes, *details.get("notes", ()), *own.pop("notes", ())]
            details |= own
            if notes:
                details["notes"] = notes
            figures = (monitor.latest, seconds, details, accounts.totals(steps), shared)
        final, seconds, details, signaling, shared = Group(group.transport).tell(figures)
        details = {**final.measures, **details, "tol": monitor.limits.tol, "oversubscribed": group.transport.crowded}
        details["emulated"] = group.transport.is_emulated
        if monitor.resume:
            details["resumed_from"] = monitor.resume.iteration
        result = Result(
            problem=problem,
            method=method,
            topology=self.topology,
            ranks=group.size,
            x=x if group.is_root else None,
            x_local=x_local,
            converged=monitor.stop == Stop.CONVERGED,
            stop_reason=monitor.stop.name.lower(),
            iterations=monitor.iteration,
            objective=final.objective,
            gap=details.pop("gap", final.error),
            seconds=seconds,
            signaling=signaling,
            per_rank=[],
            history=monitor.history,
            details=details,
            arrays=arrays or {},
        )
        result._defer("per_rank", (shared or accounts).per_rank)
        if trace:
            result._defer("trace", trace.chrome)
        return result


class Replica(Job):
    """The part of a job that every rank repeats on all `width` columns, as one process would. They stop together."""

    def __init__(self, job: Job, width: int) -> None:
        self._job, self.group, self.team, self.topology = job, Group(), job.team, job.topology
        self.layout = Layout(slice(0, width), width, width, np.array([width]))
        self.wire = Wire(self.group, self.layout, "decentralized")

    def snapshot(self, resume: Snapshot | None, spread: Collection[str] = ()) -> Snapshot | None:
        return self._job.snapshot(resume, spread=())

    def monitor(self, limits: Limits, callback: Callback | None, resume: Snapshot | None) -> Monitor:
        return self._job.monitor(limits, callback, resume)


def require_countable(height: int, rows: str, width: int, columns: str, cure: str) -> None:
    """Refuse a matrix with more entries than one gather can count. One process does so too, for the same verdict."""
    if int(height) * int(width) > MAX_COUNT:
        raise InputError(f"{height:,} {rows} times {width:,} {columns} are past MPI's limit of {MAX_COUNT:,}: {cure}")


def options_among(arguments: dict[str, Any], data: tuple[str, ...]) -> dict[str, Any]:
    """The options that every rank must pass alike, from the ``locals()`` at the top of a public function.

    `data` names the arguments that may differ from rank to rank.
    """
    own = {"comm", "callback", "resume", "tuning", *data}
    return {name: value for name, value in arguments.items() if name not in own} | arguments.get("tuning", {})


@contextmanager
def collective(comm: Any, trace: bool = False) -> Iterator[Job]:
    """A job on `comm`. Bad input raises on every rank; any other error on one rank aborts them all."""
    if comm is not None and not hasattr(comm, "Get_rank") and not isinstance(comm, Transport):
        raise InputError(f"comm must be an mpi4py communicator or None; got {type(comm).__name__}")
    group = Group(comm)
    group.ledger.timeline = Timeline(group.size) if trace else None
    with abort_on_error(group), ExitStack() as cleanup:
        if group.meter:  # what the user's functions send is then booked with the solve too
            cleanup.enter_context(group.meter.also_booking_in(group.ledger))
        yield Job(group, cleanup)


@contextmanager
def abort_on_error(group: Group) -> Iterator[None]:
    """End the whole job on an unexpected error, since the other ranks would wait for ever."""
    try:
        yield
    except InputError:
        raise
    except BaseException:
        if group.size > 1:
            group.transport.abort()
        raise
