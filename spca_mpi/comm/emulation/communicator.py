"""The communicator of emulated ranks, with mpi4py's interface."""

import math
import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, wraps
from typing import Any, Self

import numpy as np

from spca_mpi.comm.emulation.collectives import ON_BUFFERS, Place, barrier
from spca_mpi.comm.emulation.constants import Refusing, entries, mpi
from spca_mpi.comm.emulation.deadlocks import Wait
from spca_mpi.comm.emulation.groups import Group
from spca_mpi.comm.emulation.messages import EAGER_BYTES, Post, into
from spca_mpi.comm.emulation.objects import ON_OBJECTS
from spca_mpi.comm.emulation.requests import Pending, Request
from spca_mpi.comm.emulation.scheduler import Meeting, Members
from spca_mpi.comm.emulation.transport import EmulatedTransport
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError

Method = Callable[..., Any]
#: Up to how many bytes each mode of sending lets the sender go on without its receiver.
_SEND_MODES = {"send": EAGER_BYTES, "rsend": EAGER_BYTES, "bsend": math.inf, "ssend": -1}
#: MPI promises no more than that tag. mpi4py makes so much room for an object that `irecv` is given none for.
_LARGEST_TAG, _ROOM_FOR_AN_OBJECT = 2**15 - 1, 2**15


def _off_the_clock(method: Method) -> Method:
    """For the methods that communicate, none of which calls another."""

    @wraps(method)
    def stopped(self: "EmulatedComm", *arguments: Any, **named: Any) -> Any:
        scheduler = self._scheduler
        scheduler.stop_clock(method.__name__)
        try:
            return method(self, *arguments, **named)
        finally:
            scheduler.start_clock()

    return stopped


