"""Prices on a cluster of nodes, and the file that describes one."""

import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError
from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.cluster_file import cluster_text, read_cluster
from spca_mpi.comm.network import Network
from spca_mpi.studies.compare import simgrid

from support import cluster_file

PATTERNS = ("broadcast", "reduce", "allreduce", "gather", "scatter", "allgather", "alltoall")
NODES_OF_4 = Cluster(4, within_node=Network(1, 10), between_nodes=Network(100, 1))


def price(cluster, pattern, size, ranks):
    return cluster.seconds(pattern, size, cluster.filled_by(ranks))


@pytest.mark.parametrize(
    ("pattern", "ranks", "size", "expected"),
    [
        ("allreduce", 4, 0, 2),
        ("allreduce", 16, 0, 2 + 200),
        ("reduce", 8, 10, 2 * (1 + 1) + (100 + 10)),
        ("gather", 8, 70, (2 + 3) + (100 + 40)),
        ("alltoall", 8, 0, 2 + 100),
    ],
)
def test_prices_by_hand(pattern, ranks, size, expected):
    assert price(NODES_OF_4, pattern, size, ranks) == pytest.approx(expected)


@given(st.sampled_from(PATTERNS), st.integers(0, 10**8), st.integers(1, 2000))
def test_one_kind_of_link_gives_that_networks_price(pattern, size, ranks):
    link = Network(3e-6, 1e9)
    alone = link.seconds(pattern, size, ranks)
    assert price(Cluster(1, between_nodes=link), pattern, size, ranks) == pytest.approx(alone)
    assert price(Cluster(2000, within_node=link), pattern, size, ranks) == pytest.approx(alone)


@given(st.sampled_from(PATTERNS), st.integers(1, 10**8), st.integers(2, 64), st.integers(2, 64))
def test_half_of_the_bytes_at_least_cross_a_nodes_link(pattern, size, each, nodes):
    cluster = Cluster(each, within_node=Network(0, 1e15), between_nodes=Network(0, 1.0))
    assert price(cluster, pattern, size, each * nodes) >= 0.499 * size


def test_a_nodes_memory_limits_the_copies_within_it():
    cluster = Cluster(101, memory_bandwidth=1e3, cache=1e4, within_node=Network(0, 1e15))
    assert price(cluster, "broadcast", 1000, 101) == pytest.approx(100)
    assert price(cluster, "broadcast", 100, 101) < 1e-6


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("smpirun"), reason="SimGrid is not installed")
@pytest.mark.parametrize("cluster", simgrid.CLUSTERS)
@pytest.mark.parametrize("pattern", ["broadcast", "reduce", "allreduce", "gather", "allgather"])
def test_simgrid_agrees(cluster, pattern):
    for size, ranks in ((8, 1024), (2**14, 16), (2**14, 256), (2**23, 64)):
        assert simgrid.over_simgrid(simgrid.CLUSTERS[cluster], pattern, size, ranks) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_a_written_file_is_read_however_it_was_saved(tmp_path, encoding, end):
    cluster = Cluster(128, 3e11, 5e8, Network(4e-7, 1e10), Network(2e-6, 1.25e10))
    (tmp_path / "c.toml").write_bytes(cluster_text(cluster, ["2 µs"]).replace("\n", end).encode(encoding))
    assert read_cluster(tmp_path / "c.toml") == cluster


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ranks_per_node = 4", "", "ranks_per_node is missing"),
        ("= 4", "= 2.5", "whole number"),
        ("= 4", "= 0", "whole number, 1 or more"),
        ("= 4", "= true", "must be a number"),
        ("ranks_per_node", "rank_per_node", "did you mean ranks_per_node"),
        ("1e-06", "2", "in seconds"),
        ("1e-06", "-1e-6", r"latency in \[between_nodes\]"),
        ("1e-06", "nan", "finite"),
        ("1e-06", "2us", "not TOML"),
        ("1e-06", '"2e-6"', "without quotes"),
        ("= 9000", "= 300", "bytes a second"),
        ("[between_nodes]", "cache = 1\n[between_nodes]", "above the first table"),
        ("[within_node]\nlatency = 1e-07\nbandwidth = 1000000000000.0", "", r"needs a table \[within_node\]"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, old, new, cause):
    path = cluster_file(tmp_path, memory_bandwidth=9000)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"cluster.toml.*{cause}"):
        read_cluster(path)
