import sys

import numpy as np
import pytest

from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel

from support import execute

LENGTHS = range(1, 50)


@kernel
def sum_and_peak(a, r):
    sums = peaks = simd.zeros(r)
    for i in range(0, len(a), simd.width(sums)):
        products = simd.load(a, i, len(a) - i, sums) * simd.load(r, i, len(a) - i, sums)
        sums, peaks = sums + simd.first(products + 1.0, len(a) - i), simd.maximum(peaks, products)
    return simd.total(sums), simd.largest(peaks)


@kernel
def scale(a, factor, out):
    like = simd.zeros(a)
    for i in range(0, len(a), simd.width(like)):
        simd.store(out, i, len(a) - i, simd.load(a, i, len(a) - i, like) * factor)


@pytest.mark.parametrize("stored, summed", [("i2", "f4"), ("f4", "f8"), ("f8", "f8")])
def test_loads_stop_at_the_end(stored, summed):
    a, r = np.random.default_rng(0).integers(1, 99, (2, 64))
    for n in LENGTHS:
        expected = a[:n] @ r[:n] + n, (a * r)[:n].max()
        assert sum_and_peak(a.astype(stored)[:n], r.astype(summed)[:n]) == expected


@pytest.mark.parametrize("given, stored", [("f8", "i2"), ("f8", "f4"), ("f4", "f8"), ("c16", "c16")])
def test_stores_round_to_the_nearest_and_stop_at_the_end(given, stored):
    a = np.arange(-30, 34).astype(given)
    for n in LENGTHS:
        out = np.full(64, 77, stored)
        scale(a[:n], 0.75, out)
        assert out.tolist() == [*(np.rint(0.75 * a) if stored == "i2" else 0.75 * a)[:n], *[77] * (64 - n)]


def test_a_processor_without_wide_vectors_gives_the_same():
    code = (
        "import numpy as np; from spca_mpi.regression.methods.working_set.inner.cholesky import dot;"
        "print(dot(np.arange(40.0), np.arange(40.0), 3, 30))"
    )
    done = execute([sys.executable, "-c", code], {"NUMBA_CPU_NAME": "generic"})
    assert float(done.stdout) == sum(k * k for k in range(3, 30))
