"""What each of mpi4py's calls moves, by the rules of `comm.ledger`.

A rule takes the rank, the communicator's size, what the call returned, and then the call's own arguments. It gives this
rank's part alone. A Python object counts as its pickle.
"""

import pickle
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from spca_mpi.comm.buffers import Message, blocks_of, is_in_place, payload
from spca_mpi.comm.ledger import (
    NOTHING,
    Traffic,
    among_all,
    from_root,
    mutual_join,
    mutual_sum,
    passed_on,
    same_for_all,
    to_root,
)

Rule = Callable[..., Traffic]
#: To measure a pickle, arrays of so many bytes are not copied into it.
_LARGE_BUFFER = 2**12


def pickled_size(value: Any) -> int:
    """NumPy takes long to pickle even a small array, so that of a plain one is worked out."""
    if isinstance(value, int | float | str | None):
        return len(pickle.dumps(value, 5))
    if type(value) is np.ndarray and value.flags.c_contiguous and value.dtype.kind in "biufc":
        return _array_overhead(value.dtype, value.shape) + value.nbytes
    return _measured(value)


def _measured(value: Any) -> int:
    apart = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        size = memoryview(buffer).nbytes
        if size >= _LARGE_BUFFER:
            apart.append(size)
        return size < _LARGE_BUFFER

    return len(pickle.dumps(value, 5, buffer_callback=stays_inside)) + sum(apart)


@lru_cache(maxsize=256)
def _array_overhead(dtype: np.dtype, shape: tuple[int, ...]) -> int:
    array = np.empty(shape, dtype)
    return _measured(array) - array.nbytes


def _barrier(rank: int, ranks: int, outcome: Any, *arguments: Any, **named: Any) -> Traffic:
    return NOTHING


def _broadcast(rank: int, ranks: int, outcome: Any, buf: Any, root: int = 0) -> Traffic:
    return same_for_all(from_root, rank == root, ranks, payload(buf))


def _broadcast_object(rank: int, ranks: int, outcome: Any, obj: Any, root: int = 0) -> Traffic:
    return same_for_all(from_root, rank == root, ranks, pickled_size(obj if rank == root else outcome))


def _reduce(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, op: Any = None, root: int = 0) -> Traffic:
    return same_for_all(to_root, rank == root, ranks, payload(recvbuf if rank == root else sendbuf))


def _reduce_object(rank: int, ranks: int, outcome: Any, sendobj: Any, op: Any = None, root: int = 0) -> Traffic:
    return same_for_all(to_root, rank == root, ranks, pickled_size(sendobj))


def _allreduce(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, op: Any = None) -> Traffic:
    return mutual_sum(rank, ranks, payload(recvbuf))


def _allreduce_object(rank: int, ranks: int, outcome: Any, sendobj: Any, op: Any = None) -> Traffic:
    return mutual_sum(rank, ranks, pickled_size(sendobj))


def _scan(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, op: Any = None) -> Traffic:
    return passed_on(rank, ranks, payload(recvbuf if is_in_place(sendbuf) else sendbuf))


def _scan_object(rank: int, ranks: int, outcome: Any, sendobj: Any, op: Any = None) -> Traffic:
    return passed_on(rank, ranks, pickled_size(sendobj))


def _gather(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, root: int = 0) -> Traffic:
    return same_for_all(to_root, rank == root, ranks, payload(recvbuf, ranks) if rank == root else payload(sendbuf))


def _gather_blocks(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, root: int = 0) -> Traffic:
    if rank == root:
        return _at_root(to_root, rank, *blocks_of(recvbuf, ranks))
    return _off_root(to_root, payload(sendbuf))


def _gather_objects(rank: int, ranks: int, outcome: Any, sendobj: Any, root: int = 0) -> Traffic:
    return _at_root(to_root, rank, _sizes(outcome)) if rank == root else _off_root(to_root, pickled_size(sendobj))


def _scatter(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, root: int = 0) -> Traffic:
    return same_for_all(from_root, rank == root, ranks, payload(sendbuf, ranks) if rank == root else payload(recvbuf))


def _scatter_blocks(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, root: int = 0) -> Traffic:
    if rank == root:
        return _at_root(from_root, rank, *blocks_of(sendbuf, ranks))
    return _off_root(from_root, payload(recvbuf))


def _scatter_objects(rank: int, ranks: int, outcome: Any, sendobj: Any, root: int = 0) -> Traffic:
    if rank == root:
        return _at_root(from_root, rank, _sizes([None] * ranks if sendobj is None else sendobj))
    return _off_root(from_root, pickled_size(outcome))


def _allgather(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any) -> Traffic:
    size = payload(recvbuf, ranks)
    return mutual_join(rank, ranks, rank * size, size, ranks * size)


def _allgather_blocks(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any) -> Traffic:
    counts, entry = blocks_of(recvbuf, ranks)
    before, total = int(sum(counts[:rank])), int(sum(counts))
    return mutual_join(rank, ranks, before * entry, int(counts[rank]) * entry, total * entry)


def _allgather_objects(rank: int, ranks: int, outcome: Any, sendobj: Any) -> Traffic:
    """Measuring all that has come would take long among many ranks. So a rank books its own object, once for each."""
    sent = (ranks - 1) * pickled_size(sendobj)
    return among_all((rank > 0) + (rank < ranks - 1), sent, 0)


def _alltoall(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any) -> Traffic:
    return _equal_among_all(ranks, payload(recvbuf, ranks))


def _alltoall_blocks(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any) -> Traffic:
    received, entry = blocks_of(recvbuf, ranks)
    sent, sent_entry = (received, entry) if is_in_place(sendbuf) else blocks_of(sendbuf, ranks)
    return _among_all(_beside(rank, sent, sent_entry), _beside(rank, received, entry))


