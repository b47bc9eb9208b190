"""mpi4py's collectives on buffers. Each function gives the `Meeting` for a rank's place and its arguments.

The data move when the last rank has arrived, straight from buffer to buffer.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.buffers import Message, is_in_place
from spca_mpi.comm.emulation.constants import SUM, entries, entries_of, name_of
from spca_mpi.comm.emulation.scheduler import Meeting
from spca_mpi.comm.emulation.transport import combine
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError


class Place(NamedTuple):
    rank: int
    size: int

    def is_root(self, root: int) -> bool:
        if not 0 <= root < self.size:
            raise InputError(f"the root is {root}, and the communicator has {self.size} ranks")
        return self.rank == root


class _Blocks(NamedTuple):
    """A buffer's bytes, with a block for each rank."""

    data: Array
    starts: Array
    sizes: Array

    @classmethod
    def of(cls, spec: Any, ranks: int, varies: bool, writable: bool = False) -> "_Blocks":
        message = Message.of(spec, varies)
        whole = entries_of(message, writable)
        if varies:
            counts, shifts = np.array(message.block_counts(ranks), np.int64), message.displacement
            starts = np.cumsum(counts) - counts if shifts is None else np.array(shifts, np.int64)
            starts = starts if starts.ndim else starts * np.arange(ranks)
        else:
            if message.count is None and (len(whole) - (message.displacement or 0)) % ranks:
                raise ValueError(f"message: cannot infer count, {len(whole)} entries are no multiple of {ranks} blocks")
            counts = np.full(ranks, message.block_count(ranks))
            starts = (message.displacement or 0) + counts * np.arange(ranks)
        if (counts < 0).any() or (starts + counts)[counts > 0].max(initial=0) > len(whole):
            raise ValueError(f"message: the counts and displacements do not fit a buffer of {len(whole)} entries")
        return cls(whole.view(np.uint8), starts * whole.itemsize, counts * whole.itemsize)

    def block(self, rank: int) -> Array:
        return self.data[self.starts[rank] : self.starts[rank] + self.sizes[rank]]

    def each(self) -> list[Array]:
        return [self.data[start:stop] for start, stop in zip(self.starts, self.starts + self.sizes, strict=True)]

    def fill(self, parts: list[Array], joined: Array, sizes: Array) -> None:
        """From `parts` of these `sizes`, which are `joined` too."""
        if np.array_equal(sizes, self.sizes) and np.array_equal(self.starts[1:], (self.starts + sizes)[:-1]):
            self.data[self.starts[0] : self.starts[0] + len(joined)] = joined
            return
        for block, part in zip(self.each(), parts, strict=True):
            _copy(block, part)


def barrier(place: Place) -> Meeting:
    return Meeting("allreduce", 0, len, None)


def broadcast(place: Place, buf: Any, root: int = 0) -> Meeting:
    def carry_out(buffers: list[Array]) -> None:
        for buffer in buffers[:root] + buffers[root + 1 :]:
            _copy(buffer, buffers[root])

    own = entries(buf, writable=not place.is_root(root))
    return Meeting("broadcast", own.nbytes, carry_out, own, (("root", root), ("bytes", own.nbytes)))


def reduce(place: Place, sendbuf: Any, recvbuf: Any, op: Any = SUM, root: int = 0) -> Meeting:
    def deliver(combined: Callable[..., Array], terms: list[Array], targets: list[Array]) -> None:
        _copy(targets[root], combine(combined, terms))

    meeting = _reduction("reduce", deliver, sendbuf, recvbuf if place.is_root(root) else None, op)
    return replace(meeting, terms=(("root", root), *meeting.terms))


def allreduce(place: Place, sendbuf: Any, recvbuf: Any, op: Any = SUM) -> Meeting:
    def deliver(combined: Callable[..., Array], terms: list[Array], targets: list[Array]) -> None:
        total = combine(combined, terms)
        for target in targets:
            _copy(target, total)

    return _reduction("allreduce", deliver, sendbuf, recvbuf, op)


def scan(place: Place, sendbuf: Any, recvbuf: Any, op: Any = SUM, *, inclusive: bool) -> Meeting:
    def deliver(combined: Callable[..., Array], terms: list[Array], targets: list[Array]) -> None:
        totals = list(accumulate(terms[1:], combined, initial=terms[0].copy()))
        for target, total in zip(targets if inclusive else targets[1:], totals, strict=False):
            _copy(target, total)

    return _reduction("allreduce", deliver, sendbuf, recvbuf, op)


def reduce_scatter(place: Place, sendbuf: Any, recvbuf: Any, recvcounts: Any = None, op: Any = SUM) -> Meeting:
    def deliver(combined: Callable[..., Array], terms: list[Array], targets: list[Array]) -> None:
        total, ends = combine(combined, terms).copy(), np.cumsum([len(target) for target in targets])
        if ends[-1] != len(total):
            raise InputError(f"the ranks receive {ends[-1]} entries in all, and each sends {len(total)}")
        for target, part in zip(targets, np.split(total, ends[:-1]), strict=True):
            _copy(target, part)

    share = None if recvcounts is None else recvcounts[place.rank]
    return _reduction("allgather", deliver, sendbuf, recvbuf, op, slice(share))


def reduce_scatter_block(place: Place, sendbuf: Any, recvbuf: Any, op: Any = SUM) -> Meeting:
    message = Message.of(recvbuf)
    share = message.block_count(place.size if is_in_place(sendbuf) else 1)
    if is_in_place(sendbuf):
        recvbuf = [message.data, share * place.size, message.datatype]
    return reduce_scatter(place, sendbuf, recvbuf, [share] * place.size, op)