class EmulatedComm(Refusing):
    """One rank's communicator. The collectives, sends and receives are added from their tables, below."""

    _namesake = "Comm"

    def __init__(self, source: "EmulatedTransport | EmulatedComm") -> None:
        transport = source if isinstance(source, EmulatedTransport) else source.transport
        self.transport: EmulatedTransport = transport
        self.rank, self.size, self.name = transport.rank, transport.size, ""
        self._scheduler, self._ranks, self._is_freed = transport.scheduler, transport.members, False

    def __bool__(self) -> bool:
        return not self._is_freed

    def __eq__(self, other: Any) -> bool:
        if self._is_freed:
            return not other
        return self._ranks is other._ranks if isinstance(other, EmulatedComm) else NotImplemented

    def __hash__(self) -> int:
        return id(self._ranks)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> Any:
        raise TypeError("an emulated communicator cannot be pickled")

    def Get_rank(self) -> int:
        return self.rank

    def Get_size(self) -> int:
        return self.size

    def Get_group(self) -> Group:
        return Group(self._ranks.ranks, self._ranks.ranks[self.rank])

    def Get_name(self) -> str:
        return self.name

    def Set_name(self, name: str) -> None:
        self.name = name

    def Is_inter(self) -> bool:
        return False

    def Is_intra(self) -> bool:
        return True

    def Get_topology(self) -> int:
        return mpi().CART if "grid" in self._ranks.shared else mpi().UNDEFINED

    group, topology = property(Get_group), property(Get_topology)
    is_inter, is_intra = property(Is_inter), property(Is_intra)

    def Compare(self, comm: "EmulatedComm") -> int:
        likeness = self.Get_group().Compare(comm.Get_group())
        return mpi().CONGRUENT if likeness == mpi().IDENT and self != comm else likeness

    def Abort(self, errorcode: int = 0) -> None:
        raise Aborted(self._scheduler.running, errorcode)

    def Free(self) -> None:
        self._is_freed = True

    free = Free

    @staticmethod
    def Get_parent() -> Any:
        return mpi().COMM_NULL

    def Get_attr(self, keyval: int) -> int | None:
        return _LARGEST_TAG if keyval == mpi().TAG_UB else None

    def Set_errhandler(self, errhandler: Any) -> None:
        """Errors are always raised."""

    @_off_the_clock
    def Sendrecv(
        self,
        sendbuf: Any,
        dest: int,
        sendtag: int = 0,
        recvbuf: Any = None,
        source: int | None = None,
        recvtag: int | None = None,
        status: Any = None,
    ) -> None:
        sent = self._post.send("Sendrecv", _bytes_of(sendbuf), dest, sendtag)
        self._post.receive("Sendrecv", source, recvtag, _into(recvbuf, "Sendrecv")).complete(status)
        sent.complete()

    @_off_the_clock
    def Sendrecv_replace(
        self,
        buf: Any,
        dest: int,
        sendtag: int = 0,
        source: int | None = None,
        recvtag: int | None = None,
        status: Any = None,
    ) -> None:
        sent = self._post.send("Sendrecv_replace", _bytes_of(buf), dest, sendtag)
        self._post.receive("Sendrecv_replace", source, recvtag, _into(buf, "Sendrecv_replace")).complete(status)
        sent.complete()

    @_off_the_clock
    def sendrecv(
        self,
        sendobj: Any,
        dest: int,
        sendtag: int = 0,
        recvbuf: Any = None,
        source: int | None = None,
        recvtag: int | None = None,
        status: Any = None,
    ) -> Any:
        sent = self._post.send("sendrecv", _pickled(sendobj), dest, sendtag)
        received = self._post.receive("sendrecv", source, recvtag, _unpickled).complete(status)
        sent.complete()
        return received

    @_off_the_clock
    def Recv(self, buf: Any, source: int | None = None, tag: int | None = None, status: Any = None) -> None:
        self._post.receive("Recv", source, tag, _into(buf, "Recv")).complete(status)

    @_off_the_clock
    def Irecv(self, buf: Any, source: int | None = None, tag: int | None = None) -> Request:
        return Request(self._post.receive("Irecv", source, tag, _into(buf, "Irecv")))

    @_off_the_clock
    def recv(self, buf: Any = None, source: int | None = None, tag: int | None = None, status: Any = None) -> Any:
        return self._post.receive("recv", source, tag, _unpickled).complete(status)

    @_off_the_clock
    def irecv(self, buf: Any = None, source: int | None = None, tag: int | None = None) -> Request:
        room = _ROOM_FOR_AN_OBJECT if buf is None else buf if isinstance(buf, int) else memoryview(buf).nbytes

        def take(content: Array) -> Any:
            if len(content) > room:
                raise InputError(f"irecv has room for {room} bytes, and the message has {len(content)}: pass it more")
            return _unpickled(content)

        return Request(self._post.receive("irecv", source, tag, take))

    @_off_the_clock
    def Probe(self, source: int | None = None, tag: int | None = None, status: Any = None) -> bool:
        self._post.receive("Probe", source, tag, None).complete(status)
        return True

    @_off_the_clock
    def Iprobe(self, source: int | None = None, tag: int | None = None, status: Any = None) -> bool:
        probe = self._post.receive("Iprobe", source, tag, None)
        if probe.event.done:
            probe.complete(status)
            return True
        assert probe.cancel is not None
        probe.cancel()
        self._scheduler.give_way(probe.wait)
        return False

    probe, iprobe = Probe, Iprobe

    @_off_the_clock
    def barrier(self) -> None:
        self._start("Barrier", barrier(self._place)).complete()

    @_off_the_clock
    def Dup(self, info: Any = None) -> Any:
        return self._split("Dup", 0, 0, self._ranks.shared.get("grid"))

    Clone = Dup

    @_off_the_clock
    def Split(self, color: int = 0, key: int = 0) -> Any:
        return self._split("Split", None if color == mpi().UNDEFINED else color, key)

    @_off_the_clock
    def Split_type(self, split_type: int, key: int = 0, info: Any = None) -> Any:
        """By the nodes of the cluster. Where only a network is given, all ranks are on one machine."""
        cluster = self._scheduler.cluster
        node = 0 if cluster.is_flat else cluster.node_of(self._ranks.ranks[self.rank])
        return self._split("Split_type", None if split_type == mpi().UNDEFINED else node, key)

    @_off_the_clock
    def Create(self, group: Group) -> Any:
        is_member = group.rank != mpi().UNDEFINED
        return self._split("Create", group.ranks[0] if is_member else None, group.rank)

    def Create_group(self, group: Group, tag: int = 0) -> Any:
        """The group's ranks find each other's communicator by how many they have made before."""
        if group.rank == mpi().UNDEFINED:
            return mpi().COMM_NULL
        made, counts = self._ranks.shared.setdefault((tuple(group.ranks), tag), ([], Counter()))
        if counts[group.rank] == len(made):
            made.append(Members(list(group.ranks)))
        counts[group.rank] += 1
        return self._communicator_of(made[counts[group.rank] - 1], group.rank)

    @_off_the_clock
    def Create_cart(self, dims: Sequence[int], periods: Any = None, reorder: bool = False) -> Any:
        dims = [int(length) for length in np.atleast_1d(dims)]
        if not 0 < math.prod(dims) <= self.size:
            raise InputError(f"a grid of the lengths {dims} does not fit {self.size} ranks")
        periods = np.broadcast_to(False if periods is None else periods, len(dims)).astype(int).tolist()
        return self._split("Create_cart", 0 if self.rank < math.prod(dims) else None, 0, (dims, periods))

    @cached_property
    def _post(self) -> Post:
        return Post(self._scheduler, self._ranks, self.rank)

    @property
    def _place(self) -> Place:
        return Place(self.rank, self.size)

    def _start(self, call: str, meeting: Meeting, take: Callable[[Any], Any] | None = None) -> Pending:
        collective = self._scheduler.join(self._ranks, self.rank, call, meeting)
        deliver = (lambda status: take(collective.outcome)) if take else None
        return Pending(self._scheduler, collective, Wait(call, meeting.terms), deliver)

    def _split(self, call: str, color: int | None, key: int, grid: Any = None) -> Any:
        def carry_out(offers: list[tuple[int | None, int]]) -> dict[int, tuple[Members, int]]:
            by_color = defaultdict(list)
            for rank in sorted(range(self.size), key=lambda rank: offers[rank][1]):
                by_color[offers[rank][0]].append(rank)
            by_color.pop(None, None)
            places: dict[int, tuple[Members, int]] = {}
            for ranks in by_color.values():
                members = Members([self._ranks.ranks[rank] for rank in ranks])
                places |= {rank: (members, place) for place, rank in enumerate(ranks)}
            return places

        meeting = Meeting("allgather", 8 * self.size, carry_out, (color, key))
        found = self._start(call, meeting, lambda places: places.get(self.rank)).complete()
        if found is None:
            return mpi().COMM_NULL
        if grid:
            found[0].shared["grid"] = grid
        return self._communicator_of(*found)

    def _communicator_of(self, members: Members, rank: int) -> "EmulatedComm":
        transport = EmulatedTransport(self._scheduler, members, rank, self.transport.threads)
        return EmulatedCartcomm(transport) if "grid" in members.shared else EmulatedComm(transport)


