import gc
import pickle
import time
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError, Snapshot, emulate, energy_efficiency, lasso, mimo_bc
from spca_mpi.comm.group import Group
from spca_mpi.comm.network import Network
from spca_mpi.comm.partition import share_of
from spca_mpi.studies.generators import paper_channels, paper_network

from support import TOPOLOGIES, gap, problem, serial_stela


def mine(length, comm, topology="colocated"):
    return share_of(length, comm.rank, comm.size, topology)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=20))
def test_the_collectives_give_what_numpy_does(lengths):
    counts, whole = np.array(lengths), np.arange(2.0 * sum(lengths)).reshape(-1, 2)

    def exchange(comm):
        group = Group(comm)
        part = group.scatter("a", whole * (comm.rank == 0), counts, lengths[comm.rank])
        assert np.array_equal(part, np.split(whole, np.cumsum(counts))[comm.rank])
        assert np.array_equal(group.allgather("b", part, counts), whole)
        assert np.array_equal(group.collect("c", part), whole if comm.rank == 0 else whole[:0])
        assert np.array_equal(group.allreduce("d", part.sum(axis=0)), whole.sum(axis=0))
        assert group.spans(len(part)) == [(min(lengths), max(lengths))]
        assert group.tell(comm.rank, source=comm.size - 1) == comm.size - 1
        return group.reduce("e", np.array([len(part)]), "max")[0]

    assert emulate(len(lengths), exchange) == [max(lengths), *lengths[1:]]


def test_a_scripts_own_collectives():
    def script(comm):
        comm.Barrier()
        dealt = comm.scatter("abc" if comm.rank == 1 else None, root=1)
        return dealt, comm.bcast(dealt, 2), comm.gather(dealt), comm.allgather(dealt), comm.allreduce(comm.rank, max)

    assert emulate(3, script)[:2] == [("a", "c", [*"abc"], [*"abc"], 2), ("b", "c", None, [*"abc"], 2)]


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_iterates_equal_the_serial_formulas(topology):
    A, b, mu = problem()
    options = {"topology": topology, "max_iter": 9}
    results = emulate(100, lambda comm: lasso(A[:, mine(70, comm, topology)], b, mu, comm=comm, **options))
    np.testing.assert_allclose(results[0].x, serial_stela(A, b, mu, 9), atol=1e-12)
    last = pickle.loads(pickle.dumps(results[-1]))
    assert b"spca_mpi.comm" not in pickle.dumps(results[-1])
    assert last.emulated and last.per_rank == results[0].per_rank and len(last.per_rank) == 100
    assert not lasso(A, b, mu).emulated and "predicted" not in lasso(A, b, mu).seconds


def test_the_clock_adds_the_slowest_rank_and_the_price():
    pauses = iter([0.3, 0.0])

    def script(comm):
        started = comm.transport.start()
        time.sleep(0.02 + (next(pauses) if comm.rank == 5 else 0))  # an interruption, the first time only
        Group(comm).broadcast("down", np.zeros(1000))
        return comm.transport.now() - started

    seconds = emulate(8, script, latency=10, bandwidth=1e30, repeats=2)
    assert all(30.02 <= one < 30.15 for one in seconds)


@pytest.mark.parametrize(
    ("pattern", "ranks", "size", "expected"),
    [
        ("allreduce", 1024, 0, 10),
        ("allreduce", 4, 4000, 4 + 6000),
        ("allreduce", 3, 1000, 3 * 1001),
        ("reduce", 2, 1000, 1001),
        ("broadcast", 4, 1, 4),
        ("gather", 8, 700, 703),
        ("allgather", 4, 400, 302),
        ("broadcast", 1, 400, 0),
    ],
)
def test_prices_by_hand(pattern, ranks, size, expected):
    assert Network(latency=1, bandwidth=1).seconds(pattern, size, ranks) == expected


