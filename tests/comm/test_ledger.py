from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.comm.ledger import mutual_join, mutual_sum


@given(st.integers(2, 5000), st.integers(1, 10**6))
def test_the_ranks_parts_of_a_mutual_sum_add_up(ranks, size):
    parts = [mutual_sum(rank, ranks, size) for rank in range(ranks)]
    assert sum(part.messages for part in parts) == 2 * (ranks - 1)
    assert sum(part.sent for part in parts) == sum(part.received for part in parts) == 2 * (ranks - 1) * size
    assert sum(part.pairwise_sent for part in parts) == parts[0].job_pairwise_bytes == ranks * (ranks - 1) * size


@given(st.lists(st.integers(0, 100), min_size=2, max_size=40))
def test_the_ranks_parts_of_a_mutual_join_add_up(sizes):
    ranks, total, starts = len(sizes), sum(sizes), list(accumulate(sizes, initial=0))
    parts = [mutual_join(rank, ranks, starts[rank], sizes[rank], total) for rank in range(ranks)]
    assert sum(part.sent for part in parts) == sum(part.received for part in parts) == (ranks - 1) * total
    assert sum(part.messages for part in parts) <= 2 * (ranks - 1)
