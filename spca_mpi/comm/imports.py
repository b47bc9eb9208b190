"""A script's imports of installed packages, which its time leaves out as a solve's leaves out compiling.

Emulated ranks share those packages, so only the first of them would pay.
"""

import builtins
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from spca_mpi.comm.patching import replaced
from spca_mpi.core.stopwatch import preparing


def is_the_users(spec: ModuleSpec) -> bool:
    """Whether this is Python code that is not installed."""
    place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
    return os.path.isabs(place) and not place.startswith(_installed()) and not place.endswith(".so")


@contextmanager
def untimed_imports() -> Iterator[None]:
    plain = builtins.__import__

    def load(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        if level or not _is_new(name, fromlist or ()) or not _is_installed(name.partition(".")[0]):
            return plain(name, globals, locals, fromlist, level)
        with preparing():
            return plain(name, globals, locals, fromlist, level)

    with replaced(builtins, __import__=load):
        yield


def _is_new(name: str, wanted: Any) -> bool:
    module = sys.modules.get(name)
    return module is None or (hasattr(module, "__path__") and not vars(module).keys() >= set(wanted))


def _is_installed(package: str) -> bool:
    spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else package and find_spec(package)
    return isinstance(spec, ModuleSpec) and not is_the_users(spec)


@cache
def _installed() -> tuple[str, ...]:
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return tuple(os.path.join(path, "") for path in (*libraries, str(Path(__file__).parents[1])))
