"""Operations that have started, and the requests that complete them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from spca_mpi.comm.emulation.constants import NotEmulated, Refusing, mpi
from spca_mpi.comm.emulation.deadlocks import Wait
from spca_mpi.comm.emulation.scheduler import Event, Scheduler

Statuses = list[Any] | None


class Pending(NamedTuple):
    """An operation that has started. Its methods are for a rank whose clock is stopped."""

    scheduler: Scheduler
    event: Event
    wait: Wait
    deliver: Callable[[Any], Any] | None = None  #: fills in a status, if given one, and returns the object received
    cancel: Callable[[], None] | None = None

    def complete(self, status: Any = None) -> Any:
        scheduler = self.scheduler
        scheduler.wait([self.event], self.wait)
        scheduler.clocks[scheduler.running] = max(scheduler.clocks[scheduler.running], self.event.time)
        return self.deliver(status) if self.deliver else None


class Request(Refusing):
    """mpi4py's. Its lower-case methods also return the objects received."""

    def __init__(self, request: "Request | Pending | None" = None) -> None:
        self._pending: Pending | None = request._pending if isinstance(request, Request) else request

    def __bool__(self) -> bool:
        return self._pending is not None

    def __eq__(self, other: Any) -> bool:
        return self._pending is other._pending if isinstance(other, Request) else NotImplemented

    def __hash__(self) -> int:
        return id(self)

    def wait(self, status: Any = None) -> Any:
        return _complete([self], [status], all, blocks=True).get(0)

    def Wait(self, status: Any = None) -> bool:
        _complete([self], [status], all, blocks=True)
        return True

    def test(self, status: Any = None) -> tuple[bool, Any]:
        found = _complete([self], [status], all, blocks=False)
        return not self, found.get(0)

    def Test(self, status: Any = None) -> bool:
        _complete([self], [status], all, blocks=False)
        return not self

    def Get_status(self, status: Any = None) -> bool:
        return Request(self).Test(status)

    def Cancel(self) -> None:
        if self._pending and self._pending.cancel:
            self._pending.cancel()

    def Free(self) -> None:
        if self._pending and self._pending.deliver:
            raise NotEmulated("Request.Free of a receive")
        self._pending = None

    cancel, free, get_status = Cancel, Free, Get_status

    @staticmethod
    def waitall(requests: Sequence["Request"], statuses: Statuses = None) -> list[Any]:
        found = _complete(requests, _filled(statuses, len(requests)), all, blocks=True)
        return [found.get(index) for index in range(len(requests))]

    @staticmethod
    def Waitall(requests: Sequence["Request"], statuses: Statuses = None) -> bool:
        Request.waitall(requests, statuses)
        return True

    @staticmethod
    def testall(requests: Sequence["Request"], statuses: Statuses = None) -> tuple[bool, list[Any] | None]:
        found = _complete(requests, _filled(statuses, len(requests)), all, blocks=False)
        return (False, None) if any(requests) else (True, [found.get(index) for index in range(len(requests))])

    @staticmethod
    def Testall(requests: Sequence["Request"], statuses: Statuses = None) -> bool:
        return Request.testall(requests, statuses)[0]

    @staticmethod
    def waitany(requests: Sequence["Request"], status: Any = None) -> tuple[int, Any]:
        found = _complete(requests, [status] * len(requests), any, blocks=True, most=1)
        return next(iter(found.items()), (mpi().UNDEFINED, None))

    @staticmethod
    def Waitany(requests: Sequence["Request"], status: Any = None) -> int:
        return Request.waitany(requests, status)[0]

    @staticmethod
    def testany(requests: Sequence["Request"], status: Any = None) -> tuple[int, bool, Any]:
        found = _complete(requests, [status] * len(requests), any, blocks=False, most=1)
        index, value = next(iter(found.items()), (mpi().UNDEFINED, None))
        return index, bool(found) or not any(requests), value

    @staticmethod
    def Testany(requests: Sequence["Request"], status: Any = None) -> tuple[int, bool]:
        return Request.testany(requests, status)[:2]

    @staticmethod
    def waitsome(requests: Sequence["Request"], statuses: Statuses = None) -> tuple[Any, Any]:
        return _some(requests, statuses, blocks=True)

    @staticmethod
    def Waitsome(requests: Sequence["Request"], statuses: Statuses = None) -> list[int] | None:
        return _some(requests, statuses, blocks=True)[0]

    @staticmethod
    def testsome(requests: Sequence["Request"], statuses: Statuses = None) -> tuple[Any, Any]:
        return _some(requests, statuses, blocks=False)

    @staticmethod
    def Testsome(requests: Sequence["Request"], statuses: Statuses = None) -> list[int] | None:
        return _some(requests, statuses, blocks=False)[0]


def _complete(
    requests: Sequence[Request], statuses: Statuses, needs: Callable[..., bool], blocks: bool, most: int | None = None
) -> dict[int, Any]:
    """Complete those that are done, once `all` or `any` of the active ones are. Returns what each has received."""
    active = {index: request._pending for index, request in enumerate(requests) if request}
    pendings = [pending for pending in active.values() if pending]
    if not pendings:
        return {}
    scheduler = pendings[0].scheduler
    scheduler.stop_clock("Wait")
    try:
        if blocks and needs is any:
            scheduler.wait([pending.event for pending in pendings], pendings[0].wait)
        elif not blocks and not needs(pending.event.done for pending in pendings):
            scheduler.give_way(next(pending.wait for pending in pendings if not pending.event.done))
            return {}
        chosen = [(index, one) for index, one in active.items() if one and (needs is all or one.event.done)][:most]
        found = {}
        for index, pending in chosen:
            requests[index]._pending = None
            found[index] = pending.complete(statuses[index] if statuses else None)
        return found
    finally:
        scheduler.start_clock()


def _some(requests: Sequence[Request], statuses: Statuses, blocks: bool) -> tuple[Any, Any]:
    """The statuses are in the order of the indices returned."""
    if not any(requests):
        return None, None
    own = None if statuses is None else _filled([], len(requests))
    found = _complete(requests, own, any, blocks)
    if statuses is not None and own:
        statuses[: len(found)] = [own[index] for index in found]
    return list(found), list(found.values())


def _filled(statuses: Statuses, count: int) -> Statuses:
    """The user's list, made long enough."""
    if statuses is not None:
        statuses.extend(mpi().Status() for _ in range(count - len(statuses)))
    return statuses
