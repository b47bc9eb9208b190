import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import lasso
from spca_mpi.comm import transport
from spca_mpi.comm.partition import edges_of, share_of
from spca_mpi.runtime.cgroups import Quota
from spca_mpi.runtime.machine import core_mask, share_cores, share_quotas

from support import TOPOLOGIES


@given(st.lists(st.integers(0, 50), max_size=30), st.integers(1, 9), st.sampled_from(TOPOLOGIES))
def test_shares_cover_everything_and_balance_the_weights(weights, ranks, topology):
    shares = [share_of(len(weights), rank, ranks, topology, np.cumsum([0, *weights])) for rank in range(ranks)]
    assert [k for share in shares for k in range(len(weights))[share]] == list(range(len(weights)))
    assert edges_of(len(weights), ranks, topology, np.cumsum([0, *weights]))[1:].tolist() == [
        one.stop for one in shares
    ]
    owners = max(ranks - (topology == "central"), 1)
    assert max(sum(weights[share]) for share in shares) <= sum(weights) / owners + max(weights, default=0)
    assert len(shares) == ranks and (owners == ranks or shares[0] == slice(0, 0))


@given(st.integers(0, 100), st.integers(1, 40), st.sampled_from(TOPOLOGIES))
def test_equal_edges_are_those_of_the_shares(length, ranks, topology):
    ends = [share_of(length, rank, ranks, topology).stop for rank in range(ranks)]
    assert edges_of(length, ranks, topology).tolist() == [0, *ends]


def test_cores_are_shared_among_the_ranks_that_work():
    def share(*ranks):
        works, nodes, cores = zip(*ranks, strict=True)
        threads, crowded = share_cores(np.array(nodes), np.array([core_mask(one) for one in cores]), np.array(works))
        return threads.tolist(), crowded

    eight = set(range(100, 108))
    assert share((False, 7, eight), (True, 7, eight), (True, 7, eight)) == ([4, 4, 4], False)
    assert share((True, 7, {0, 1}), (True, 3, eight), (True, 7, {2})) == ([2, 8, 1], False)
    assert share((False, 7, {0, 1}), (True, 7, {0, 1}), (True, 7, {0, 1})) == ([1, 1, 1], True)


def test_a_quota_is_shared_within_its_group():
    groups, quotas = np.array([[7, 1], [7, 1], [7, 1], [7, 2], [8, 1]]), np.array([4, 4, 4, 3, np.inf])
    threads, crowded = share_quotas(groups, quotas, np.array([False, True, True, True, True]))
    assert threads.tolist() == [2, 2, 2, 3, np.inf] and not crowded
    assert share_quotas(groups[:3], np.full(3, 1.5), np.ones(3, bool))[1]


def test_one_process_keeps_to_its_quota_and_says_so(monkeypatch):
    monkeypatch.setattr(transport, "cpu_quota", lambda: Quota(1.0))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    result = lasso([[1.0]], [1.0])
    assert result.per_rank[0]["threads"] == 1 and "capped at 1" in result.notes[0]
