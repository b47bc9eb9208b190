"""A communicator that counts: of the same class as the one that it is made from, and with the same ranks."""

import sys
import time
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from functools import cache, cached_property
from typing import Any, Self

from spca_mpi.comm.counting import rules
from spca_mpi.comm.ledger import NOTHING, Delivery, Traffic
from spca_mpi.comm.meter import Meter
from spca_mpi.comm.patching import LIST_METHODS, MODULE
from spca_mpi.comm.transport import MpiTransport, Transport

Method = Callable[..., Any]


def counted(comm: Any, meter: Meter) -> Any:
    """`comm`, which is real or emulated and not counted yet, with its traffic booked by `meter`."""
    if not comm:  # the null communicator
        return comm
    twin = _counting_class(comm.__class__)(comm)
    twin.plain, twin.meter = comm, meter
    twin._rank, twin._size, twin._now = comm.Get_rank(), comm.Get_size(), twin.transport.now
    if not twin.transport.is_emulated:  # the same clock, and a call less
        twin._now = time.perf_counter
    return twin


class Counting:
    """What such a communicator has beside mpi4py's methods."""

    plain: Any  #: the same communicator, uncounted
    meter: Meter
    _rank: int
    _size: int
    _now: Callable[[], float]

    @cached_property
    def transport(self) -> Transport:
        """For the solvers, which book their own exchanges."""
        return getattr(self.plain, "transport", None) or MpiTransport(self.plain)

    @cached_property
    def _members(self) -> "Members":
        return Members(self.plain.Get_group())

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> Any:
        return (_world, ()) if self == getattr(sys.modules.get(MODULE), "COMM_WORLD", None) else self.plain.__reduce__()

    @property
    def handle(self) -> Any:
        self.meter.cannot_count("handle")
        return self.plain.handle


def _world() -> Any:
    return sys.modules[MODULE].COMM_WORLD


class Members:
    """A communicator's group, which outlives it, as a key."""

    def __init__(self, group: Any) -> None:
        self.group, self.size = group, group.Get_size()

    def rank_in(self, rank: int, comm: Any) -> int | None:
        """What one of these ranks is called in another communicator."""
        other = comm.Get_group()
        (found,) = self.group.Translate_ranks([rank], other)
        other.Free()
        return found if 0 <= found < comm.Get_size() else None


@cache
def _counting_class(base: type) -> type:
    methods: dict[str, Method] = {name: _collective(name, rule) for name, rule in rules.COLLECTIVES.items()}
    methods |= {name: _taking_any_iterable(methods[name]) for name in ("scatter", "alltoall")}
    methods |= {name: _send(name, rule) for name, rule in rules.SENDS.items()}
    methods |= {name: _receive(name) for name in rules.RECEIVES}
    methods |= {name: _constructor(name) for name in rules.CONSTRUCTORS}
    unseen = (name for name in dir(base) if any(fnmatchcase(name, pattern) for pattern in rules.UNCOUNTED))
    methods |= {name: _uncounted(name) for name in unseen if not name.startswith("_")}
    return type(base.__name__, (Counting, base), {name: one for name, one in methods.items() if hasattr(base, name)})


def _collective(name: str, rule: rules.Rule) -> Method:
    is_nonblocking, is_for_all = name.startswith("I"), name == "allgather"

    def method(self: Counting, *arguments: Any, **named: Any) -> Any:
        entered = self._now()
        outcome = getattr(self.plain, name)(*arguments, **named)
        stay = (entered, self._now())
        try:
            traffic = rule(self._rank, self._size, outcome, *arguments, **named)
        except Exception:  # MPI has taken something that cannot be measured, such as an object for another serializer
            traffic = NOTHING
            self.meter.cannot_count(name)
        self.meter.count(name, traffic, stay, Delivery(self._members, None) if is_for_all else None)
        return _timed(outcome, self, name) if is_nonblocking else outcome

    return method


def _taking_any_iterable(collective: Method) -> Method:
    """The objects are gone through twice: to send them, and to measure them."""

    def method(self: Counting, sendobj: Any, *arguments: Any, **named: Any) -> Any:
        return collective(self, list(sendobj) if isinstance(sendobj, Iterator) else sendobj, *arguments, **named)

    return method


def _send(name: str, rule: Callable[..., tuple[int, int]]) -> Method:
    is_nonblocking = name.startswith(("I", "i"))

    def method(self: Counting, *arguments: Any, **named: Any) -> Any:
        entered = self._now()
        outcome = getattr(self.plain, name)(*arguments, **named)
        stay = (entered, self._now())
        try:
            size, destination = rule(*arguments, **named)
        except Exception:  # as for a collective
            size = destination = 0
            self.meter.cannot_count(name)
        if size and 0 <= destination < self._size and destination != self._rank:
            self.meter.count(name, Traffic(1, size, 0, size, 0, 0), stay, Delivery(self._members, destination))
        else:
            self.meter.count(name, NOTHING, stay)
        return _timed(outcome, self, name) if is_nonblocking else outcome

    return method


def _receive(name: str) -> Method:
    is_nonblocking = name.lower() == "irecv"

    def method(self: Counting, *arguments: Any, **named: Any) -> Any:
        entered = self._now()
        outcome = getattr(self.plain, name)(*arguments, **named)
        self.meter.count(name, None, (entered, self._now()))
        return _timed(outcome, self, name) if is_nonblocking else outcome

    return method


def _constructor(name: str) -> Method:
    def method(self: Counting, *arguments: Any, **named: Any) -> Any:
        entered = self._now()
        made = getattr(self.plain, name)(*arguments, **named)
        self.meter.count(name, NOTHING, (entered, self._now()))
        return counted(made, self.meter)

    return method


def _uncounted(name: str) -> Method:
    def method(self: Counting, *arguments: Any, **named: Any) -> Any:
        self.meter.cannot_count(name)
        return getattr(self.plain, name)(*arguments, **named)

    return method


def _timed(request: Any, comm: Counting, call: str) -> Any:
    """The same request, with the time of waiting for it booked under the step that started it."""
    twin = _timed_class(request.__class__)(request)
    twin.origin = (comm, comm.meter.step or call)
    return twin


@cache
def _timed_class(base: type) -> type:
    def timing(name: str, origin_of: Callable[[Any], tuple[Counting, str] | None]) -> Method:
        complete = getattr(base, name)

        def method(subject: Any, *arguments: Any, **named: Any) -> Any:
            if (origin := origin_of(subject)) is None:
                return complete(subject, *arguments, **named)
            comm, step = origin
            entered = comm._now()
            outcome = complete(subject, *arguments, **named)
            comm.meter.count(step, None, (entered, comm._now()))
            return outcome

        return method

    def of_first(requests: Any) -> Any:
        return next((request.origin for request in requests if hasattr(request, "origin")), None)

    single = {name: timing(name, lambda request: request.origin) for name in ("Wait", "Test", "wait", "test")}
    return type(base.__name__, (base,), single | {name: staticmethod(timing(name, of_first)) for name in LIST_METHODS})
