"""mpi4py's collectives on Python objects. Each function gives a rank's `Meeting`, and what takes its outcome.

Objects travel as pickles, so each rank gets its own copy. What all ranks receive alike is worked out by the first.
"""

import pickle
from collections.abc import Callable, Iterable
from copy import deepcopy
from itertools import accumulate
from typing import Any

from spca_mpi.comm.emulation.collectives import Place
from spca_mpi.comm.emulation.constants import SUM, name_of
from spca_mpi.comm.emulation.scheduler import Meeting

Call = tuple[Meeting, Callable[["_Outcome"], Any]]


class _Parcel:
    """An object as it was when it was sent. One that cannot be pickled is copied, and has no size."""

    def __init__(self, value: Any) -> None:
        try:
            self._pickle, self._value = pickle.dumps(value, pickle.HIGHEST_PROTOCOL), None
        except (pickle.PicklingError, AttributeError, TypeError):
            self._pickle, self._value = b"", _copy_of(value)
        self.size = len(self._pickle)

    def open(self) -> Any:
        return pickle.loads(self._pickle) if self._pickle else _copy_of(self._value)


def _copy_of(value: Any) -> Any:
    try:
        return deepcopy(value)
    except TypeError:  # a lock, an open file or the like
        return value


class _Outcome:
    def __init__(self, offers: list[Any]) -> None:
        self.offers = offers
        self._made: list[_Parcel] | None = None

    def opened(self) -> list[Any]:
        return [parcel.open() for parcel in self.offers]

    def once(self, make: Callable[[list[Any]], Iterable[Any]]) -> list[_Parcel]:
        """What `make` gives for the offered objects. It runs on one rank, where the classes of those are known."""
        if self._made is None:
            self._made = [_Parcel(value) for value in make(self.opened())]
        return self._made


def bcast(place: Place, obj: Any, root: int = 0) -> Call:
    parcel = _Parcel(obj if place.is_root(root) else None)
    meeting = Meeting("broadcast", parcel.size, _Outcome, parcel, (("root", root),))
    return meeting, lambda outcome: outcome.offers[root].open()


def gather(place: Place, sendobj: Any, root: int = 0) -> Call:
    parcel, is_root = _Parcel(sendobj), place.is_root(root)
    meeting = Meeting("gather", (place.size - 1) * parcel.size, _Outcome, parcel, (("root", root),))
    return meeting, lambda outcome: outcome.opened() if is_root else None


def scatter(place: Place, sendobj: Any, root: int = 0) -> Call:
    parcels = _one_for_each(place, sendobj) if place.is_root(root) else []
    meeting = Meeting("scatter", sum(parcel.size for parcel in parcels), _Outcome, parcels, (("root", root),))
    return meeting, lambda outcome: outcome.offers[root][place.rank].open()


def allgather(place: Place, sendobj: Any) -> Call:
    parcel = _Parcel(sendobj)
    meeting = Meeting("allgather", place.size * parcel.size, _Outcome, parcel)
    return meeting, lambda outcome: outcome.once(lambda values: [values])[0].open()


def alltoall(place: Place, sendobj: Any) -> Call:
    parcels = _one_for_each(place, sendobj)
    meeting = Meeting("alltoall", sum(parcel.size for parcel in parcels), _Outcome, parcels)
    return meeting, lambda outcome: [theirs[place.rank].open() for theirs in outcome.offers]


def reduce(place: Place, sendobj: Any, op: Any = SUM, root: int = 0) -> Call:
    parcel, is_root = _Parcel(sendobj), place.is_root(root)
    meeting = Meeting("reduce", parcel.size, _Outcome, parcel, (("root", root), ("operation", name_of(op))))
    return meeting, lambda outcome: _pairwise(op, outcome.opened()) if is_root else None


def allreduce(place: Place, sendobj: Any, op: Any = SUM) -> Call:
    return _mutual(sendobj, op), lambda outcome: outcome.once(lambda terms: [_pairwise(op, terms)])[0].open()


def scan(place: Place, sendobj: Any, op: Any = SUM) -> Call:
    return _mutual(sendobj, op), lambda outcome: outcome.once(lambda terms: accumulate(terms, op))[place.rank].open()


def exscan(place: Place, sendobj: Any, op: Any = SUM) -> Call:
    def take(outcome: _Outcome) -> Any:
        return outcome.once(lambda terms: accumulate(terms, op))[place.rank - 1].open() if place.rank else None

    return _mutual(sendobj, op), take


def _mutual(value: Any, op: Any) -> Meeting:
    parcel = _Parcel(value)
    return Meeting("allreduce", parcel.size, _Outcome, parcel, (("operation", name_of(op)),))


def _one_for_each(place: Place, values: Any) -> list[_Parcel]:
    values = [None] * place.size if values is None else list(values)
    if len(values) != place.size:
        raise ValueError(f"expecting {place.size} items, got {len(values)}")
    return [_Parcel(value) for value in values]


def _pairwise(op: Callable[[Any, Any], Any], terms: list[Any]) -> Any:
    """In the order of mpi4py's tree, which rounds alike."""
    while len(terms) > 1:
        terms = [op(*terms[k : k + 2]) if k + 1 < len(terms) else terms[k] for k in range(0, len(terms), 2)]
    return terms[0]


ON_OBJECTS: dict[str, Callable[..., Call]] = {
    function.__name__: function
    for function in (bcast, gather, scatter, allgather, alltoall, reduce, allreduce, scan, exscan)
}