def gather(place: Place, sendbuf: Any, recvbuf: Any, root: int = 0, *, varies: bool) -> Meeting:
    meeting = _gathering("gather", place, sendbuf, recvbuf, place.is_root(root), varies)
    return replace(meeting, terms=(("root", root), *meeting.terms))


def allgather(place: Place, sendbuf: Any, recvbuf: Any, *, varies: bool) -> Meeting:
    return _gathering("allgather", place, sendbuf, recvbuf, True, varies)


def scatter(place: Place, sendbuf: Any, recvbuf: Any, root: int = 0, *, varies: bool) -> Meeting:
    def carry_out(offers: list[tuple[Any, Array | None]]) -> None:
        for (_, target), part in zip(offers, offers[root][0].each(), strict=True):
            if target is not None:
                _copy(target, part)

    blocks = _Blocks.of(sendbuf, place.size, varies) if place.is_root(root) else None
    target = None if blocks and is_in_place(recvbuf) else entries(recvbuf, writable=True)
    size = int(blocks.sizes.sum() - blocks.sizes[root]) if blocks else 0
    return Meeting("scatter", size, carry_out, (blocks, target), (("root", root),))


def alltoall(place: Place, sendbuf: Any, recvbuf: Any, *, varies: bool) -> Meeting:
    def carry_out(offers: list[tuple[_Blocks, _Blocks]]) -> None:
        columns = zip(*(sent.each() for sent, _ in offers), strict=True)
        for (_, received), parts in zip(offers, columns, strict=True):
            received.fill(list(parts), np.concatenate(parts), np.array([len(part) for part in parts]))

    received = _Blocks.of(recvbuf, place.size, varies, writable=True)
    is_own = is_in_place(sendbuf)
    sent = received._replace(data=received.data.copy()) if is_own else _Blocks.of(sendbuf, place.size, varies)
    return Meeting("alltoall", int(sent.sizes.sum()), carry_out, (sent, received))


def _gathering(pattern: str, place: Place, sendbuf: Any, recvbuf: Any, receives: bool, varies: bool) -> Meeting:
    def carry_out(offers: list[tuple[Array, _Blocks | None]]) -> None:
        parts = [part for part, _ in offers]
        joined, sizes = np.concatenate(parts), np.array([len(part) for part in parts])
        for _, blocks in offers:
            if blocks:
                blocks.fill(parts, joined, sizes)

    blocks = _Blocks.of(recvbuf, place.size, varies, writable=True) if receives else None
    own = blocks.block(place.rank) if blocks and is_in_place(sendbuf) else entries(sendbuf).view(np.uint8)
    size = int(blocks.sizes.sum()) - own.nbytes * (pattern == "gather") if blocks else 0
    return Meeting(pattern, size, carry_out, (own, blocks), () if varies else (("bytes", own.nbytes),))


def _reduction(
    pattern: str, deliver: Callable[..., None], sendbuf: Any, recvbuf: Any, op: Any, share: slice | None = None
) -> Meeting:
    """`deliver` gets the function that combines two terms, and each rank's term and target.

    A rank's target is the `share` of its `recvbuf`, or else as long as its term.
    """
    source = recvbuf if is_in_place(sendbuf) else sendbuf
    term, datatype = entries(source), Message.of(source).datatype
    target = None if recvbuf is None else entries(recvbuf, writable=True)
    if target is not None and not is_in_place(sendbuf) and np.may_share_memory(term, target):
        raise InputError("the buffers to send and to receive overlap; pass IN_PLACE for the first")
    if target is not None and (target.dtype != term.dtype or (share is None and len(target) != len(term))):
        raise ValueError(f"mismatch in send and receive: {len(term)} {term.dtype} and {len(target)} {target.dtype}")

    def combined(left: Array, right: Array) -> Array:
        total = right.copy()
        op.Reduce_local(*((part if datatype is None else [part, datatype]) for part in (left, total)))
        return total

    def carry_out(offers: list[tuple[Array, Array]]) -> None:
        with np.errstate(all="ignore"):
            deliver(combined, [term for term, _ in offers], [target for _, target in offers])

    terms = (("operation", name_of(op)), ("entries", len(term)), ("of", term.dtype))
    return Meeting(
        pattern, term.nbytes, carry_out, (term, target if target is None or share is None else target[share]), terms
    )


def _copy(target: Array, source: Array) -> None:
    if source.nbytes > target.nbytes:
        raise InputError(f"a rank has room for {target.nbytes} bytes, and is sent {source.nbytes}")
    target.view(np.uint8)[: source.nbytes] = source.view(np.uint8)


#: By the names of their blocking forms.
ON_BUFFERS: dict[str, Callable[..., Meeting]] = {
    "Barrier": barrier,
    "Bcast": broadcast,
    "Reduce": reduce,
    "Allreduce": allreduce,
    "Scan": partial(scan, inclusive=True),
    "Exscan": partial(scan, inclusive=False),
    "Reduce_scatter": reduce_scatter,
    "Reduce_scatter_block": reduce_scatter_block,
    "Gather": partial(gather, varies=False),
    "Gatherv": partial(gather, varies=True),
    "Scatter": partial(scatter, varies=False),
    "Scatterv": partial(scatter, varies=True),
    "Allgather": partial(allgather, varies=False),
    "Allgatherv": partial(allgather, varies=True),
    "Alltoall": partial(alltoall, varies=False),
    "Alltoallv": partial(alltoall, varies=True),
}