class EmulatedCartcomm(EmulatedComm):
    """Its ranks lie on a grid, in C order."""

    def Get_topo(self) -> tuple[list[int], list[int], list[int]]:
        dims, periods = self._ranks.shared["grid"]
        return list(dims), list(periods), self.Get_coords(self.rank)

    def Get_dim(self) -> int:
        return len(self.dims)

    topo, dim, ndim = property(Get_topo), property(Get_dim), property(Get_dim)
    dims = property(lambda self: list(self._ranks.shared["grid"][0]))
    periods = property(lambda self: self.topo[1])
    coords = property(lambda self: self.topo[2])

    def Get_coords(self, rank: int) -> list[int]:
        return [int(place) for place in np.unravel_index(rank, self.dims)]

    def Get_cart_rank(self, coords: Sequence[int]) -> int:
        modes: Any = ["wrap" if is_periodic else "raise" for is_periodic in self.periods]
        return int(np.ravel_multi_index(tuple(coords), self.dims, modes))

    def Shift(self, direction: int, disp: int) -> tuple[int, int]:
        def neighbour(step: int) -> int:
            dims, periods, coords = self.topo
            coords[direction] += step
            is_inside = periods[direction] or 0 <= coords[direction] < dims[direction]
            return self.Get_cart_rank(coords) if is_inside else mpi().PROC_NULL

        return neighbour(-disp), neighbour(disp)

    @_off_the_clock
    def Sub(self, remain_dims: Sequence[bool]) -> Any:
        dims, periods, coords = self.topo
        kept = [axis for axis, remains in enumerate(remain_dims) if remains]
        corner = [0 if axis in kept else place for axis, place in enumerate(coords)]
        grid = ([dims[axis] for axis in kept], [periods[axis] for axis in kept])
        return self._split("Sub", self.Get_cart_rank(corner), 0, grid)


