"""LASSO under MPI: passes an iteration, rounds and bytes, speed-up over one core, and pylops-mpi's FISTA.

A pass is one Aᵀr by NumPy or SciPy, on the job's ranks at once. Every rank builds the whole problem, to check
the answers and for the run on one core.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import spca_mpi
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import collective
from spca_mpi.comm.partition import share_of
from spca_mpi.core.checks import Array
from spca_mpi.runtime.threads import blas_threads, thread_limit
from spca_mpi.studies.compare.cases import Selection, lasso_error
from spca_mpi.studies.compare.timing import Timing, installed
from spca_mpi.studies.tables import Row

_PASSES = 20


def rows(selection: Selection, group: Group) -> Iterator[Row]:
    with collective(group.comm) as job:
        job.place(1, "colocated", "colocated")
        crowded, threads = job.group.transport.crowded, job.team.size
    group.transport.crowded = True  # ranks that wait here, between the timed calls, must leave the cores alone
    for name, A, b, mu, stop in selection.problems():
        yield from _Race(selection, group, A, b, mu, stop, crowded, threads).rows(name)


class _Race:
    def __init__(
        self, selection: Selection, group: Group, A: Any, b: Array, mu: float, stop: str, crowded: bool, threads: int
    ) -> None:
        self.selection, self.group, self.A, self.b, self.mu, self.stop = selection, group, A, b, mu, stop
        self.threads = threads
        #: A rank too many for the cores makes a central one, as in 1 + 2 ranks on 2 cores.
        self.topology = "central" if crowded else "colocated"
        weights = A.indptr if scipy.sparse.issparse(A) else None
        self.block = A[:, share_of(A.shape[1], group.rank, group.size, self.topology, weights)]

    def rows(self, name: str) -> Iterator[Row]:
        selection, group = self.selection, self.group
        options: dict[str, Any] = {"stop": self.stop, "tol": selection.tol, "max_time": selection.patience}
        with blas_threads(self.threads):
            peer = self._fista() if installed({"pylops-mpi": "pylops_mpi"}) and self.topology == "colocated" else None
        for method in selection.methods or ("stela", "working-set"):
            solve: Any = partial(spca_mpi.lasso, b=self.b, mu=self.mu, method=method, **options)
            together = partial(solve, self.block, comm=group.comm, topology=self.topology)
            result = together()
            with thread_limit(1), blas_threads(1):
                alone, pass_alone = self.seconds(
                    partial(self._on_root, solve, self.A), partial(self._on_root, self._passes, self.A)
                )
            with blas_threads(self.threads):
                seconds, passes = self.seconds(together, partial(self._passes, self.block))
            timing = Timing(seconds, self.good(result.x))
            row = {
                "case": name,
                "method": method,
                "topology": self.topology,
                "seconds": timing.cell(),
                "iterations": result.iterations,
                "passes an iteration": timing.seconds / max(result.iterations, 1) / (passes / _PASSES),
                "rounds": sum(
                    entry["calls"] for step, entry in result.signaling.items() if step not in ("setup", "result")
                ),
                "bytes": sum(entry["bytes"] for entry in result.signaling.values()),
                "speed-up": alone / timing.seconds if timing.reached else None,
                "speed-up of a pass": pass_alone / passes,
            }
            if peer:
                row |= {"pylops-mpi": peer.cell(), "ratio": peer.seconds / timing.seconds if timing.reached else None}
            yield row

    def seconds(self, *runs: Callable[[], Any]) -> list[float]:
        """Each run's median time on the slowest rank. The runs take turns, so that drift affects them alike."""
        samples: list[list[float]] = []
        while len(samples) < self.selection.repeats and np.sum(samples) < 15:
            samples.append([])
            for run in runs:
                self.group.agree(0)
                started = time.perf_counter()
                run()
                samples[-1].append(self.group.spans(time.perf_counter() - started)[0].high)
        return np.median(samples, axis=0).tolist()

    def _passes(self, A: Any) -> None:
        for _ in range(_PASSES):
            A.T @ self.b

    def _on_root(self, run: Callable[[Any], Any], A: Any) -> None:
        if self.group.is_root:
            run(A)

    def good(self, x: Any) -> bool:
        reached = self.group.is_root and lasso_error(self.A, self.b, x, self.mu, self.stop) <= self.selection.tol
        return bool(self.group.agree(reached))

    def _fista(self) -> Timing | None:
        """Its time for the iterations that it needs (checked every five, rounded down) and its stepsize estimate."""
        if scipy.sparse.issparse(self.A):
            return None
        import pylops
        import pylops_mpi
        from pylops_mpi.optimization.sparsity import fista

        def solve(iterations: int, callback: Any = None) -> None:
            operator = pylops_mpi.MPIHStack([pylops.MatrixMult(self.block)])
            y = pylops_mpi.DistributedArray(len(self.b), partition=pylops_mpi.Partition.BROADCAST)
            widths = [(width,) for width in self.group.tell(self.group.hear(self.block.shape[1]))]
            x0 = pylops_mpi.DistributedArray(self.A.shape[1], local_shapes=widths)
            y[:], x0[:] = self.b, 0.0
            with redirect_stdout(None):
                fista(operator, y, x0, niter=iterations, eps=2 * self.mu, tol=0.0, callback=callback)

        seen, deadline = 0, time.perf_counter() + 4 * self.selection.patience

        def watch(x: Any) -> None:
            nonlocal seen
            seen += 1
            if seen % 5 == 0 and ((done := self.good(x.asarray())) or self.group.agree(time.perf_counter() > deadline)):
                raise _Enough(done)

        reached = False
        try:
            solve(10**9, watch)
        except _Enough as enough:
            reached = enough.args[0]
        return Timing(self.seconds(partial(solve, seen - 4))[0], reached)


class _Enough(Exception):
    pass
