"""The ranks of a job, and the collectives between them. Every MPI data transfer is here, and is counted."""

import os
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from spca_mpi.comm.ledger import Ledger, mutual_join, mutual_sum, rooted
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError

#: MPI libraries count elements in a C int. Longer broadcasts and sums go in pieces.
MAX_COUNT = 2**31 - 1
_SPIN_SECONDS = 2e-4
_NAP_SECONDS = 5e-5


class Group:
    """A communicator with a ledger; ``Group(None)`` is one process without MPI.

    Every method is collective, and takes the name of the step that it is booked under. Rank 0 is the root.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.is_root = self.rank == 0
        self.ledger = Ledger()
        #: With more ranks than cores, a waiting rank must sleep, or it takes a working rank's core.
        self.crowded = False
        if self.size > 1:
            from mpi4py import MPI

            self._in_place = MPI.IN_PLACE

    def broadcast(self, step: str, buffer: Array) -> Array:
        """Overwrite `buffer` with the root's."""
        if self.size > 1:
            seconds = sum(self._call("Bcast", piece) for piece in _pieces(buffer))
            self._book(step, [buffer.nbytes] * self.size, seconds, outward=True)
        return buffer

    def reduce(self, step: str, buffer: Array) -> Array:
        """Add the other ranks' buffers to the root's."""
        if self.size > 1:
            seconds = sum(
                self._call("Reduce", *((self._in_place, piece) if self.is_root else (piece, None)))
                for piece in _pieces(buffer)
            )
            self._book(step, [buffer.nbytes] * self.size, seconds, outward=False)
        return buffer

    def allreduce(self, step: str, buffer: Array) -> Array:
        """Overwrite `buffer` with the sum over all ranks."""
        if self.size > 1:
            seconds = sum(self._call("Allreduce", self._in_place, piece) for piece in _pieces(buffer))
            self.ledger.record(step, mutual_sum(self.rank, self.size, buffer.nbytes), seconds)
        return buffer

    def gather(self, step: str, part: Array, counts: Sequence[int]) -> Array:
        """The parts joined along axis 0 on the root; an empty array elsewhere. Only the root reads `counts`."""
        if self.size == 1:
            return part
        part = np.ascontiguousarray(part)
        whole = np.empty((sum(counts) if self.is_root else 0, *part.shape[1:]), part.dtype)
        layout = _layout(whole, counts) if self.is_root else None
        sizes = [n * whole.itemsize for n in layout[1]] if layout else {self.rank: part.nbytes}
        self._book(step, sizes, self._call("Gatherv", part, layout), outward=False)
        return whole

    def scatter(self, step: str, whole: Array, counts: Sequence[int]) -> Array:
        """This rank's part of the root's array. Elsewhere `whole` only lends its type and trailing shape."""
        if self.size == 1:
            return whole
        part = np.empty((counts[self.rank], *whole.shape[1:]), whole.dtype)
        layout = _layout(np.ascontiguousarray(whole), counts) if self.is_root else None
        sizes = [n * whole.itemsize for n in layout[1]] if layout else {self.rank: part.nbytes}
        self._book(step, sizes, self._call("Scatterv", layout, part), outward=True)
        return part

    def allgather(self, step: str, part: Array, counts: Sequence[int]) -> Array:
        """The parts joined along axis 0, on every rank."""
        if self.size == 1:
            return part
        whole = np.empty((sum(counts), *part.shape[1:]), part.dtype)
        layout = _layout(whole, counts)
        seconds = self._call("Allgatherv", np.ascontiguousarray(part), layout)
        before = sum(layout[1][: self.rank]) * whole.itemsize
        self.ledger.record(step, mutual_join(self.rank, self.size, before, part.nbytes, whole.nbytes), seconds)
        return whole

    def table(self, step: str, row: Array) -> Array:
        """One row from each rank, on every rank."""
        return self.allgather(step, row[None], [1] * self.size)

    def share(self, value: Any, step: str = "setup") -> list[Any]:
        """A small Python object from each rank, on every rank."""
        if self.size == 1:
            return [value]
        mine = np.frombuffer(pickle.dumps(value), np.uint8)
        sizes = self.table(step, np.array(mine.size))
        parts = np.split(self.allgather(step, mine, sizes.tolist()), np.cumsum(sizes)[:-1])
        return [pickle.loads(part.tobytes()) for part in parts]

    def announce(self, array: Array | None, step: str = "setup") -> Array:
        """The root's array, whose shape and type the others need not know."""
        shape, dtype = self.share(None if array is None else (array.shape, array.dtype.str), step)[0]
        return self.broadcast(step, np.array(array, order="C") if self.is_root else np.empty(shape, dtype))

    def agree(self, code: int) -> int:
        """The root's decision."""
        return code if self.size == 1 else int(self.broadcast("control", np.array([code], np.int64))[0])

    def traffic(self) -> dict[str, int]:
        """On the root, the bytes that the job has sent since its set-up. Not collective."""
        return {"bytes": self.ledger.job_bytes, "pairwise_bytes": self.ledger.job_pairwise_bytes}

    @contextmanager
    def together(self, options: dict[str, Any] | None = None) -> Iterator[None]:
        """Run a block without collectives; if any rank finds bad input there, every rank raises its error.

        The ranks also check that their `options` are equal.
        """
        problem = None
        try:
            yield
        except InputError as error:
            if self.size == 1:
                raise
            problem = str(error)
        except MemoryError as error:
            problem = f"out of memory: {error}"
        shown = {name: _shown(value) for name, value in (options or {}).items()} if self.size > 1 else {}
        reports = self.share((problem, shown))
        for message, _ in reports:
            if message is not None:
                raise InputError(message)
        first = reports[0][1]
        for rank, (_, theirs) in enumerate(reports):
            for name in first if theirs != first else ():
                if theirs.get(name) != first[name]:
                    raise InputError(
                        f"options differ between ranks: {name} is {first[name]} on rank 0 "
                        f"and {theirs.get(name)} on rank {rank}"
                    )

    def _call(self, name: str, *buffers: Any) -> float:
        started = time.perf_counter()
        if not self.crowded:
            getattr(self.comm, name)(*buffers)
        else:
            request = getattr(self.comm, "I" + name.lower())(*buffers)
            while not request.Test():
                if time.perf_counter() - started < _SPIN_SECONDS:
                    os.sched_yield()
                else:
                    time.sleep(_NAP_SECONDS)
        return time.perf_counter() - started

    def _book(self, step: str, sizes: list[int] | dict[int, int], seconds: float, outward: bool) -> None:
        """Book a rooted exchange, in which ``sizes[p]`` bytes pass between the root and rank p."""
        mine = [sizes[rank] for rank in (range(1, self.size) if self.is_root else [self.rank])]
        self.ledger.record(step, rooted(len(mine) - mine.count(0), sum(mine), outward == self.is_root), seconds)


def _pieces(buffer: Array) -> list[Array]:
    if buffer.size <= MAX_COUNT:
        return [buffer]
    flat = buffer.ravel(order="K")
    return [flat[start : start + MAX_COUNT] for start in range(0, flat.size, MAX_COUNT)]


def _layout(whole: Array, counts: Sequence[int]) -> list[Any]:
    if whole.size > MAX_COUNT:  # solvers refuse such problems at set-up
        raise OverflowError(f"a message of {whole.size} elements is past MPI's limit of {MAX_COUNT}")
    width = int(np.prod(whole.shape[1:])) if whole.ndim > 1 else 1
    return [whole, [n * width for n in counts]]


def _shown(value: Any) -> str:
    """An option as text, equal for equal numbers of different types."""
    if isinstance(value, int | float | np.number | np.bool_):
        return repr(float(value)).removesuffix(".0")
    return str(value.tolist() if isinstance(value, np.ndarray) else value)
