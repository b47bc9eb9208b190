"""The ranks of a job, and the collectives between them. Every data transfer is here, and is counted.

Rank 0 is the root. It alone may handle something from each rank; what any other rank sends, receives or keeps
does not grow with the number of ranks. The exception is `exchange`, which serves to load files.
"""

import math
import pickle
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.ledger import Ledger, Traffic, from_root, mutual_join, mutual_sum, same_for_all, to_root
from spca_mpi.comm.meter import Meter
from spca_mpi.comm.transport import MpiTransport, Operation, Stay, Transport
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Tally


class Span(NamedTuple):
    """The range of a number over the ranks that gave one."""

    low: float
    high: float

    @property
    def given(self) -> bool:
        return self.low <= self.high

    @property
    def varies(self) -> bool:
        return self.low < self.high


class Group:
    """A communicator with a ledger; ``Group(None)`` is one process without MPI.

    Every method is collective, and takes the name of the step that it is booked under. `counts` are the ranks'
    lengths along axis 0, and only the root reads them unless a method says otherwise.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        carrier = getattr(comm, "transport", comm)  # an emulated or a counted communicator brings its own
        self.transport = carrier if isinstance(carrier, Transport) else MpiTransport(comm)
        self.rank, self.size = self.transport.rank, self.transport.size
        self.is_root = self.rank == 0
        self.ledger = Ledger()
        self.meter: Meter | None = getattr(comm, "meter", None)  #: of the `measure` block that `comm` is from

    def broadcast(self, step: str, buffer: Array, source: int = 0) -> Array:
        """Overwrite `buffer` with the root's, or with that of the rank `source`."""
        if self.size > 1:
            stay = self.transport.broadcast(buffer, source)
            self._book(step, self._one_to_all(buffer.nbytes, source, outward=True), stay)
        return buffer

    def reduce(self, step: str, buffer: Array, operation: Operation = "sum") -> Array:
        """Combine the other ranks' buffers with the root's, there."""
        if self.size > 1:
            stay = self.transport.reduce(buffer, operation)
            self._book(step, self._one_to_all(buffer.nbytes, 0, outward=False), stay)
        return buffer

    def allreduce(self, step: str, buffer: Array, operation: Operation = "sum") -> Array:
        """Overwrite `buffer` with the sum, or the maximum, over all ranks."""
        if self.size > 1:
            stay = self.transport.allreduce(buffer, operation)
            self._book(step, mutual_sum(self.rank, self.size, buffer.nbytes), stay)
        return buffer

    def gather(self, step: str, part: Array, counts: Array) -> Array:
        """The parts joined on the root; an empty array elsewhere."""
        if self.size == 1:
            return part
        part = np.ascontiguousarray(part)
        whole = np.empty((counts.sum() if self.is_root else 0, *part.shape[1:]), part.dtype)
        stay = self.transport.gather(part, whole, counts)
        self._book(step, self._in_blocks(whole, part, counts, outward=False), stay)
        return whole

    def scatter(self, step: str, whole: Array, counts: Array, length: int) -> Array:
        """This rank's `length` entries of the root's array. Elsewhere `whole` only lends its type and other axes."""
        if self.size == 1:
            return whole
        part = np.empty((length, *whole.shape[1:]), whole.dtype)
        stay = self.transport.scatter(np.ascontiguousarray(whole), counts, part)
        self._book(step, self._in_blocks(whole, part, counts, outward=True), stay)
        return part

    def allgather(self, step: str, part: Array, counts: Array) -> Array:
        """The parts joined, on every rank. Every rank reads `counts`."""
        if self.size == 1:
            return part
        whole = np.empty((counts.sum(), *part.shape[1:]), part.dtype)
        stay = self.transport.allgather(np.ascontiguousarray(part), whole, counts)
        before = whole[: counts[: self.rank].sum()].nbytes
        self._book(step, mutual_join(self.rank, self.size, before, part.nbytes, whole.nbytes), stay)
        return whole

    def table(self, step: str, row: Any) -> Array:
        """One number or row from each rank, on the root."""
        rows = np.asarray(row)[None]
        return self.gather(step, rows, self._one_each()) if self.size > 1 else rows

    def deal(self, step: str, table: Array) -> Array:
        """This rank's row of the root's table."""
        return self.scatter(step, table, self._one_each(), 1)[0]

    def collect(self, step: str, part: Array) -> Array:
        """`gather`, for parts whose lengths the root does not know."""
        return self.gather(step, part, self.table(step, len(part))) if self.size > 1 else part

    def tell(self, value: Any, step: str = "setup", source: int = 0) -> Any:
        """The root's Python object, or that of the rank `source`, on every rank."""
        if self.size == 1:
            return value
        payload = bytearray(pickle.dumps(value) if self.rank == source else b"")
        (length,) = self.broadcast(step, np.array([len(payload)]), source)
        if self.rank == source:
            self.broadcast(step, np.frombuffer(payload, np.uint8), source)
            return value
        return pickle.loads(self.broadcast(step, np.empty(length, np.uint8), source).data)

    def hear(self, value: Any, step: str = "setup") -> list[Any]:
        """A small Python object from each rank, on the root; an empty list elsewhere."""
        if self.size == 1:
            return [value]
        payload = np.frombuffer(pickle.dumps(value), np.uint8)
        lengths = self.table(step, len(payload))
        joined, ends = self.gather(step, payload, lengths), np.cumsum(lengths)
        return [pickle.loads(joined[start:end].data) for start, end in zip(ends - lengths, ends, strict=True)]

    def exchange(self, parcels: dict[int, Any]) -> list[Any]:
        """Send a Python object to each of some ranks, and return those that came."""
        own = [parcels[self.rank]] if self.rank in parcels else []
        if self.size == 1:
            return own
        payloads = {rank: pickle.dumps(parcels[rank]) for rank in sorted(parcels) if rank != self.rank}
        lengths, expected, ones = np.zeros(self.size, np.int64), np.empty(self.size, np.int64), np.ones(self.size, int)
        lengths[list(payloads)] = [len(payload) for payload in payloads.values()]
        entered, _ = self.transport.alltoall(lengths, ones, expected, ones)
        sent, received = np.frombuffer(b"".join(payloads.values()), np.uint8), np.empty(expected.sum(), np.uint8)
        _, left = self.transport.alltoall(sent, lengths, received, expected)
        self._book("setup", Traffic(len(payloads), len(sent), len(received), len(sent), 0, 0), (entered, left))
        ends = np.cumsum(expected)
        spans = (slice(ends[rank] - expected[rank], ends[rank]) for rank in expected.nonzero()[0])
        return own + [pickle.loads(received[span].data) for span in spans]

    def sum_before(self, step: str, row: Any) -> tuple[Array, Array]:
        """The sums of a row of integers over the lower ranks, and over all."""
        rows = self.table(step, np.array(row, np.int64))
        sums = np.stack((rows.cumsum(axis=0) - rows, np.broadcast_to(rows.sum(axis=0), rows.shape)), axis=1)
        before, total = self.deal(step, sums)
        return before, total

    def announce(self, array: Array | None, step: str = "setup") -> Array:
        """The root's array, whose shape and type the others need not know."""
        shape, dtype = self.tell(None if array is None else (array.shape, array.dtype.str), step)
        return self.broadcast(step, np.array(array, order="C") if self.is_root else np.empty(shape, dtype))

    def agree(self, code: int) -> int:
        """The root's decision."""
        return code if self.size == 1 else int(self.broadcast("control", np.array([code], np.int64))[0])

    def spans(self, *values: float | None, step: str = "setup") -> list[Span]:
        """The range of each value over the ranks, in one exchange. A rank passes None to take no part in one."""
        if self.size == 1:
            return [Span(math.inf, -math.inf) if value is None else Span(value, value) for value in values]
        ends = [(-math.inf, -math.inf) if value is None else (-value, value) for value in values]
        return [Span(-low, high) for low, high in self.allreduce(step, np.array(ends, float), "max").tolist()]

    def traffic(self) -> dict[str, int]:
        """On the root, the job's bytes and rounds since its set-up. Not collective."""
        ledger = self.ledger
        return {"bytes": ledger.job_bytes, "pairwise_bytes": ledger.job_pairwise_bytes, "rounds": ledger.rounds}

    def own_traffic(self) -> Tally | None:
        """This rank's tally so far, if the user's own code is metered. Not collective."""
        ledger = self.ledger
        return Tally(ledger.own_bytes, ledger.own_pairwise_bytes, ledger.calls()) if ledger.is_metered else None

    @contextmanager
    def together(self, options: dict[str, Any] | None = None) -> Iterator[None]:
        """Run a block without collectives; if any rank finds bad input there, every rank raises its error.

        The ranks also check that their `options` are equal. They compare a flag and a checksum, and exchange
        details only if something is wrong.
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
        if self.size == 1 and problem is None:
            return
        shown = {name: _shown(value) for name, value in (options or {}).items()}
        checksum = zlib.crc32(ascii(sorted(shown.items())).encode()) if shown else 0
        failed, checksums = self.spans(None if problem is None else self.rank, checksum)
        if failed.given:
            raise InputError(self.tell(problem, source=int(failed.low)))
        if checksums.varies:
            self._refuse_differences(shown)

    def require_same(self, options: dict[str, Any]) -> None:
        with self.together(options):
            pass

    def _refuse_differences(self, shown: dict[str, str]) -> None:
        first = self.tell(shown)
        with self.together():
            for name in first | shown:
                if shown.get(name, "None") != first.get(name, "None"):
                    raise InputError(
                        f"options differ between ranks: {name} is {first.get(name)} on rank 0 "
                        f"and {shown.get(name)} on rank {self.rank}"
                    )

    def _one_each(self) -> Array:
        return np.ones(self.size if self.is_root else 0, np.int64)

    def _one_to_all(self, size: int, centre: int, outward: bool) -> Traffic:
        """`size` bytes pass between the rank `centre` and each of the others."""
        return same_for_all(from_root if outward else to_root, self.rank == centre, self.size, size)

    def _in_blocks(self, whole: Array, part: Array, counts: Array, outward: bool) -> Traffic:
        """Each rank's part passes between it and the root."""
        direction = from_root if outward else to_root
        if self.is_root:
            return direction(True, int(np.count_nonzero(counts[1:])), whole.nbytes - part.nbytes)
        return direction(False, int(part.nbytes > 0), part.nbytes)

    def _book(self, step: str, traffic: Traffic, stay: Stay) -> None:
        self.ledger.record(step, traffic, stay)
        if self.meter:
            self.meter.count(step, traffic, stay, booked_in=self.ledger)


def _shown(value: Any) -> str:
    """An option as text, equal for equal numbers of different types."""
    if isinstance(value, int | float | np.number | np.bool_):
        return repr(float(value)).removesuffix(".0")
    return str(value.tolist() if isinstance(value, np.ndarray) else value)