def test_errors_end_all_ranks_and_reach_the_caller():
    A, b, mu = problem()
    with pytest.raises(ZeroDivisionError):
        emulate(5, lambda comm: lasso(A, b, mu, comm=comm, callback=lambda seen: 1 / 0))
    with pytest.raises(InputError, match=r"tol is 0\.5 on rank 0 and 0\.25 on rank 3"):
        emulate(5, lambda comm: lasso(A, b, mu, comm=comm, tol=0.25 if comm.rank >= 3 else 0.5))
    with pytest.raises(InputError, match="rank 2 has returned"):
        emulate(3, lambda comm: comm.rank == 2 or comm.barrier())
    assert gc.isenabled()


@pytest.mark.parametrize("options", [{"ranks": 0}, {"ranks": 10**9}, {"function": 3}, {"bandwidth": 0}, {"repeats": 0}])
def test_bad_arguments(options):
    with pytest.raises(InputError):
        emulate(**{"ranks": 2, "function": print, **options})


def test_a_thousand_ranks_share_one_matrix_and_set_up_cheaply():
    A = np.asfortranarray(np.random.default_rng(0).standard_normal((300, 4096)))
    b = A[:, ::500].sum(axis=1)
    result = emulate(
        1024, lambda comm: lasso(A[:, mine(4096, comm)], b, mu_ratio=0.5, comm=comm, method="working-set")
    )[0]
    assert result.converged and gap(A, b, result.mu, result.x) <= 1e-6
    assert result.signaling["setup"]["bytes"] < 2e6


def test_the_matrix_is_not_copied():
    A = np.asfortranarray(np.random.default_rng(0).standard_normal((1000, 4000)))

    def solve(comm):
        return lasso(A[:, mine(4000, comm)], A[:, 0], comm=comm, max_iter=2)

    emulate(2, solve)
    tracemalloc.start()
    emulate(16, solve)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * A.nbytes


A, b, mu = problem(20, 256)
SOLVES = {
    "stela": lambda comm, **options: lasso(A[:, mine(256, comm, options["topology"])], b, comm=comm, **options),
    "mimo-bc": lambda comm, **options: mimo_bc(
        paper_channels(mine(256, comm, options["topology"]), 2, 2, 0), 10, comm=comm, **options
    ),
    "energy-efficiency": lambda comm, **options: energy_efficiency(
        **paper_network(256, mine(256, comm, options["topology"]), 0), comm=comm, **options
    ),
}


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("name", SOLVES)
def test_no_steps_traffic_grows_faster_than_the_ranks(name, topology):
    few, many = (
        emulate(ranks, lambda comm: SOLVES[name](comm, topology=topology, max_iter=3))[0].signaling
        for ranks in (32, 128)
    )
    for step, entry in many.items():
        if entry["calls"]:
            assert entry["bytes"] / entry["calls"] <= 5 * few[step]["bytes"] / few[step]["calls"], step
            assert entry["calls"] <= few[step]["calls"] + 2


def test_a_resumed_x_is_dealt_out_and_not_broadcast():
    wide, x = np.asfortranarray(np.tile(A, 100)), np.zeros(25_600)

    def resumed(comm, x=x):
        resume = Snapshot(3, {"x": x}, {}) if comm.rank == 0 else None
        return lasso(wide[:, mine(25_600, comm)], b, comm=comm, max_iter=3, resume=resume)

    assert emulate(64, resumed)[0].signaling["setup"]["bytes"] < 4 * x.nbytes
    with pytest.raises(InputError, match="another problem"):
        emulate(3, lambda comm: resumed(comm, x[1:]))


def test_memory_does_not_grow_with_the_number_of_sums():
    def add_up(comm):
        group = Group(comm)
        return sum(group.allreduce("setup", np.ones(10_000))[0] for _ in range(200))

    tracemalloc.start()
    totals = emulate(5, add_up)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert totals == [1000] * 5 and peak < 50 * 80_000


def test_each_rank_has_its_own_copy_of_what_it_receives():
    def halve(comm):
        total, told = comm.allreduce(np.ones(2)), comm.bcast([8.0] if comm.rank == 0 else None)
        total /= 2
        told[0] /= 2
        comm.barrier()
        return total[0], told[0]

    assert emulate(6, halve) == [(3, 4)] * 6
