"""`measure` on emulated ranks. The counts are those of the ledger's rules, worked out by hand."""

import pickle
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError, emulate, lasso, load_result, measure, minimize, save_result
from spca_mpi.comm.counting.rules import pickled_size
from spca_mpi.studies.report import write_report

from support import problem

R, N = 5, 24  # ranks, and the bytes of three numbers


def measured(ranks, body, **options):
    def on_rank(comm):
        with measure(comm, **options) as run:
            body(run, run.comm)
        return run.result

    return emulate(ranks, on_rank)[0]


def three(count=1):
    return np.ones(3 * count)


def in_a_ring(comm):
    comm.Sendrecv(three(), (comm.rank + 1) % R, recvbuf=three())


@pytest.mark.parametrize(
    ("call", "messages", "size", "pairwise"),
    [
        (lambda comm: comm.Bcast(three(), 2), R - 1, (R - 1) * N, None),
        (lambda comm: comm.Bcast([three(2), 3, "d"]), R - 1, (R - 1) * N, None),
        (lambda comm: comm.Reduce(three(), three(), root=4), R - 1, (R - 1) * N, None),
        (lambda comm: comm.Iallreduce(three(), three()).Wait(), 2 * (R - 1), 2 * (R - 1) * N, R * (R - 1) * N),
        (lambda comm: comm.Gather(three(), three(R), 1), R - 1, (R - 1) * N, None),
        (lambda comm: comm.Scatterv([np.ones(10), range(R)], np.ones(comm.rank), 3), 3, 8 * (1 + 2 + 4), None),
        (lambda comm: comm.Allgather(three(), three(R)), 2 * (R - 1), (R - 1) * R * N, None),
        (lambda comm: comm.Alltoall(three(R), three(R)), R * (R - 1), R * (R - 1) * N, None),
        (lambda comm: comm.Reduce_scatter_block(three(R), three()), R * (R - 1), R * (R - 1) * N, None),
        (lambda comm: comm.Scan(three(), three()), R - 1, (R - 1) * N, R * (R - 1) * N // 2),
        (lambda comm: comm.bcast("abc"), R - 1, (R - 1) * len(pickle.dumps("abc", 5)), None),
        (lambda comm: comm.Split(comm.rank < 2).Bcast(three()), R - 2, (R - 2) * N, None),
        (lambda comm: comm.allgather("abc"), 2 * (R - 1), R * (R - 1) * len(pickle.dumps("abc", 5)), None),
        (in_a_ring, R, R * N, None),
        (lambda comm: comm.Sendrecv(three(), comm.rank, recvbuf=three()), 0, 0, None),
        (lambda comm: comm.Barrier(), 0, 0, None),
    ],
)
def test_each_call_counts_the_least_that_must_move(call, messages, size, pairwise):
    def body(run, comm):
        with run.step("mine"):
            call(comm)
        run.record()

    result = measured(R, body)
    entry = result.signaling["mine"]
    assert (entry["messages"], entry["bytes"], entry["pairwise_bytes"]) == (messages, size, pairwise or size)
    assert sum(rank["signaling"]["mine"]["bytes_received"] for rank in result.per_rank) == size
    assert result.history["bytes"] == [size] == [sum(step["bytes"] for step in result.signaling.values())]


@given(st.integers(0, 10**5))
def test_an_object_counts_as_its_pickle(length):
    value = {"x": np.zeros(length, np.uint8), "note": "é"}
    assert pickled_size(value) == pytest.approx(len(pickle.dumps(value, 5)), abs=32)


def test_ranks_may_take_different_steps():
    def body(run, comm):
        for turn in range(4):
            with run.step("ask" if comm.rank == 3 else "answer"):
                if comm.rank == 3:
                    comm.Send(np.ones(turn + 1), 1)
                elif comm.rank == 1:
                    comm.Recv(np.empty(9), 3)
            run.record(objective=turn, error=0.1**turn, **({"late": 7} if turn > 1 else {}))

    result = measured(4, body, name="mine", trace=True)
    assert (result.method, result.iterations, result.objective, result.converged) == ("mine", 4, 3, False)
    assert result.history["bytes"] == [8, 24, 48, 80] and result.history["late"][1:] == pytest.approx(
        [np.nan, 7, 7], nan_ok=True
    )
    assert [rank["signaling"]["ask"]["bytes_received"] for rank in result.per_rank] == [0, 80, 0, 0]
    exchanges = [
        (event["pid"], event["name"]) for event in result.trace["traceEvents"] if event.get("cat") == "exchange"
    ]
    assert [each for each in exchanges if each[1] != "control"] == [(1, "answer")] * 4 + [(3, "ask")] * 4


def test_set_up_stays_out_of_the_history_and_rank_0_may_record_alone():
    def body(run, comm):
        with run.step("setup"):
            comm.Bcast(np.ones(100))
        for _ in range(3):
            comm.Reduce(three(), three())
            if comm.rank == 0:
                run.record(error=1)

    result = measured(3, body)
    assert result.history["bytes"] == [2 * N, 4 * N, 6 * N] and result.signaling["setup"]["bytes"] == 1600
    assert "record" in result.notes[0]


def test_waiting_is_told_from_computing():
    def body(run, comm):
        time.sleep(0.05 * comm.rank)
        comm.Ibarrier().Wait()

    first, second = measured(2, body).per_rank
    assert first["wait_seconds"] > 0.04 > first["compute_seconds"] and second["compute_seconds"] > 0.04


def test_what_a_users_functions_send_inside_a_solver():
    A, b, _ = problem(40, 5)
    calls = []

    def on_rank(comm):
        rows = slice(comm.rank, None, comm.size)
        with measure(comm) as run:

            def total(values):
                calls.append(np.size(values))
                with run.step("my sums"):
                    run.comm.Allreduce(np.array(values), out := np.empty_like(values))
                return out

            solved = minimize(
                lambda x: total(np.sum((A[rows] @ x - b[rows]) ** 2) / 2),
                lambda x: total(A[rows].T @ (A[rows] @ x - b[rows])),
                np.zeros(5),
                comm=run.comm,
            )
        return solved, run.result

    solved, whole = emulate(4, on_rank)[0]
    assert solved.x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-5)
    assert solved.signaling["my sums"]["bytes"] == 2 * 3 * 8 * sum(calls) // 4
    assert solved.history["bytes"][-1] > 0.8 * solved.signaling["my sums"]["bytes"]
    assert whole.signaling.items() <= solved.signaling.items() and whole.signaling["S2"]["bytes"]


