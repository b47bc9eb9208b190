import os
import sys

import pytest

from support import execute

CODE = """
import os, sklearn.linear_model, spca_mpi
pinned, seen = os.sched_getaffinity(0), []
result = spca_mpi.lasso([[1.0]], [1.0], callback=lambda _: seen.append(len(os.sched_getaffinity(0))))
print(len(pinned), result.per_rank[0]["threads"], seen[0], os.sched_getaffinity(0) == pinned)
"""


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_an_openmp_runtime_does_not_take_our_cores():
    pinned, threads, during, restored = execute([sys.executable, "-c", CODE], {"OMP_PROC_BIND": "true"}).stdout.split()
    assert (pinned, restored) == ("1", "True") and int(threads) > 1 and int(during) == len(os.sched_getaffinity(0))
