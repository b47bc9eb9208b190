"""Stand-ins for members of the MPI module, whose own classes cannot be changed."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

MODULE = "mpi4py.MPI"
_ON_LISTS = ("Waitall", "Waitany", "Waitsome", "Testall", "Testany", "Testsome")
#: The class methods of a request that take a list of them.
LIST_METHODS = (*_ON_LISTS, *(name.lower() for name in _ON_LISTS))


class _StandIn(type):
    """Of a subclass that passes for its base. Compiled modules that import mpi4py demand a true type."""

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, cls.__bases__[0]) if is_stand_in(cls) else super().__instancecheck__(instance)

    def __subclasscheck__(cls, other: type) -> bool:
        return issubclass(other, cls.__bases__[0]) if is_stand_in(cls) else super().__subclasscheck__(other)


def is_stand_in(kind: type) -> bool:
    """Rather than the original, or a user's subclass of the stand-in."""
    return "_stands_in" in vars(kind)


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
def standing_in(name: str, methods: tuple[str, ...], divert: Callable[..., Any]) -> Iterator[None]:
    """Let these methods of a class in the MPI module go to ``divert(original class, method, *arguments)``.

    Nothing is done if the module is not loaded, or has a stand-in already.
    """
    module = sys.modules.get(MODULE)
    original = vars(module).get(name) if module else None
    if original is None or is_stand_in(original):
        yield
        return
    members = {method: staticmethod(partial(divert, original, method)) for method in methods}
    with replaced(module, **{name: _StandIn(name, (original,), {"__slots__": (), "_stands_in": True, **members})}):
        yield


def requests_of_any_kind() -> AbstractContextManager[None]:
    """A context in which ``MPI.Request.Waitall`` and its kin go to the class of the requests that they are given."""

    def divert(original: type, method: str, requests: Any, *arguments: Any, **named: Any) -> Any:
        kinds = (type(request) for request in requests)
        own = next((kind for kind in kinds if kind is not original and not isinstance(kind, _StandIn)), original)
        return getattr(own, method)(requests, *arguments, **named)

    return standing_in("Request", LIST_METHODS, divert)
