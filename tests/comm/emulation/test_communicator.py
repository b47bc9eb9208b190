"""What only the emulated communicator does. `tests/jobs/test_run.py` holds the rest against real MPI."""

import random

import numpy as np
import pytest

from spca_mpi import InputError, emulate
from spca_mpi.comm.emulation import scheduler
from spca_mpi.comm.emulation.groups import compute_dims


def draws(seed, between):
    np.random.seed(seed), random.seed(seed)
    found = []
    for count in (1, 2, 3):  # an odd number of normal draws leaves one waiting
        found += [*np.random.randn(count), random.gauss(), random.random()]
        between()
    return found


def test_each_rank_draws_as_it_would_alone():
    expected = [draws(seed, lambda: None) for seed in (0, 0, 1, 1)]
    assert emulate(4, lambda comm: draws(comm.rank // 2, comm.Barrier)) == expected


def test_ranks_without_a_seed_differ_and_leave_the_callers_state():
    def draw(comm):
        comm.Barrier()
        return np.random.rand(), random.random()

    np.random.seed(5), random.seed(5)
    first, again = emulate(6, draw), emulate(6, draw)
    assert first == again and len(np.unique(first)) == 12
    assert (np.random.rand(), random.random()) == (np.random.RandomState(5).rand(), random.Random(5).random())


@pytest.mark.parametrize("count", [1, 312, 624])
@pytest.mark.parametrize("draw", [np.random.rand, lambda count: [random.random() for _ in range(count)]])
def test_any_use_of_a_generator_is_seen(draw, count):
    def twice(comm):
        first = draw(count) if comm.rank == 1 else None
        comm.Barrier()
        return first, draw(1)[0]

    assert emulate(3, twice)[1][1] == emulate(3, lambda comm: draw(count + 1)[-1] if comm.rank == 1 else None)[1]


def both_send_first(size):
    def exchange(comm):
        comm.Send(np.zeros(size), 1 - comm.rank)
        comm.Recv(np.empty(size))

    return exchange


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (both_send_first(10**5), r"deadlocked:\n  rank 0 waits in Send \(to rank 1, tag 0\) at .*, line \d+\n  rank 1"),
        (lambda comm: comm.ssend(1, 1 - comm.rank), "rank 1 waits in ssend"),
        (
            lambda comm: comm.Barrier() if comm.rank else comm.bcast(1),
            r"(?s)differ.*0 waits in bcast.*1 waits in Barrier",
        ),
        (lambda comm: comm.bcast(1, root=comm.rank), r"(?s)bcast \(root 0\).*bcast \(root 1\)"),
        (lambda comm: comm.Allreduce(None, np.ones(1 + comm.rank)), r"(?s)entries 1,.*entries 2,"),
        (lambda comm: comm.Gather(np.ones(3), np.ones(4)), "room for 16 bytes, and is sent 24"),
        (lambda comm: comm.Sendrecv(np.ones(3), 1 - comm.rank, 0, np.ones(2)), "room for 16 bytes"),
        (lambda comm: comm.send(1, 2), "names rank 2"),
        (lambda comm: comm.Allgather(np.ones(1 + comm.rank), np.ones(4)), r"(?s)bytes 8.*bytes 16"),
        (lambda comm: comm.Allreduce(*[np.ones(2)] * 2), "overlap"),
        (lambda comm: (comm.isend(np.ones(5000), 1 - comm.rank), comm.irecv().wait()), "irecv has room for 32768"),
        (lambda comm: comm.Dup().Barrier() if comm.rank else (comm.Dup(), comm.Barrier()), "deadlocked"),
        (lambda comm: comm.Create_graph([0], []), "Comm.Create_graph cannot be emulated"),
    ],
)
def test_what_would_hang_or_fail_is_named(program, cause):
    with pytest.raises(InputError, match=cause):
        emulate(2, program)


def test_short_messages_need_no_receiver_yet():
    assert emulate(2, both_send_first(100)) == [None, None]


def test_polling_for_ever_is_a_deadlock(monkeypatch):
    def poll(comm):
        request = comm.irecv()
        while not request.Test():
            pass

    monkeypatch.setattr(scheduler, "_POLLING_SECONDS", 0.05)
    with pytest.raises(InputError, match=r"(?s)only polled.*ranks 0, 1 wait in irecv"):
        emulate(2, poll)


def test_a_message_takes_its_time_on_each_link():
    def pass_along(comm):
        buffer = np.zeros(125_000)  # a second's worth
        if comm.rank:
            comm.Recv(buffer, comm.rank - 1)
        if comm.rank < comm.size - 1:
            comm.Send(buffer, comm.rank + 1)
        return comm.transport.now()

    assert emulate(4, pass_along, latency=0.5, bandwidth=1e6) == pytest.approx([1.5, 3, 4.5, 4.5], abs=0.1)


def test_a_thousand_ranks():
    def program(comm):
        total, row = np.full(10_000, comm.rank, float), comm.Create_cart([32, 32]).Sub([False, True])
        comm.Allreduce(None, total)
        return total[-1], row.allreduce(comm.rank), comm.sendrecv(comm.rank, (comm.rank + 1) % 1024)

    assert emulate(1024, program)[33] == (1023 * 512, sum(range(32, 64)), 32)


@pytest.mark.parametrize(("count", "dims", "expected"), [(12, 2, [4, 3]), (7, 2, [7, 1]), (36, [0, 3, 0], [4, 3, 3])])
def test_grids_are_as_square_as_can_be(count, dims, expected):
    assert compute_dims(count, dims) == expected


def test_a_communicator_is_of_no_use_after_the_emulation():
    with pytest.raises(InputError, match="after the emulated ranks have ended"):
        emulate(2, lambda comm: comm)[0].Barrier()
