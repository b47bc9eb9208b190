"""Point-to-point messages between emulated ranks, matched by source and tag in the order that MPI prescribes."""

from collections import defaultdict
from collections.abc import Callable
from itertools import count
from operator import attrgetter
from typing import Any

import numpy as np

from spca_mpi.comm.emulation.constants import mpi
from spca_mpi.comm.emulation.deadlocks import Wait
from spca_mpi.comm.emulation.requests import Pending
from spca_mpi.comm.emulation.scheduler import Event, Members, Scheduler
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError

#: A plain send of more bytes waits for its receiver. Libraries draw that line between 4 and 64 KiB.
EAGER_BYTES = 2**13
_order = count()


class _Message(Event):
    """It is done when its sender may go on."""

    __slots__ = ("content", "sent", "source", "tag")

    def __init__(self, source: int, tag: int, content: Array, sent: float) -> None:
        super().__init__()
        self.source, self.tag, self.content, self.sent = source, tag, content, sent


class _Receive(Event):
    """None stands for any source, or any tag. One that only `probes` leaves the message for a later one."""

    __slots__ = ("message", "order", "posted", "probes", "source", "tag")

    def __init__(self, source: int | None, tag: int | None, posted: float, probes: bool) -> None:
        super().__init__()
        self.source, self.tag, self.posted, self.probes = source, tag, posted, probes
        self.message: _Message | None = None
        self.order = next(_order)

    def matches(self, message: _Message) -> bool:
        return self.source in (None, message.source) and self.tag in (None, message.tag)


class _Mailbox:
    """Of one rank, in one communicator. What has not been matched yet is kept by its source."""

    def __init__(self) -> None:
        self.messages: dict[int, list[_Message]] = {}
        self.receives: dict[int | None, list[_Receive]] = defaultdict(list)

    def receives_for(self, message: _Message) -> list[_Receive]:
        """In the order of their posting."""
        posted = (*self.receives.get(message.source, ()), *self.receives.get(None, ()))
        return sorted((receive for receive in posted if receive.matches(message)), key=attrgetter("order"))

    def message_for(self, receive: _Receive) -> _Message | None:
        """A source's first that matches. Sources take turns, in the order in which they began to wait."""
        queues = self.messages.values() if receive.source is None else [self.messages.get(receive.source, [])]
        return next((message for queue in queues for message in queue if receive.matches(message)), None)

    def take(self, message: _Message) -> None:
        queue = self.messages.pop(message.source)
        queue.remove(message)
        if queue:
            self.messages[message.source] = queue


class Post:
    """One rank's end of the messages in a communicator. Its methods are for a rank whose clock is stopped."""

    def __init__(self, scheduler: Scheduler, members: Members, rank: int) -> None:
        self.scheduler, self.rank, self.size = scheduler, rank, len(members.ranks)
        self._in_world = members.ranks
        self._boxes: dict[int, _Mailbox] = members.shared.setdefault("mailboxes", defaultdict(_Mailbox))

    def send(self, call: str, content: Array, dest: int, tag: int, eager_bytes: float = EAGER_BYTES) -> Pending:
        """The sender may go on at once if the bytes of `content` are at most `eager_bytes`."""
        scheduler, wait = self.scheduler, Wait(call, (("to rank", dest), ("tag", tag)))
        now = scheduler.clocks[scheduler.running]
        message = _Message(self.rank, tag, content.copy(), now)
        if dest == mpi().PROC_NULL:
            scheduler.complete(message, now)
            return Pending(scheduler, message, wait)
        if tag < 0:
            raise InputError(f"{call} needs a tag that is not negative; got {tag}")
        box = self._boxes[self._checked(call, dest)]
        if len(content) <= eager_bytes:
            link = scheduler.cluster.link(self._in_world[self.rank], self._in_world[dest])
            scheduler.complete(message, now + len(content) / link.bandwidth)
        for receive in box.receives_for(message):
            box.receives[receive.source].remove(receive)
            self._match(dest, receive, message)
            if not receive.probes:
                break
        else:
            box.messages.setdefault(self.rank, []).append(message)
        return Pending(scheduler, message, wait)

    def receive(self, call: str, source: int | None, tag: int | None, take: Callable[[Array], Any] | None) -> Pending:
        """`take` gets the bytes, and returns what the call does. Without it, this is a probe."""
        scheduler, module, box = self.scheduler, mpi(), self._boxes[self.rank]
        source = None if source == module.ANY_SOURCE else source
        tag = None if tag == module.ANY_TAG else tag
        receive = _Receive(source, tag, scheduler.clocks[scheduler.running], probes=take is None)
        if source == module.PROC_NULL:
            scheduler.complete(receive, receive.posted)
        elif source is not None:
            self._checked(call, source)
        if not receive.done:
            if message := box.message_for(receive):
                self._match(self.rank, receive, message)
                if not receive.probes:
                    box.take(message)
            else:
                box.receives[source].append(receive)

        def deliver(status: Any) -> Any:
            if status is not None:
                _describe(status, receive)
            return take(receive.message.content) if take and receive.message else None

        def cancel() -> None:
            if not receive.done:
                box.receives[source].remove(receive)
                receive.done = True

        details = (("from rank", "any" if source is None else source), ("tag", "any" if tag is None else tag))
        return Pending(scheduler, receive, Wait(call, details), deliver, cancel)

    def _match(self, receiver: int, receive: _Receive, message: _Message) -> None:
        scheduler, ends = self.scheduler, (self._in_world[message.source], self._in_world[receiver])
        receive.message = message
        if receive.probes:
            scheduler.complete(receive, message.sent + scheduler.cluster.link(*ends).latency)
            return
        start = message.sent if message.done else max(message.sent, receive.posted)
        arrival = scheduler.links.arrival(*ends, start, len(message.content))
        scheduler.complete(receive, arrival)
        if not message.done:
            scheduler.complete(message, arrival)

    def _checked(self, call: str, rank: int) -> int:
        if not 0 <= rank < self.size:
            raise InputError(f"{call} names rank {rank}, and the communicator has {self.size} ranks")
        return int(rank)


def into(buffer: Array, call: str) -> Callable[[Array], None]:
    """What takes a message into the start of a buffer."""

    def take(content: Array) -> None:
        if len(content) > buffer.nbytes:
            raise InputError(f"{call} has room for {buffer.nbytes} bytes, and the message has {len(content)}")
        buffer.view(np.uint8)[: len(content)] = content

    return take


def _describe(status: Any, receive: _Receive) -> None:
    module, message = mpi(), receive.message
    status.Set_source(message.source if message else module.PROC_NULL)
    status.Set_tag(message.tag if message else module.ANY_TAG)
    status.Set_elements(module.BYTE, len(message.content) if message else 0)
    status.Set_cancelled(not message and receive.source != module.PROC_NULL)
