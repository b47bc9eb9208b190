"""A kernel's fingerprint changes with all that its machine code depends on, and with nothing else."""

import sys
from types import ModuleType

import pytest

from spca_mpi.regression.methods.working_set.inner.cholesky import dot
from spca_mpi.runtime import simd
from spca_mpi.runtime.fingerprint import fingerprint

from support import execute

TUNING = """
from enum import IntEnum
from typing import NamedTuple

class Limits(NamedTuple):
    low: float; high: float

class Span(NamedTuple):
    start: int; stop: int = 9

class Status(IntEnum):
    DONE = 1

BARE = 2; DOTTED = 3; IN_PACKAGE = 4; IN_CALLEE = 5; DEFAULT = 6; UNUSED = 7
LIMITS = Limits(0.5, 1.5)
NESTED = ((1, 2), 3)
"""
KERNELS = """
from spca_mpi.runtime.jit import kernel
BARE, Span = tuning.BARE, tuning.Span

@kernel
def scalar(first, second, factor=tuning.DEFAULT):
    return factor * (first - second) + tuning.IN_CALLEE

@kernel
def outer(x):
    constants = BARE + tuning.DOTTED + package.settings.IN_PACKAGE + tuning.LIMITS.low + len(tuning.NESTED)
    return scalar(first=x, second=constants), Span(0).start, tuning.Status.DONE
"""


def fingerprint_after(*changes):
    sources = [TUNING, KERNELS]
    for old, new in changes:
        assert old in "".join(sources)
        sources = [source.replace(old, new) for source in sources]
    package, tuning, kernels = ModuleType("package"), ModuleType("tuning"), ModuleType("kernels")
    package.settings, tuning.settings = tuning, package
    kernels.package, kernels.tuning = package, tuning
    for module, source in zip((tuning, kernels), sources, strict=True):
        exec(source, vars(module))
    return fingerprint(kernels.outer)


@pytest.mark.parametrize(
    "change",
    [
        ("BARE = 2", "BARE = 20"),
        ("BARE = 2", "BARE = 2.0"),
        ("DOTTED = 3", "DOTTED = 30"),
        ("IN_PACKAGE = 4", "IN_PACKAGE = 40"),
        ("IN_CALLEE = 5", "IN_CALLEE = 50"),
        ("DEFAULT = 6", "DEFAULT = 60"),
        ("low: float; high: float", "high: float; low: float"),
        ("start: int; stop: int = 9", "stop: int; start: int = 9"),
        ("stop: int = 9", "stop: int = 90"),
        ("DONE = 1", "DONE = 10"),
        ("((1, 2), 3)", "((1,), 2, 3)"),
    ],
    ids=lambda change: change[1],
)
def test_a_change_of_a_constant_or_of_a_named_tuple_is_seen(change):
    assert fingerprint_after(change) != fingerprint_after()


def test_swapped_names_of_a_callees_parameters_are_seen():
    swapped = ("(first, second,", "(second, first,"), ("first - second", "second - first")
    assert fingerprint_after(*swapped) != fingerprint_after()


def test_what_a_kernel_does_not_reach_is_left_out():
    assert fingerprint_after(("UNUSED = 7", "UNUSED = 70"), ("@kernel", "# moved down\n@kernel")) == fingerprint_after()


def test_the_state_of_the_standard_library_is_left_out(monkeypatch):
    def reaches_the_modules():
        return sys.modules

    before = fingerprint(reaches_the_modules)
    monkeypatch.setitem(sys.modules, "a_new_module", ModuleType("a_new_module"))
    assert fingerprint(reaches_the_modules) == before


def test_the_fingerprint_of_a_kernel_on_packs_is_steady_and_follows_their_arithmetic(monkeypatch):
    code = f"from {dot.__module__} import dot; from {fingerprint.__module__} import *; print(fingerprint(dot))"
    before = fingerprint(dot)
    assert execute([sys.executable, "-c", code]).stdout.strip() == before
    monkeypatch.setattr(simd, "_BITS", 256)
    assert fingerprint(dot) != before
