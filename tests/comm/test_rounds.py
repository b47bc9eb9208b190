"""The history's rounds, against the exchanges that the ranks' traces show and counts worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from coupled import stela
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import Request, emulate, lasso, lasso_path, measure, mimo_bc, minimize
from spca_mpi.studies.generators import paper_channels

from support import on_emulated_ranks, problem

A, b, mu = problem()


def lasso_by(method, **fixed):
    return lambda **options: on_emulated_ranks(3, lasso, A, b, mu, method=method, **fixed, **options)


def broadcast(**options):
    def on_rank(comm):
        return mimo_bc(paper_channels(slice(2 * comm.rank, 2 * comm.rank + 2), 2, 3, 0), 10, comm=comm, **options)

    return emulate(3, on_rank)[0]


def by_jacobi(**options):
    return on_emulated_ranks(3, stela, A, b, mu, topology="colocated", **options)


def with_own_sums(**options):
    def on_rank(comm):
        rows, target = A[comm.rank :: 3, :5], b[comm.rank :: 3]
        with measure(comm) as run:
            return minimize(
                lambda x: run.comm.allreduce(np.sum((rows @ x - target) ** 2) / 2),
                lambda x: run.comm.allreduce(rows.T @ (rows @ x - target)),
                np.zeros(5),
                comm=run.comm,
                **options,
            )

    return emulate(3, on_rank)[0]


def snapshot_at_three(solve):
    taken = []

    def stop(seen):
        taken.append(seen.snapshot)
        return (Request.STOP | Request.SNAPSHOT) * (seen.iteration == 3)

    return solve(callback=stop), taken[-1]


@pytest.mark.parametrize(
    "solve",
    [
        lasso_by("stela"),
        lasso_by("admm"),
        lasso_by("stela", topology="decentralized"),
        broadcast,
        by_jacobi,
        with_own_sums,
    ],
)
def test_an_iterates_rounds_are_the_exchanges_before_its_verdict(solve):
    result = solve(max_iter=3, trace=True)
    events = [event for event in result.trace["traceEvents"] if event.get("cat") == "exchange" and event["pid"] == 0]
    steps = [event["name"] for event in events if event["name"] != "setup"]
    verdicts = [place for place, step in enumerate(steps) if step == "control"]
    assert result.history["rounds"] == verdicts[:4]


def test_a_path_counts_its_inner_solves():
    result = on_emulated_ranks(3, lasso_path, A, b, points=4, method="stela")
    later = result.signaling["result"]["calls"] + 1  # and the last verdict
    calls = sum(entry["calls"] for step, entry in result.signaling.items() if step != "setup")
    assert result.history["rounds"][-1] == calls - later and (np.diff(result.history["rounds"]) > 0).all()


@pytest.mark.parametrize("solve", [lasso_by("stela"), with_own_sums])
def test_they_run_on_across_a_resume_and_start_again_after_an_older_one(solve):
    first, snapshot = snapshot_at_three(solve)
    older = replace(snapshot, history={name: column for name, column in snapshot.history.items() if name != "rounds"})
    resumed, from_older = (solve(resume=each, max_iter=5).history["rounds"] for each in (snapshot, older))
    assert resumed[:3] == first.history["rounds"][:3] and np.isnan(from_older[1:3]).all()
    assert resumed[3:] == [first.history["rounds"][3] + since for since in from_older[3:]]


@settings(max_examples=25)
@given(st.lists(st.lists(st.tuples(st.integers(0, 3), st.sampled_from("abc")), max_size=5), min_size=1, max_size=4))
def test_a_loops_rounds_end_at_the_ledgers_calls_whoever_sends(iterations):
    def on_rank(comm):
        with measure(comm) as run:
            with run.step("setup"):
                run.comm.Barrier()
            for messages in iterations:
                for sender, step in messages:
                    with run.step(step):
                        if comm.rank == sender:
                            run.comm.send(1, (sender + 1) % 4)
                        elif comm.rank == (sender + 1) % 4:
                            run.comm.recv(source=sender)
                run.comm.Barrier()
                run.record()
        return run.result

    result, sent = emulate(4, on_rank)[0], [message for messages in iterations for message in messages]
    busiest = sum(max(sent.count((rank, step)) for rank in range(4)) for step in "abc")
    calls = sum(entry["calls"] for step, entry in result.signaling.items() if step != "setup")
    assert result.history["rounds"][-1] == busiest + len(iterations) == calls
    assert (np.diff(result.history["rounds"], prepend=0) >= 1).all()


def test_the_calls_of_a_rank_that_never_records_are_spread():
    def on_rank(comm):
        with measure(comm) as run:
            for _ in range(3):
                if comm.rank == 1:
                    run.comm.Send(np.empty(0), 0)
                else:
                    run.comm.Recv(np.empty(0), 1)
                    run.record()
        return run.result

    result = emulate(2, on_rank)[0]
    assert result.history["rounds"] == [1, 2, 3] and "record" in result.notes[0]
