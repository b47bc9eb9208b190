"""One collective solve: its set-up among the ranks, its safety net, and its accounts."""

import os
import socket
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from spca_mpi.comm.group import MAX_COUNT, Group
from spca_mpi.comm.ledger import totals
from spca_mpi.comm.machine import node, peak_memory, share_cores
from spca_mpi.comm.wire import TOPOLOGIES, Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Callback, Limits, Monitor, Snapshot, Stop
from spca_mpi.core.result import Result
from spca_mpi.core.threads import Team, blas_threads, requested_threads, usable_cores


class Job:
    """The ranks of one solve. `place` says what each owns; `report` builds the result."""

    wire: Wire
    team: Team
    topology: str
    counts: list[int]
    mine: slice

    def __init__(self, group: Group, cleanup: ExitStack) -> None:
        self.group, self._cleanup = group, cleanup
        self.started = time.perf_counter()

    def place(self, owned: int, topology: str | None, default: str, *, threaded_blas: bool = False) -> None:
        """Learn how many columns or users each rank owns, and share each node's cores. Collective."""
        group = self.group
        ranks = group.share((owned, node(), sorted(usable_cores())))
        self.counts = [rank[0] for rank in ranks]
        start = sum(self.counts[: group.rank])
        self.mine = slice(start, start + owned)
        if sum(self.counts) > MAX_COUNT:
            raise InputError(f"{sum(self.counts)} columns or users are past MPI's limit of {MAX_COUNT}")

        root_works = group.size > 1 and self.counts[0] > 0
        if topology is None:
            topology = "colocated" if default == "central" and root_works else default
        self.topology = checks.choice("topology", topology, TOPOLOGIES)
        if topology == "central" and root_works:
            raise InputError("in the central topology rank 0 passes an empty block; or choose colocated")
        self.wire = Wire(group, self.counts, self.topology)

        threads, group.crowded = share_cores(ranks, group.rank)
        self.team = Team(requested_threads() or threads)
        self._cleanup.enter_context(blas_threads(self.team.size if threaded_blas else 1))

    def own_part(self, name: str, vector: Array | None) -> Array | None:
        """This rank's block of a vector that the user gave whole (on rank 0) or in blocks. Collective."""
        given = self.group.share(None if vector is None else (len(vector), vector.dtype.str))
        kinds = [entry[1] for entry in given if entry]
        if not kinds:
            return None
        lengths = [entry[0] if entry else 0 for entry in given]
        vector = (np.empty(0) if vector is None else vector).astype(np.result_type(*kinds))
        if lengths == self.counts:
            return vector
        if lengths[0] != sum(self.counts):
            raise InputError(f"{name} has {max(lengths)} entries, where {sum(self.counts)} are needed")
        return self.group.scatter("setup", vector, self.counts)

    def snapshot(self, resume: Snapshot | None) -> Snapshot | None:
        """Rank 0's snapshot, on every rank. Collective."""
        head = self.group.share(resume and (resume.iteration, list(resume.arrays)))[0]
        if head is None:
            return None
        arrays = {name: self.group.announce(resume.arrays.get(name) if resume else None) for name in head[1]}
        return Snapshot(head[0], arrays, resume.history if resume else {})

    def monitor(self, limits: Limits, callback: Callback | None, resume: Snapshot | None) -> Monitor:
        return Monitor(self.group, limits, self.started, callback, resume)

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
        seconds, waited = time.perf_counter() - self.started, group.ledger.seconds()
        account = {
            "rank": group.rank,
            "host": socket.gethostname(),
            "threads": self.team.size,
            "owned": self.counts[group.rank],
            "compute_seconds": seconds - waited,
            "wait_seconds": waited,
            "peak_memory_bytes": peak_memory(),
            "signaling": group.ledger.entries(),
        }
        figures = (monitor.latest, seconds, details or {}) if group.is_root else None
        shared = group.share((account, figures), "result")
        per_rank, (final, seconds, details) = [entry[0] for entry in shared], shared[0][1]
        details = {**final.measures, **details, "tol": monitor.limits.tol, "oversubscribed": group.crowded}
        if monitor.resume:
            details["resumed_from"] = monitor.resume.iteration
        return Result(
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
            seconds={"solve": seconds},
            signaling=totals([rank["signaling"] for rank in per_rank], steps),
            per_rank=per_rank,
            history=monitor.history,
            details=details,
            arrays=arrays or {},
        )


@contextmanager
def collective(comm: Any) -> Iterator[Job]:
    """A job on `comm`. Bad input raises on every rank; any other error on one rank aborts them all."""
    if comm is not None and not hasattr(comm, "Get_rank"):
        raise InputError(f"comm must be an mpi4py communicator or None; got {type(comm).__name__}")
    group = Group(comm)
    with abort_on_error(group), ExitStack() as cleanup:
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
            print(f"spca-mpi: rank {group.rank} failed, so the job ends", file=sys.stderr)
            traceback.print_exc()
            sys.stderr.flush()
            time.sleep(0.1)  # let the launcher pass the message on
            group.comm.Abort(1)
            os._exit(1)
        raise