def _alltoall_objects(rank: int, ranks: int, outcome: Any, sendobj: Any) -> Traffic:
    sent = _sizes([None] * ranks if sendobj is None else sendobj)
    return _among_all(_beside(rank, sent), _beside(rank, _sizes(outcome)))


def _reduce_scatter_equal(rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, op: Any = None) -> Traffic:
    return _equal_among_all(ranks, payload(recvbuf, ranks if is_in_place(sendbuf) else 1))


def _reduce_scatter(
    rank: int, ranks: int, outcome: Any, sendbuf: Any, recvbuf: Any, recvcounts: Any = None, op: Any = None
) -> Traffic:
    """Without `recvcounts`, a rank knows only its own share, so the others' are taken as equal."""
    if recvcounts is None:
        own = payload(recvbuf)
        others = payload(sendbuf) - own
        return among_all(ranks - 1 if others else 0, others, (ranks - 1) * own)
    entry, _ = Message.of(recvbuf).entry_bytes()
    counts = list(recvcounts)
    return among_all(*_beside(rank, counts, entry), (ranks - 1) * int(counts[rank]) * entry)


def _at_root(direction: Rule, rank: int, counts: list[int], entry: int = 1) -> Traffic:
    return direction(True, *_beside(rank, counts, entry))


def _beside(rank: int, counts: list[int], entry: int = 1) -> tuple[int, int]:
    """The blocks of the other ranks that are not empty, and their bytes."""
    own = int(counts[rank])
    return len(counts) - counts.count(0) - (own > 0), (int(sum(counts)) - own) * entry


def _among_all(sent: tuple[int, int], received: tuple[int, int]) -> Traffic:
    return among_all(*sent, received[1])


def _equal_among_all(ranks: int, size: int) -> Traffic:
    return among_all(ranks - 1 if size else 0, (ranks - 1) * size, (ranks - 1) * size)


def _off_root(direction: Rule, size: int) -> Traffic:
    return direction(False, int(size > 0), size)


def _sizes(values: Sequence[Any]) -> list[int]:
    return [pickled_size(value) for value in values]


def _buffer_sent(buf: Any, dest: int, *arguments: Any, **named: Any) -> tuple[int, int]:
    return payload(buf), dest


def _buffer_exchanged(sendbuf: Any, dest: int, *arguments: Any, **named: Any) -> tuple[int, int]:
    return payload(sendbuf), dest


def _object_sent(obj: Any, dest: int, *arguments: Any, **named: Any) -> tuple[int, int]:
    return pickled_size(obj), dest


def _object_exchanged(sendobj: Any, dest: int, *arguments: Any, **named: Any) -> tuple[int, int]:
    return pickled_size(sendobj), dest


_ON_BUFFERS: dict[str, Rule] = {
    "Barrier": _barrier,
    "Bcast": _broadcast,
    "Reduce": _reduce,
    "Allreduce": _allreduce,
    "Scan": _scan,
    "Exscan": _scan,
    "Gather": _gather,
    "Gatherv": _gather_blocks,
    "Scatter": _scatter,
    "Scatterv": _scatter_blocks,
    "Allgather": _allgather,
    "Allgatherv": _allgather_blocks,
    "Alltoall": _alltoall,
    "Alltoallv": _alltoall_blocks,
    "Reduce_scatter_block": _reduce_scatter_equal,
    "Reduce_scatter": _reduce_scatter,
}
COLLECTIVES: dict[str, Rule] = {
    **_ON_BUFFERS,
    **{f"I{name.lower()}": rule for name, rule in _ON_BUFFERS.items()},
    "barrier": _barrier,
    "bcast": _broadcast_object,
    "reduce": _reduce_object,
    "allreduce": _allreduce_object,
    "scan": _scan_object,
    "exscan": _scan_object,
    "gather": _gather_objects,
    "scatter": _scatter_objects,
    "allgather": _allgather_objects,
    "alltoall": _alltoall_objects,
}
#: From a call's arguments to the bytes that it sends, and to whom.
SENDS: dict[str, Callable[..., tuple[int, int]]] = {
    **dict.fromkeys(("Send", "Ssend", "Bsend", "Rsend", "Isend", "Issend", "Ibsend", "Irsend"), _buffer_sent),
    **dict.fromkeys(("Sendrecv_replace", "Isendrecv_replace"), _buffer_sent),
    **dict.fromkeys(("Sendrecv", "Isendrecv"), _buffer_exchanged),
    **dict.fromkeys(("send", "ssend", "bsend", "isend", "issend", "ibsend"), _object_sent),
    "sendrecv": _object_exchanged,
}
#: Calls that only take time. What they receive is counted by its sender.
RECEIVES = ("Recv", "Irecv", "Probe", "Iprobe", "Mprobe", "Improbe", "recv", "irecv", "probe", "iprobe", "mprobe")
#: Calls that make a communicator of some of this one's ranks, which is counted too.
CONSTRUCTORS = (
    *("Dup", "Dup_with_info", "Clone", "Split", "Split_type", "Create", "Create_group", "Sub"),
    *("Create_cart", "Create_graph", "Create_dist_graph", "Create_dist_graph_adjacent"),
)
#: Patterns of the calls whose traffic is not seen: it goes by routes, requests or handles of their own.
UNCOUNTED = (
    *("*lltoallw", "*eighbor_all*", "*_init"),
    *("Idup*", "Create_intercomm", "Spawn*", "Accept", "Connect", "py2f", "toint"),
)