def test_a_block_within_another_counts_in_both():
    def body(run, comm):
        with measure(comm.Split(comm.rank % 2)) as inner:
            inner.comm.Sendrecv(three(), 1 - inner.comm.rank, recvbuf=three())
        assert inner.result.signaling["Sendrecv"]["bytes"] == 2 * N

    assert [rank["signaling"]["Sendrecv"]["bytes_received"] for rank in measured(4, body).per_rank] == [N] * 4


def test_it_is_stored_and_drawn_like_any_result(tmp_path):
    def body(run, comm):
        for turn in range(5):
            with run.step("$x_$ <b>"):
                comm.Allreduce(three(), three())
            run.record(objective=1.0, error=0.1**turn, primal=turn)
        run.x, run.converged = np.arange(3), True

    A, b, mu = problem()
    results = {"own": measured(3, body, name="<i>", trace=True), "bare": measured(2, lambda run, comm: None)}
    for name, result in {**results, "stela": lasso(A, b, mu)}.items():
        save_result(result, tmp_path / name)
        assert load_result(tmp_path / name).signaling == result.signaling
    opened = load_result(tmp_path / "own")
    assert opened.converged and opened.x.tolist() == [0, 1, 2] and opened.history["primal"] == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="already holds"):
        save_result(opened, tmp_path / "own")
    page = write_report([tmp_path / name for name in ("own", "bare", "stela")], tmp_path / "report", False).read_text()
    assert "&lt;i&gt;" in page and "<b>" not in page and "Convergence" in page


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lambda run, comm: run.result, "only after its block"),
        (lambda run, comm: run.record(bytes=3), "cannot name a measure"),
        (lambda run, comm: run.record(error=[1, 2]), "one real number"),
        (lambda run, comm: run.step(3).__enter__(), "needs a name"),
    ],
)
def test_misuse(body, cause):
    with pytest.raises(InputError, match=cause):
        measured(2, body)
