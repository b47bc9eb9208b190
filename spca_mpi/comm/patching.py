"""Stand-ins for members of the MPI module, whose own classes cannot be changed."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Union

MODULE = "mpi4py.MPI"
_ON_LISTS = ("Waitall", "Waitany", "Waitsome", "Testall", "Testany", "Testsome")
#: The class methods of a request that take a list of them.
LIST_METHODS = (*_ON_LISTS, *(name.lower() for name in _ON_LISTS))


class StandIn:
    """Passes for a class, but some calls on the class itself go to ``divert(name, *arguments)``."""

    def __init__(self, original: Any, divert: Callable[..., Any], diverts: Callable[[str], bool]) -> None:
        self.original, self._divert, self._diverts = original, divert, diverts

    def __getattr__(self, name: str) -> Any:
        member = getattr(self.original, name)
        return partial(self._divert, name) if self._diverts(name) else member

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.original(*arguments, **named)

    def __instancecheck__(self, instance: Any) -> bool:
        return isinstance(instance, self.original)

    def __mro_entries__(self, bases: tuple[Any, ...]) -> tuple[type]:
        return (self.original,)

    def __or__(self, other: Any) -> Any:
        return Union[self.original, other]  # noqa: UP007

    __ror__ = __or__


@contextmanager
def replaced(owner: Any, **members: Any) -> Iterator[None]:
    """Give an object other attributes for a while."""
    originals = {name: getattr(owner, name) for name in members}
    for name, member in members.items():
        setattr(owner, name, member)
    try:
        yield
    finally:
        for name, original in originals.items():
            setattr(owner, name, original)


@contextmanager
def standing_in(name: str, divert: Callable[..., Any], diverts: Callable[[str], bool]) -> Iterator[None]:
    """Put a `StandIn` for a class into the MPI module, if that is loaded and has none yet.

    `divert` is given the class first.
    """
    module = sys.modules.get(MODULE)
    original = getattr(module, name, None)
    if original is None or isinstance(original, StandIn):
        yield
        return
    with replaced(module, **{name: StandIn(original, partial(divert, original), diverts)}):
        yield


def requests_of_any_kind() -> Any:
    """A context in which ``MPI.Request.Waitall`` and its kin go to the class of the requests that they are given."""

    def divert(original: Any, name: str, requests: Any, *arguments: Any, **named: Any) -> Any:
        own = next((type(request) for request in requests if type(request) is not original), original)
        return getattr(own, name)(requests, *arguments, **named)

    return standing_in("Request", divert, LIST_METHODS.__contains__)
