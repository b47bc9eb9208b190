import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import emulate
from spca_mpi.comm.compact.lanes import Format, pack, top_level, unpack
from spca_mpi.comm.compact.sums import RoundedSum, total_near
from spca_mpi.comm.group import Group
from spca_mpi.comm.wire import Wire


@given(lanes=st.integers(2, 16), count=st.integers(1, 50), beyond=st.booleans(), seed=st.integers(0, 1000))
def test_words_add_up_like_their_levels_or_show_overflow(lanes, count, beyond, seed):
    random, top = np.random.default_rng(seed), top_level(lanes)
    total = random.integers(-top, top + 1, count)
    if beyond:  # in both directions, so that a plain sum of the levels would not show it
        total[0] += 2 * (top + 1)
        total[-1] -= 2 * (top + 1) * (count > 1)
    one = random.integers(-(2**40), 2**40, count)  # the terms need not fit
    words = sum(pack(term.astype(float), Format(1.0, lanes))[0] for term in (one, total - one))
    levels = unpack(words, lanes, count)
    assert levels is None if beyond else np.array_equal(levels, total)


@pytest.mark.parametrize("topology", ["colocated", "decentralized"])
@pytest.mark.parametrize("surprise", [0, 1e-200, 1e-6, 1e-2, 1, 30, 1e6, 1e100])
def test_a_sum_is_precise_however_wrong_its_predicted_size(topology, surprise):
    terms = np.random.default_rng(0).standard_normal((5, 300))

    def add(comm):
        sums = RoundedSum(Wire(Group(comm), None, topology))
        sums.add("sum", terms[comm.rank], -300.0, 0.01)
        return sums.add("sum", surprise * terms[comm.rank], -300.0, 0.01)

    totals, sent = zip(*emulate(5, add), strict=True)
    true = surprise * terms.sum(axis=0)
    assert np.abs(totals[0] - true).max() <= 0.05 * np.abs(true).max()
    assert totals[0] == pytest.approx(sum(sent), abs=1e-14 * surprise)


@pytest.mark.parametrize("distance", [1e-9, 1e-3])
def test_a_total_near_a_known_vector_has_all_its_digits(distance):
    terms = np.random.default_rng(0).standard_normal((4, 50))
    near = terms.sum(axis=0) + distance

    def add(comm):
        return total_near(Wire(Group(comm), None, "colocated"), "sum", terms[comm.rank], near, 0.0)

    for total in emulate(4, add):
        assert total is None if distance > 1e-6 else total == pytest.approx(terms.sum(axis=0), abs=5e-15)
