"""A study's tables and plots: what was measured, what emulation predicts, and how well the two agree."""

from dataclasses import asdict
from importlib.util import find_spec
from typing import Any

from spca_mpi.comm.network import Network
from spca_mpi.io.results import write_rows
from spca_mpi.studies.scaling.emulated import priced
from spca_mpi.studies.scaling.plots import plot_measured, plot_predicted
from spca_mpi.studies.scaling.runner import NETWORK, WHOLE_SOLVES, Series, Study
from spca_mpi.studies.tables import Row


def analyse(study: Study, latency: float | None, bandwidth: float | None) -> dict[str, Any]:
    """Write measured.csv, predicted.csv and their plots from the finished points, and return the tables."""
    here = Network(**study.done[NETWORK]) if NETWORK in study.done else None
    usual = here or Network()
    there = Network(usual.latency if latency is None else latency, bandwidth or usual.bandwidth)
    measured, predicted, bottlenecks = [], [], []
    for series in study.series:
        measured += _measured(study, series, here)
        if rows := _predicted(study, series, there):
            predicted += rows
            bottlenecks.append(_bottleneck(series, rows))
    for name, rows in (("measured", measured), ("predicted", predicted)):
        if rows:
            write_rows(study.out / f"{name}.csv", rows)
    if measured and find_spec("matplotlib"):
        plot_measured(study.out / "measured", measured)
    if predicted and find_spec("matplotlib"):
        plot_predicted(study.out / "predicted", predicted, measured)
    return {"network": here and asdict(here), "measured": measured, "predicted": predicted, "bottlenecks": bottlenecks}


def time_split(run: dict[str, Any]) -> tuple[float, float, float]:
    """The average rank's seconds of computing, communicating and waiting for others.

    Communication is the part of the run that the longest chain of computing does not explain: the busiest
    rank's, after the central rank's if there is one.
    """
    compute, total = [rank["compute_seconds"] for rank in run["per_rank"]], run["seconds"]["solve"]
    chain = compute[0] + max(compute[1:]) if run["topology"] == "central" and len(compute) > 1 else max(compute)
    mean, communication = sum(compute) / len(compute), max(total - chain, 0.0)
    return mean, communication, max(total - mean - communication, 0.0)


class _Baseline:
    """Speed-up and efficiency against the first time that it is shown. A weak study's problems differ, so it shows
    the time of one iteration."""

    def __init__(self, mode: str) -> None:
        self.strong = mode == "strong"
        self._first: tuple[int, float] | None = None

    def compare(self, ranks: int, seconds: float | None) -> Row:
        if not seconds:
            return {"speed_up": None, "efficiency": None}
        first_ranks, first_seconds = self._first = self._first or (ranks, seconds)
        efficiency = first_seconds / seconds * (first_ranks / ranks if self.strong else 1)
        return {"speed_up": efficiency * ranks / first_ranks, "efficiency": efficiency}


def _traffic(signaling: dict[str, dict[str, int]]) -> Row:
    """``count`` says how ``bytes`` counts a mutual sum: as the "least" that must move, or "pairwise"."""
    entries = signaling.values()
    return {
        "bytes": sum(entry["bytes"] for entry in entries),
        "pairwise_bytes": sum(entry.get("pairwise_bytes", entry["bytes"]) for entry in entries),
        "count": "least" if all("pairwise_bytes" in entry for entry in entries) else "pairwise",
        "rounds": sum(entry["calls"] for entry in entries),
    }


def _measured(study: Study, series: Series, network: Network | None) -> list[Row]:
    rows, baseline = [], _Baseline(series.mode)
    for ranks in sorted(study.ranks):
        point = study.point(series, ranks)
        if (run := study.done.get(point)) is None:
            continue
        seconds, twin = run["seconds"]["solve"], study.done.get(study.point(series, ranks, "twin"))
        compared = seconds if baseline.strong else seconds / max(run["iterations"], 1)
        traffic = _traffic(run["signaling"])
        row = {
            **series._asdict(),
            "ranks": ranks,
            "size": point.size,
            "oversubscribed": run["oversubscribed"],
            "converged": run["converged"],
            "iterations": run["iterations"],
            "seconds": seconds,
            "spread": max(run["all_seconds"]) - min(run["all_seconds"]),
            **baseline.compare(ranks, None if run["oversubscribed"] else compared),
            **dict(zip(("compute", "communication", "waiting"), time_split(run), strict=True)),
            "bytes": traffic["bytes"],
            "model_error_%": twin and network and 100 * (priced(twin["solve"], ranks, network).total / seconds - 1),
            **traffic,
        }
        if watched := study.done.get(study.point(series, ranks, "monitored")):
            row["monitored_bytes"] = sum(size for _, _, size in watched["matrix"])
            row["monitored_over_ledger"] = row["monitored_bytes"] / _traffic(watched["signaling"])["bytes"]
        rows.append(row)
    return rows


def _predicted(study: Study, series: Series, network: Network) -> list[Row]:
    rows, baseline = [], _Baseline(series.mode)
    for ranks in study.emulated_ranks:
        point = study.prediction(series, ranks)
        if (run := study.done.get(point)) is None:
            continue
        loop, iterations = priced(run["loop"], ranks, network), max(run["iterations"], 1)
        whole = run["converged"] or (baseline.strong and ranks <= WHOLE_SOLVES)
        seconds = priced(run["solve"], ranks, network).total if whole else None
        row = {
            "kind": "prediction",
            **series._asdict(),
            "ranks": ranks,
            "size": point.size,
            "ms_an_iteration": 1e3 * loop.total / iterations,
            **{f"{part}_ms": 1e3 * time / iterations for part, time in loop._asdict().items()},
            "bytes_an_iteration": run["loop_bytes"] / iterations,
            "bottleneck": loop.central + loop.communication > loop.local,
            "converged": run["converged"],
            "iterations": run["iterations"],
            "seconds": seconds,
            **baseline.compare(ranks, seconds if baseline.strong else loop.total / iterations),
            **_traffic(run["signaling"]),
            **asdict(network),
            "problem": study.title,
        }
        rows.append(row)
    return rows


def _bottleneck(series: Series, rows: list[Row]) -> Row:
    by_ranks, measure = {row["ranks"]: row for row in rows}, "seconds" if series.mode == "strong" else "ms_an_iteration"
    comparable = [row for row in rows if row[measure]] or rows
    return {
        **series._asdict(),
        "latency (µs)": rows[0]["latency"] * 1e6,
        "bandwidth (GB/s)": rows[0]["bandwidth"] / 1e9,
        "central work and exchanges dominate from": next((row["ranks"] for row in rows if row["bottleneck"]), None),
        "fastest on": min(comparable, key=lambda row: row[measure] or 0)["ranks"],
        "ms an iteration on 4,096": by_ranks.get(4096, {}).get("ms_an_iteration"),
        "bytes an iteration on 4,096": by_ranks.get(4096, {}).get("bytes_an_iteration"),
    }
