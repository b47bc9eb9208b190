import numpy as np
import pytest

from spca_mpi import InputError, emulate, lasso, measure

from support import problem, uneven

pytestmark = pytest.mark.mpi


def own_loop(comm):
    """With the real module's constants, also on emulated ranks."""
    from mpi4py import MPI

    with measure(comm, trace=True) as run:
        own, status = run.comm, MPI.Status()
        counts = [3 * (rank != 1) for rank in range(own.size)]
        x, whole, heard = np.full(counts[own.rank], own.rank + 1.0), np.empty(sum(counts)), np.empty(4)
        for _ in range(3):
            with run.step("join"):
                own.Allgatherv(x, [whole, counts, None, MPI.DOUBLE])
                own.Allreduce(MPI.IN_PLACE, whole, op=MPI.MAX)
            with run.step("ring"):
                sent = own.Isend(x, (own.rank + 1) % own.size, tag=4)
                MPI.Request.Waitall([own.Irecv(heard, MPI.ANY_SOURCE, MPI.ANY_TAG), sent], [status])
            run.record(objective=own.allreduce(whole.sum(), MPI.MIN), error=1.0)
    return run.result, (status.source, status.tag, status.Get_count(MPI.DOUBLE))


def test_real_and_emulated_ranks_count_alike(comm):
    (real, status), (emulated, emulated_status) = own_loop(comm), emulate(comm.size, own_loop)[comm.rank]
    assert real.signaling == emulated.signaling and real.objective == emulated.objective and status == emulated_status
    assert real.signaling["ring"]["bytes"] == 3 * 24 * {1: 0}.get(comm.size, comm.size - 1)
    if comm.rank == 0:
        assert real.history["bytes"] == emulated.history["bytes"] and real.trace
        assert real.history["rounds"] == emulated.history["rounds"] == [4, 8, 12]


def test_it_is_an_mpi4py_communicator_that_the_solvers_take(comm):
    from mpi4py import MPI

    A, b, mu = problem()
    with measure(comm) as run:
        assert isinstance(run.comm, MPI.Intracomm) and run.comm == comm
        assert isinstance(request := run.comm.Ibarrier(), MPI.Request) and request.Wait()
        counted = lasso(A[:, uneven(70, comm, "colocated")], b, mu, comm=run.comm)
    plain = lasso(A[:, uneven(70, comm, "colocated")], b, mu, comm=comm)
    assert counted.signaling == plain.signaling
    assert sum(step["bytes"] for step in run.result.signaling.values()) == sum(
        step["bytes"] for step in plain.signaling.values()
    )
    assert isinstance(MPI.Request, type)


def test_an_error_on_one_rank_reaches_all(comm):
    is_last = comm.rank == comm.size - 1
    with pytest.raises(KeyError if is_last else InputError), measure(comm):
        if is_last:
            raise KeyError("mine")
