"""The POP factors, the losses and their sentence, on runs whose parts are known."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.comm.emulation.profile import Times
from spca_mpi.studies.scaling.efficiency import Baseline, Usage, load_balance, measured_times
from spca_mpi.studies.scaling.extrap import write_extrap
from spca_mpi.studies.scaling.summary import reasons


def usage(ranks, local, central=0.0, communication=0.0, overhead=0.0, memory=0.0, iterations=10, topology="colocated"):
    return Usage(ranks, Times(local, central, communication, overhead), memory, 1.0, iterations, 50, topology)


def rows(*usages, mode="strong", label="mine"):
    baseline = Baseline(mode)
    return [
        {
            "mode": mode,
            "label": label,
            "ranks": one.ranks,
            "seconds": one.times.total,
            "bytes": 8,
            **baseline.compare(one),
        }
        for one in usages
    ]


@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=9), st.floats(0, 5), st.sampled_from(["central", "own"]))
def test_the_factors_are_pops(useful, extra, topology):
    per_rank, seconds = [{"compute_seconds": time} for time in useful], max(useful) + useful[0] + extra
    times = measured_times({"per_rank": per_rank, "seconds": {"solve": seconds}, "topology": topology})
    _, row = rows(usage(1, 7.0), Usage(len(useful), times, 0.0, load_balance(per_rank), 10, 50, topology))
    mean = sum(useful) / len(useful)
    assert times.total == pytest.approx(seconds) and min(times) >= 0
    assert row["load_balance"] == pytest.approx(mean / max(useful))
    assert row["communication_efficiency"] == pytest.approx(max(useful) / seconds)
    assert row["computation_scaling"] == pytest.approx(7 / sum(useful))
    assert row["efficiency"] == pytest.approx(row["parallel_efficiency"] * row["computation_scaling"])


@pytest.mark.parametrize(
    ("point", "loss"),
    [
        (usage(8, 1), None),
        (usage(8, 1, communication=2, overhead=1), "communication"),
        (usage(8, 1, central=2, overhead=1), "rank 0's lone work"),
        (usage(8, 1.5, overhead=1), "load imbalance"),
        (usage(2, 4, overhead=4, topology="central"), "the idle central rank"),
        (usage(8, 4, memory=2), "memory bandwidth"),
        (usage(8, 4, iterations=35), "more iterations"),
        (usage(8, 4, communication=2), "fixed cost per round"),
    ],
)
def test_the_largest_loss_is_named(point, loss):
    assert rows(usage(1, 8), point)[1]["largest_loss"] == loss


def test_a_weak_study_compares_one_iteration():
    _, row = rows(usage(1, 2), usage(8, 4, communication=1, iterations=20), mode="weak")
    assert (row["computation_scaling"], row["efficiency"], row["speed_up"]) == pytest.approx((1, 0.8, 6.4))


def test_the_sentence():
    series = rows(usage(1, 8), usage(2, 4, overhead=1), usage(4, 2, overhead=1), usage(8, 2.5), usage(16, 3))
    assert reasons([], series) == [
        "strong, mine, as predicted: the largest loss is load imbalance on 2 to 4 ranks, and fixed cost per round on "
        "8 to 16 ranks (50 ms of computing that does not shrink); efficiency falls under a half beyond 4 ranks, and "
        "it is fastest on 8 ranks."
    ]


def test_each_file_for_extra_p_has_one_set_of_rank_counts(tmp_path):
    predicted = [usage(2**power, 1 / 2**power) for power in range(6)]
    write_extrap(tmp_path, rows(*predicted[:2]), rows(*predicted) + rows(*predicted, label="a->b"))
    first, second = (
        [json.loads(line) for line in (tmp_path / name).read_text().splitlines()]
        for name in ("extrap.jsonl", "extrap-2.jsonl")
    )
    assert {line["callpath"] for line in first} == {"predicted: strong, mine", "predicted: strong, atob"}
    assert [(line["params"]["p"], line["value"]) for line in second if line["metric"] == "time"] == [(1, 1), (2, 0.5)]
