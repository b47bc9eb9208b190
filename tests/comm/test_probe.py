import numpy as np
import pytest

from spca_mpi.comm.probe import doubt_about


@pytest.mark.parametrize(
    ("short", "long", "doubt"),
    [
        ([1e-6] * 8 + [1e-2], [1e-4] * 9, None),
        ([4e-3] * 9, [4e-2] * 9, "wait for its core"),
        ([1e-4] * 9, [1.1e-4] * 9, "hardly longer"),
        ([1e-6] * 9, [1e-4, 1e-3] * 4, "factor of 10"),
    ],
)
def test_timings_that_describe_no_link_are_doubted(short, long, doubt):
    found = doubt_about(np.array(short), np.array(long))
    assert found is None if doubt is None else doubt in found
