"""A digest of all that decides a kernel's machine code: its own code, and that of whatever it reaches.

It is taken from the functions in memory, so it holds even if their files have changed since they were imported.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from enum import EnumType
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from spca_mpi.runtime.numba_internals import python_function

#: Their versions stand for their code. What they hold, such as `sys.modules`, differs from process to process.
_LIBRARIES = sys.stdlib_module_names | {"numpy", "numba", "llvmlite"}


def fingerprint(function: Callable[..., Any]) -> str:
    return hashlib.sha256("\n".join(_describe(function, (), set())).encode()).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    """`names` are those that the code at hand uses, and so may look up in a module."""
    value = python_function(value)
    if isinstance(value, ModuleType):
        if not _is_library(value.__name__):
            yield from _module(value, names, seen)
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if id(value) not in seen and not _is_library(str(value.__module__)):
            seen.add(id(value))
            yield from _function(value, seen)
    elif isinstance(value, EnumType):
        yield f"{value}{value.__members__}"
    elif isinstance(value, type) and hasattr(value, "_fields"):  # a NamedTuple
        yield f"{value}{value._fields}"
        yield from _describe(value.__new__.__defaults__, (), seen)
    elif isinstance(value, tuple | list):
        yield from _describe(type(value), (), seen)
        for item in value:
            yield from _describe(item, names, seen)
        yield "end"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    else:
        yield repr(sorted(value, key=repr) if isinstance(value, frozenset) else value)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _module(module: ModuleType, names: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    for name in (*names, "REACHED_THROUGH_TYPES"):
        if name in vars(module):
            others = tuple(other for other in names if other != name)  # modules may hold each other
            yield from _describe(vars(module)[name], others, seen)


def _function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    names: tuple[str, ...] = ()
    for code in _codes(function.__code__):
        names += code.co_names
        yield f"{code.co_varnames[: code.co_argcount]}{code.co_names}{code.co_code.hex()}"
        yield from _describe([one for one in code.co_consts if not isinstance(one, CodeType)], (), seen)
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe([reached, enclosed, function.__defaults__], names, seen)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
