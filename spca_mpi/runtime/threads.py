"""A rank's threads: a team that runs kernels side by side, and the limit on BLAS's own threads."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from queue import SimpleQueue
from types import SimpleNamespace
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from spca_mpi.core.stopwatch import preparing

T = TypeVar("T")

#: Matrix entries that a thread must have before waking it pays.
GRAIN = 200_000
_WORKER = "spca-mpi worker"
_THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Pool:
    """Threads that take tasks from one queue. An executor's futures would cost as much as the smaller tasks."""

    def __init__(self) -> None:
        self.tasks = SimpleQueue[tuple[Callable[[int], Any], int, SimpleQueue[Any]]]()
        self._threads = 0

    def grow(self, threads: int) -> None:
        while self._threads < threads:
            threading.Thread(target=self._serve, name=_WORKER, daemon=True).start()
            self._threads += 1

    def _serve(self) -> None:
        while True:
            self._run(*self.tasks.get())

    @staticmethod
    def _run(task: Callable[[int], Any], part: int, answers: SimpleQueue[Any]) -> None:
        try:
            answers.put((part, task(part), None))
        except BaseException as error:
            answers.put((part, None, error))


_pool = cache(_Pool)

os.register_at_fork(after_in_child=_pool.cache_clear)


class Team:
    """Up to `size` threads, the caller's among them."""

    def __init__(self, size: int) -> None:
        self.size = size

    def parts(self, entries: float) -> int:
        """How many threads a job on this many matrix entries deserves."""
        return max(1, min(self.size, int(entries // GRAIN)))

    def map(self, task: Callable[[int], T], parts: int) -> list[T]:
        """Run ``task(0) … task(parts − 1)`` side by side. A worker runs them in turn: no other may be free to help."""
        if parts == 1 or threading.current_thread().name == _WORKER:
            return [task(part) for part in range(parts)]
        pool, answers = _pool(), SimpleQueue[Any]()
        pool.grow(parts - 1)
        for part in range(1, parts):
            pool.tasks.put((task, part, answers))
        results = [task(0)] * parts
        for _ in range(1, parts):
            part, results[part], error = answers.get()
            if error:
                raise error
        return results

    def edges(self, entries: float) -> list[float]:
        """Where the threads' shares of a job begin and end, from 0 to 1.

        The caller takes a `GRAIN` more, which it does while the others wake and answer. It then need not sleep.
        """
        parts = self.parts(entries)
        lead = GRAIN / max(entries, parts * GRAIN)
        return [0.0, *(lead + (1 - lead) * part / parts for part in range(1, parts)), 1.0]

    def split(self, task: Callable[[slice], T], length: int, entries: float) -> list[T]:
        """Run `task` on the threads' slices of ``range(length)``."""
        if self.parts(entries) == 1:
            return [task(slice(0, length))]
        slices = [slice(int(length * start), int(length * stop)) for start, stop in pairwise(self.edges(entries))]
        return self.map(lambda part: task(slices[part]), len(slices))


def requested_threads() -> int | None:
    """The thread count that the user set, if any."""
    for name in _THREAD_SETTINGS:
        value = os.environ.get(name, "").split(",")[0]
        if value.isdecimal() and int(value) > 0:
            return int(value)
    return None


@contextmanager
def thread_limit(count: int) -> Iterator[None]:
    """Act as if the user had set this thread count."""
    name = _THREAD_SETTINGS[1]
    before = {setting: os.environ.pop(setting) for setting in _THREAD_SETTINGS if setting in os.environ}
    os.environ[name] = str(count)
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update(before)


class _Blas:
    """The thread count of one BLAS library, which holds either for the process or for each thread that calls it."""

    def __init__(self, library: Any) -> None:
        self._get = library.get_num_threads
        # threadpoolctl 3.8 heeds only the first thread that ever set OpenBLAS's count, so that the last solve to end
        # could not put it back.
        self._set = getattr(library, "_real_set_num_threads", library.set_num_threads)
        self._state = threading.local() if _counts_for_each_thread(library) else SimpleNamespace()

    def limit(self, count: int) -> None:
        state = self._state
        if not getattr(state, "limits", None):
            state.limits, state.original = [], self._get()
        state.limits.append(count)
        self._apply(count)

    def lift(self, count: int) -> None:
        state = self._state
        state.limits.remove(count)
        if (current := self._get()) != state.applied:  # another's doing, and not ours to undo
            state.original = current
        self._apply(state.limits[-1] if state.limits else state.original)

    def _apply(self, count: int) -> None:
        self._set(count)
        self._state.applied = self._get()


def _counts_for_each_thread(library: Any) -> bool:
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        return False  # to ask would start threads
    try:
        return library.info(debugging_info=True)["thread_limit_scope"] == "current_thread"
    except (TypeError, KeyError):  # an older threadpoolctl, which sets every count for the process
        return False


@cache
@preparing()
def _blas() -> list[_Blas]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return [_Blas(library) for library in ThreadpoolController().select(user_api="blas").lib_controllers]


_guard = threading.Lock()


@contextmanager
def blas_threads(limit: int) -> Iterator[None]:
    """Limit BLAS's threads, which would spin against the team's. Safe to nest and to overlap."""
    with _guard:
        for library in _blas():
            library.limit(limit)
    try:
        yield
    finally:
        with _guard:
            for library in _blas():
                library.lift(limit)
