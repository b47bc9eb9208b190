"""What an emulated script gets for ``from mpi4py import MPI``. No MPI library is loaded."""

import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from spca_mpi.comm.emulation import constants
from spca_mpi.comm.emulation.communicator import EmulatedCartcomm, EmulatedComm
from spca_mpi.comm.emulation.constants import DATATYPES, OPERATIONS, Datatype, NotEmulated, Op, Status
from spca_mpi.comm.emulation.groups import Group, compute_dims
from spca_mpi.comm.emulation.requests import Request
from spca_mpi.comm.patching import MODULE
from spca_mpi.core.streaming import count_own_code


class _OfTheRunningRank(EmulatedComm):
    """A predefined communicator. A library may keep it, and all ranks then use the one object."""

    def __init__(self, find: Callable[[], Any]) -> None:
        object.__setattr__(self, "_find", find)

    def __getattribute__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_find")(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(object.__getattribute__(self, "_find")(), name, value)


class _Absent(type):
    """Of the names that are not emulated. They may stand in annotations, and are refused when they are used."""

    def __getattr__(cls, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise NotEmulated(f"{cls.__name__}.{name}")

    def __call__(cls, *arguments: Any, **named: Any) -> Any:
        raise NotEmulated(cls.__name__)


@contextmanager
def emulated_module(world: Callable[[], Any], alone: Callable[[], Any]) -> Iterator[None]:
    """Put it in the real one's place. The functions give the running rank's ``COMM_WORLD`` and ``COMM_SELF``."""
    import mpi4py

    module, real = ModuleType(MODULE), sys.modules.get(MODULE)
    vars(module).update(_members(world, alone))
    sys.modules[MODULE] = vars(mpi4py)["MPI"] = module
    try:
        yield
    finally:
        del sys.modules[MODULE], vars(mpi4py)["MPI"]
        if real:
            sys.modules[MODULE] = vars(mpi4py)["MPI"] = real


def _members(world: Callable[[], Any], alone: Callable[[], Any]) -> dict[str, Any]:
    def absent(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return _Absent(name, (), {})

    def nothing(*arguments: Any) -> None:
        pass

    def wall_time() -> float:
        count_own_code()
        return world().transport.now()

    codes = [code for letter in "?bBhHiIlLqQfdgFDG" for code in (letter, np.dtype(letter).str[1:])]
    return {
        **{name: value for name, value in vars(constants).items() if name.isupper()},
        **DATATYPES,
        **OPERATIONS,
        **{kind.__name__: kind for kind in (Datatype, Op, Status, Group, Request)},
        "Comm": EmulatedComm,
        "Intracomm": EmulatedComm,
        "Cartcomm": EmulatedCartcomm,
        "Exception": type("Exception", (RuntimeError,), {}),
        "COMM_WORLD": _OfTheRunningRank(world),
        "COMM_SELF": _OfTheRunningRank(alone),
        "REQUEST_NULL": Request(),
        "VERSION": 4,
        "SUBVERSION": 1,
        "Compute_dims": compute_dims,
        "Wtime": wall_time,
        "Wtick": lambda: time.get_clock_info("perf_counter").resolution,
        "Get_processor_name": socket.gethostname,
        "Get_version": lambda: (4, 1),
        "Get_library_version": lambda: "the emulation of spca-mpi",
        "get_vendor": lambda: ("spca-mpi", (0, 0, 0)),
        "Is_initialized": lambda: True,
        "Is_finalized": lambda: False,
        "Is_thread_main": lambda: True,
        "Query_thread": lambda: constants.THREAD_FUNNELED,
        "Init_thread": lambda required=None: constants.THREAD_FUNNELED,
        **dict.fromkeys(("Init", "Finalize", "Attach_buffer", "Detach_buffer", "Pcontrol"), nothing),
        "_typedict": {code: Datatype.fromcode(code) for code in codes},
        "_typecode": lambda datatype: datatype.typechar,
        "__getattr__": absent,
    }
