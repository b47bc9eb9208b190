"""A study's tables and plots: what was measured, how well the model fits it, and what the model predicts."""

from importlib.util import find_spec
from typing import Any

from spca_mpi.comm.probe import Network
from spca_mpi.core import checks
from spca_mpi.io.results import write_rows
from spca_mpi.studies.scaling.model import Model
from spca_mpi.studies.scaling.plots import plot_measured, plot_predicted
from spca_mpi.studies.scaling.runner import Series, Study

Row = dict[str, Any]
PREDICTED_RANKS = [2**power for power in range(1, 13)]


def analyse(study: Study, latency: float | None, bandwidth: float | None) -> dict[str, Any]:
    """Write measured.csv, predicted.csv and their plots from the finished points, and return the tables."""
    here = Network(**study.done[study.network]) if study.network in study.done else None
    there = here and Network(latency or here.latency, checks.number("--bandwidth", bandwidth or here.bandwidth))
    measured, predicted, bottlenecks = [], [], []
    for series in study.series:
        full, tiny = study.calibration(series.method)
        model = Model(full, study.done[full], study.done[tiny]) if {full, tiny} <= study.done.keys() else None
        measured += _measured(study, series, model, here)
        if model and there:
            rows = [_predicted(study, series, ranks, model, there) for ranks in PREDICTED_RANKS]
            predicted += rows
            first_bottleneck = next((row["ranks"] for row in rows if row["bottleneck"]), None)
            bottlenecks.append({
                **series._asdict(),
                "latency (µs)": there.latency * 1e6,
                "bandwidth (GB/s)": there.bandwidth / 1e9,
                "central work and exchanges dominate from": first_bottleneck,
                "fastest on": min(rows, key=lambda row: row["ms_an_iteration"])["ranks"],
                "ms an iteration on 4,096": rows[-1]["ms_an_iteration"],
                "bytes an iteration on 4,096": rows[-1]["bytes_an_iteration"],
            })  # fmt: skip
    for name, rows, plot in (("measured", measured, plot_measured), ("predicted", predicted, plot_predicted)):
        if rows:
            write_rows(study.out / f"{name}.csv", rows)
            if find_spec("matplotlib"):
                plot(study.out / name, rows)
    return {"network": here and vars(here), "measured": measured, "predicted": predicted, "bottlenecks": bottlenecks}


def time_split(run: dict[str, Any]) -> tuple[float, float, float]:
    """The average rank's seconds of computing, communicating and waiting for others.

    Communication is the part of the run that the longest chain of computing does not explain: the busiest
    rank's, after the central rank's if there is one.
    """
    compute, total = [rank["compute_seconds"] for rank in run["per_rank"]], run["seconds"]["solve"]
    chain = compute[0] + max(compute[1:]) if run["topology"] == "central" and len(compute) > 1 else max(compute)
    mean, communication = sum(compute) / len(compute), max(total - chain, 0.0)
    return mean, communication, max(total - mean - communication, 0.0)


def _measured(study: Study, series: Series, model: Model | None, network: Network | None) -> list[Row]:
    rows: list[Row] = []
    base: tuple[int, float] | None = None
    for ranks in sorted(study.ranks):
        point = study.point(series, ranks)
        if (run := study.done.get(point)) is None:
            continue
        seconds, pace = run["seconds"]["solve"], run["seconds"]["solve"] / max(run["iterations"], 1)
        speed_up = efficiency = error = None
        if not run["oversubscribed"]:  # a weak study's problems differ, so it compares one iteration
            time = seconds if series.mode == "strong" else pace
            base = base or (ranks, time)
            efficiency = base[1] / time * (base[0] / ranks if series.mode == "strong" else 1)
            speed_up = efficiency * ranks / base[0]
        if model and network:
            error = 100 * (model.predict(point, network).seconds / pace - 1)
        rows.append({
            **series._asdict(),
            "ranks": ranks,
            "size": point.size,
            "oversubscribed": run["oversubscribed"],
            "converged": run["converged"],
            "iterations": run["iterations"],
            "seconds": seconds,
            "spread": max(run["all_seconds"]) - min(run["all_seconds"]),
            "speed_up": speed_up,
            "efficiency": efficiency,
            **dict(zip(("compute", "communication", "waiting"), time_split(run), strict=True)),
            "bytes": sum(entry["bytes"] for entry in run["signaling"].values()),
            "model_error_%": error,
        })  # fmt: skip
    return rows


def _predicted(study: Study, series: Series, ranks: int, model: Model, network: Network) -> Row:
    point = study.point(series, ranks)
    prediction = model.predict(point, network)
    return {
        "kind": "prediction",
        **series._asdict(),
        "ranks": ranks,
        "size": point.size,
        "ms_an_iteration": 1e3 * prediction.seconds,
        "local_ms": 1e3 * prediction.local,
        "central_ms": 1e3 * prediction.central,
        "communication_ms": 1e3 * prediction.communication,
        "overhead_ms": 1e3 * prediction.overhead,
        "bytes_an_iteration": prediction.bytes,
        "bottleneck": prediction.central + prediction.communication > prediction.local,
    }
