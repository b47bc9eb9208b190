import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.regression.blocks.sparse import gram as sparse_gram
from spca_mpi.runtime.threads import Team


@given(
    st.integers(0, 2**32 - 1),
    st.integers(1, 60),
    st.lists(st.integers(1, 50), min_size=1, max_size=3),
    st.sampled_from([sparse_gram._by_rows, sparse_gram._by_panels]),
    st.integers(1, 3),
)
def test_either_way_gives_the_dense_products(seed, rows, counts, way, parts):
    random, total = np.random.default_rng(seed), sum(counts)
    columns = random.standard_normal((total, rows)) * (random.random((total, rows)) < random.random((total, 1)))
    slots, new = random.permutation(total), columns[-counts[-1] :]
    slots[: -counts[-1]][random.random(total - counts[-1]) < 0.3] = -1
    cuts = np.cumsum(counts)[:-1]
    pairs = zip(np.split(columns, cuts), np.split(slots, cuts), strict=True)
    batches = [sparse_gram.Batch(scipy.sparse.csr_array(part), own) for part, own in pairs]

    found, expected = np.zeros((2, total, len(new)))
    way(Team(parts), parts, batches, found)
    expected[slots[slots >= 0]] = columns[slots >= 0] @ new.T
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("rows", "share", "panels_win"), [(10_000, 0.1, True), (10_000, 0.001, False), (10**6, 0.1, False)]
)
def test_panels_take_full_columns_of_a_length_that_keeps_their_tiles_small(rows, share, panels_win):
    by_rows, by_panels = sparse_gram.entry_prices(200, 200 * share * rows, rows)
    assert (by_panels < by_rows) == panels_win
