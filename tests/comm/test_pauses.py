import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.comm.pauses import Pauses


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 10)), min_size=1, max_size=8))
def test_overlapping_pauses_are_taken_off_once(periods):
    paused = {second for start, length in periods for second in range(start, start + length)}
    expected = [moment - len(paused & set(range(moment))) for moment in range(45)]
    pauses = Pauses(np.array([(start, start + length) for start, length in periods], float))
    assert pauses.taken_off(np.arange(45.0)) == pytest.approx(expected)
