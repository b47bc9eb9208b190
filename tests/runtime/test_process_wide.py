"""Overlapping threads, of which the first to come is the first to go, leave the process as it was."""

import gc
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from spca_mpi.runtime import threads
from spca_mpi.runtime.memory import without_garbage_collection
from spca_mpi.runtime.process_wide import keeping_warnings_filters


def overlap(context, look):
    """What the second thread sees once the first has left, and then what each sees in the end."""
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        first, second = context(), context()
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        meanwhile = other.submit(look).result()
        other.submit(second.__exit__, None, None, None).result()
        return meanwhile, one.submit(look).result(), other.submit(look).result()


def blas_counts():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["num_threads"] for pool in pools if pool.get("threading_layer") != "disabled"}


needs_blas = pytest.mark.skipif(not blas_counts(), reason="this BLAS has no thread count to set")


@needs_blas
def test_blas_threads():
    with threadpool_limits(3, "blas"):
        assert overlap(lambda: threads.blas_threads(1), blas_counts)[0] == {1}
        assert blas_counts() == {3}


@needs_blas
def test_a_limit_that_its_owner_lifts_during_a_solve_is_not_put_back():
    with threadpool_limits(3, "blas"):
        limits = threadpool_limits(2, "blas")
        with threads.blas_threads(1):
            limits.restore_original_limits()
        assert blas_counts() == {3}


class CountForEachThread(threading.local):
    """As threadpoolctl presents MKL."""

    internal_api, count = "mkl", 8

    def info(self, debugging_info):
        return {"thread_limit_scope": "current_thread"}

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


def test_a_blas_with_a_count_for_each_thread(monkeypatch):
    library = CountForEachThread()
    libraries = [threads._Blas(library)]
    monkeypatch.setattr(threads, "_blas", lambda: libraries)
    assert overlap(lambda: threads.blas_threads(1), library.get_num_threads) == (1, 8, 8)


def test_the_garbage_collector():
    assert overlap(without_garbage_collection, gc.isenabled) == (False, True, True)


def test_warnings_filters():
    @contextmanager
    def strict():
        with keeping_warnings_filters(), warnings.catch_warnings(action="error"):
            yield

    before = list(warnings.filters)
    assert overlap(strict, lambda: list(warnings.filters))[-1] == before
