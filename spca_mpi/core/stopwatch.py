"""The time that this process spends preparing code, which no solve's time includes.

That is compiling kernels, loading them from the cache, and importing what a method needs on first use.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import takewhile
from types import ModuleType


class _Preparations:
    """Periods in which any thread was preparing. They may nest and overlap."""

    def __init__(self) -> None:
        self.periods: list[tuple[float, float]] = []
        self.seconds = 0.0
        self._guard = threading.Lock()
        self._depth = 0
        self._since = 0.0

    def begin(self) -> None:
        with self._guard:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def end(self) -> None:
        with self._guard:
            self._depth -= 1
            if self._depth == 0:
                now = time.perf_counter()
                self.periods.append((self._since, now))
                self.seconds += now - self._since


_preparations = _Preparations()


@contextmanager
def preparing() -> Iterator[None]:
    """Keep a block off the `working` clock."""
    _preparations.begin()
    try:
        yield
    finally:
        _preparations.end()


@cache
def late_import(module: str) -> ModuleType:
    """A module that is too slow to import before it is needed."""
    with preparing():
        return import_module(module)


def working() -> float:
    """`time.perf_counter`, stopped while code is prepared."""
    return time.perf_counter() - _preparations.seconds


def preparations_since(moment: float) -> list[tuple[float, float]]:
    """The periods of preparing that began after this `time.perf_counter` reading, in seconds from it."""
    recent = takewhile(lambda period: period[0] >= moment, reversed(_preparations.periods))
    return [(start - moment, end - moment) for start, end in recent]


_announcement: list[Callable[[], None]] = []


def on_compiling(announce: Callable[[], None] | None) -> None:
    """Call `announce` once, when a kernel is first found missing from the cache."""
    _announcement[:] = [announce] if announce else []


def compiling() -> None:
    with suppress(IndexError):
        _announcement.pop()()