class Aborted(SystemExit):
    """A rank has called ``Abort``."""

    def __init__(self, rank: int, code: int) -> None:
        super().__init__(code)
        self.rank = rank


def _bytes_of(spec: Any) -> Array:
    return entries(spec).view(np.uint8)


def _into(spec: Any, call: str) -> Callable[[Array], None]:
    return into(entries(spec, writable=True), call)


def _pickled(value: Any) -> Array:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)


def _unpickled(content: Array) -> Any:
    return pickle.loads(content.data)


def _add_method(name: str, start: Callable[..., Pending], blocks: bool) -> None:
    """``start(comm, name, …)`` starts the operation."""

    def method(self: EmulatedComm, *arguments: Any, **named: Any) -> Any:
        pending = start(self, name, *arguments, **named)
        return pending.complete() if blocks else Request(pending)

    method.__name__ = name
    setattr(EmulatedComm, name, _off_the_clock(method))


def _add_collective(name: str, meeting_for: Callable[..., Meeting]) -> None:
    def start(comm: EmulatedComm, call: str, *arguments: Any, **named: Any) -> Pending:
        return comm._start(call, meeting_for(comm._place, *arguments, **named))

    _add_method(name, start, blocks=True)
    _add_method(f"I{name.lower()}", start, blocks=False)


def _add_object_collective(name: str, call_for: Callable[..., Any]) -> None:
    def start(comm: EmulatedComm, call: str, *arguments: Any, **named: Any) -> Pending:
        return comm._start(call, *call_for(comm._place, *arguments, **named))

    _add_method(name, start, blocks=True)


def _add_sends(name: str, eager_bytes: float) -> None:
    def of_buffer(comm: EmulatedComm, call: str, buf: Any, dest: int, tag: int = 0) -> Pending:
        return comm._post.send(call, _bytes_of(buf), dest, tag, eager_bytes)

    def of_object(comm: EmulatedComm, call: str, obj: Any, dest: int, tag: int = 0) -> Pending:
        return comm._post.send(call, _pickled(obj), dest, tag, eager_bytes)

    _add_method(name.capitalize(), of_buffer, blocks=True)
    _add_method(f"I{name}", of_buffer, blocks=False)
    _add_method(name, of_object, blocks=True)
    _add_method(f"i{name}", of_object, blocks=False)


for _name, _meeting_for in ON_BUFFERS.items():
    _add_collective(_name, _meeting_for)
for _name, _call_for in ON_OBJECTS.items():
    _add_object_collective(_name, _call_for)
for _name, _eager_bytes in _SEND_MODES.items():
    _add_sends(_name, _eager_bytes)
