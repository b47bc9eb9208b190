"""Ways around a counted communicator. While it is in use, the MPI module counts them too, or names them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spca_mpi.comm.counting.communicator import Counting, counted
from spca_mpi.comm.meter import Meter
from spca_mpi.comm.patching import is_stand_in, standing_in

#: Libraries that take a communicator's handle, and then talk to MPI by themselves.
_LIBRARIES = ("mpi4py.futures", "mpi4py.util.sync", "mpi4py_fft", "petsc4py", "mpi4jax", "numba_mpi")
_WINDOWS = ("Create", "Create_dynamic", "Allocate", "Allocate_shared")


@contextmanager
def watching_bypasses() -> Iterator[None]:
    with (
        standing_in("Win", _WINDOWS, _open_handle),
        standing_in("File", ("Open",), _open_handle),
        standing_in("Intracomm", ("__new__",), _copy_communicator),
    ):
        yield


def name_libraries(meter: Meter) -> None:
    """Those that are loaded."""
    for name in filter(sys.modules.__contains__, _LIBRARIES):
        meter.cannot_count(name)


def _open_handle(kind: type, method: str, *arguments: Any, **named: Any) -> Any:
    for argument in (*arguments, *named.values()):
        if isinstance(argument, Counting):
            argument.meter.cannot_count(f"{kind.__name__}.{method}")
    return getattr(kind, method)(*arguments, **named)


def _copy_communicator(original: Any, method: str, kind: type, *arguments: Any, **named: Any) -> Any:
    """``Intracomm(comm)`` counts as `comm` does. A subclass has methods of its own, and so is only named."""
    source = next(iter((*arguments, *named.values())), None)
    if is_stand_in(kind):
        return counted(source.plain, source.meter) if isinstance(source, Counting) else original(*arguments, **named)
    if isinstance(source, Counting):
        source.meter.cannot_count(f"the communicator class {kind.__module__}.{kind.__name__}")
    return object.__new__(kind) if original.__new__ is object.__new__ else original.__new__(kind, *arguments, **named)
