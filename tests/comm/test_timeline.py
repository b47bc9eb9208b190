from itertools import groupby

import numpy as np
import pytest

from spca_mpi import InputError, emulate, lasso, load_result
from spca_mpi.comm import timeline
from spca_mpi.io.results import write_result

from support import on_emulated_ranks, problem


def lanes(trace):
    complete = (event for event in trace["traceEvents"] if event["ph"] == "X")
    return [list(lane) for _, lane in groupby(complete, lambda event: event["pid"])]


def test_a_timeline_agrees_with_the_accounts(tmp_path):
    result = on_emulated_ranks(5, lasso, *problem(), max_iter=4, trace=True)
    write_result(tmp_path, result, {})
    assert load_result(tmp_path).trace == result.trace and result.trace["otherData"]["predicted"]
    for lane, account in zip(lanes(result.trace), result.per_rank, strict=True):
        starts, lengths = (np.array([event[key] for event in lane]) for key in ("ts", "dur"))
        assert starts[1:] == pytest.approx((starts + lengths)[:-1]) and lengths.min() >= 0
        assert lengths[::2].sum() == pytest.approx(1e6 * account["compute_seconds"], abs=1)
        for step, entry in account["signaling"].items():
            sent = [event["args"]["bytes_sent"] for event in lane if event["name"] == step]
            assert (len(sent), sum(sent)) == (entry["calls"], entry["bytes"])
    write_result(tmp_path, lasso(*problem()), {})
    assert load_result(tmp_path).trace is None and not (tmp_path / "trace.json").exists()


def test_a_long_trace_is_cut_off_and_says_so(monkeypatch):
    monkeypatch.setattr(timeline, "_JOB_LIMIT", 0)
    trace = on_emulated_ranks(3, lasso, *problem(), max_iter=60, tol=0, trace=True).trace
    assert trace["otherData"]["cut_off"]
    assert [(len(lane), lane[-1]["name"]) for lane in lanes(trace)] == [(401, "not traced")] * 3


def test_one_process_has_one_stretch():
    result = lasso(*problem(), trace=True)
    ((event,),) = lanes(result.trace)
    assert event["dur"] == pytest.approx(1e6 * result.seconds["solve"], abs=1)


def test_all_ranks_must_ask_for_it():
    with pytest.raises(InputError, match="trace is 1 on rank 0"):
        emulate(2, lambda comm: lasso(*problem(), comm=comm, trace=comm.rank == 0))
