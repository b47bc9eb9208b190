"""A study's tables and plots: what was measured, what emulation predicts, and how well the two agree."""

import shlex
from dataclasses import asdict
from importlib.util import find_spec
from typing import Any

from spca_mpi.comm.emulation.profile import Profile
from spca_mpi.io.results import write_rows
from spca_mpi.studies.scaling.efficiency import Baseline, Usage, load_balance, measured_times
from spca_mpi.studies.scaling.extrap import write_extrap
from spca_mpi.studies.scaling.plan import WHOLE_SOLVES, Plan, Series
from spca_mpi.studies.scaling.plots import plot_measured, plot_predicted
from spca_mpi.studies.scaling.runner import Study
from spca_mpi.studies.scaling.stored import remove_tables
from spca_mpi.studies.scaling.summary import reasons
from spca_mpi.studies.tables import Row


def analyse(study: Study) -> dict[str, Any]:
    """Write the tables and their plots from the finished points, and return the tables."""
    measured, predicted, bottlenecks = [], [], []
    for plan, series in [(one, series) for one in study.plans for series in one.series]:
        measured += _measured(study, plan, series)
        if rows := _predicted(study, plan, series):
            predicted += rows
            bottlenecks.append(_bottleneck(rows))
    failed = [
        {"point": study.describe(point), "ranks": point.ranks, "reason": study.failed[point]}
        for point in study.wanted()
        if point in study.failed
    ]
    (study.out / "failed.csv").unlink(missing_ok=True)
    for name, rows in (("measured", measured), ("predicted", predicted), ("failed", failed)):
        if rows:
            remove_tables(study.out, name)
            write_rows(study.out / f"{name}.csv", rows)
    write_extrap(study.out, measured, predicted)
    if measured and find_spec("matplotlib"):
        plot_measured(study.out / "measured", measured)
    if predicted and find_spec("matplotlib"):
        plot_predicted(study.out / "predicted", predicted, measured)
    return {
        "network": study.network and asdict(study.network),
        "measured": measured,
        "predicted": predicted,
        "bottlenecks": bottlenecks,
        "reasons": reasons(measured, predicted),
        "failed": failed,
        "stop_reason": study.record.stop_reason,
    }


def _names(study: Study, series: Series, run: dict[str, Any]) -> Row:
    """The columns that say which series a row is of."""
    if not series.command:
        return {"mode": series.mode, "method": series.method, "topology": series.topology}
    return {
        "mode": series.mode,
        "method": run["method"],
        "topology": run["topology"],
        "label": study.labels[series.command],
        "command": shlex.join(series.command),
    }


def _traffic(signaling: dict[str, dict[str, int]]) -> Row:
    """``count`` says how ``bytes`` counts a mutual sum: as the "least" that must move, or "pairwise"."""
    entries = signaling.values()
    return {
        "bytes": sum(entry["bytes"] for entry in entries),
        "pairwise_bytes": sum(entry.get("pairwise_bytes", entry["bytes"]) for entry in entries),
        "count": "least" if all("pairwise_bytes" in entry for entry in entries) else "pairwise",
        "rounds": sum(entry["calls"] for entry in entries),
    }


def _measured(study: Study, plan: Plan, series: Series) -> list[Row]:
    rows, baseline = [], Baseline(series.mode)
    for ranks in sorted({point.ranks for point in study.done}):
        point = plan.point(series, ranks)
        if (run := study.done.get(point)) is None:
            continue
        seconds, times, traffic = run["seconds"]["solve"], measured_times(run), _traffic(run["signaling"])
        balance = load_balance(run["per_rank"])
        usage = Usage(ranks, times, 0.0, balance, run["iterations"], traffic["rounds"], run["topology"])
        row = {
            **_names(study, series, run),
            "ranks": ranks,
            "nodes": len({rank["host"] for rank in run["per_rank"]}),
            "threads": max(rank["threads"] for rank in run["per_rank"]),
            "size": point.size or None,
            "oversubscribed": run["oversubscribed"],
            "converged": run["converged"],
            "iterations": run["iterations"],
            "seconds": seconds,
            "spread": max(run["all_seconds"]) - min(run["all_seconds"]),
            **baseline.compare(None if run["oversubscribed"] else usage),
            "compute": times.local,
            "communication": times.communication,
            "waiting": times.central + times.overhead,
            "model_error_%": _model_error(study, plan, series, ranks, seconds),
            **traffic,
        }
        if watched := study.done.get(plan.point(series, ranks, "monitored")):
            row["monitored_bytes"] = sum(size for _, _, size in watched["matrix"])
            row["monitored_over_ledger"] = row["monitored_bytes"] / _traffic(watched["signaling"])["bytes"]
        rows.append(row)
    return rows


def _model_error(study: Study, plan: Plan, series: Series, ranks: int, seconds: float) -> float | None:
    if study.here is None or (twin := study.done.get(plan.twin(series, ranks, study.here))) is None:
        return None
    return 100 * (Profile(**twin["solve"]).priced(ranks, study.here).total / seconds - 1)


def _predicted(study: Study, plan: Plan, series: Series) -> list[Row]:
    rows, baseline, cluster = [], Baseline(series.mode), study.cluster
    for ranks in plan.emulated_ranks:
        point = plan.prediction(series, ranks, cluster)
        if (run := study.done.get(point)) is None:
            continue
        solve, loop, traffic = Profile(**run["solve"]), Profile(**run["loop"]), _traffic(run["signaling"])
        is_whole = series.command or run["converged"] or (baseline.strong and ranks <= WHOLE_SOLVES)
        compared = solve if baseline.strong else loop
        rounds = sum(calls for _, _, calls in compared.exchanges) or traffic["rounds"]
        times, in_loop, iterations = compared.priced(ranks, cluster), loop.priced(ranks, cluster), run["iterations"]
        names = _names(study, series, run)
        usage = Usage(ranks, times, compared.memory, run.get("load_balance"), iterations, rounds, names["topology"])
        row = {
            "kind": "prediction",
            **names,
            "ranks": ranks,
            "nodes": cluster.filled_by(ranks).nodes,
            "threads": point.threads,
            "size": point.size or None,
            "ms_an_iteration": 1e3 * in_loop.total / max(iterations, 1),
            **{f"{part}_ms": 1e3 * time / max(iterations, 1) for part, time in in_loop._asdict().items()},
            "memory_ms": 1e3 * loop.memory / max(iterations, 1),
            "bytes_an_iteration": run["loop_bytes"] / max(iterations, 1),
            "bottleneck": in_loop.central + in_loop.communication > in_loop.local,
            "converged": run["converged"],
            "iterations": iterations,
            "seconds": solve.priced(ranks, cluster).total if is_whole else None,
            **baseline.compare(usage if is_whole or not baseline.strong else None),
            **traffic,
            **asdict(cluster.between_nodes),
            "ranks_per_node": cluster.ranks_per_node,
            "memory_bandwidth": cluster.memory_bandwidth,
            "problem": plan.title(series) if len(study.labels) < 2 else "",
        }
        rows.append(row)
    return rows


def _bottleneck(rows: list[Row]) -> Row:
    first, by_ranks = rows[0], {row["ranks"]: row for row in rows}
    measure = "seconds" if first["mode"] == "strong" else "ms_an_iteration"
    comparable = [row for row in rows if row[measure]] or rows
    return {
        **{name: first[name] for name in ("mode", "method", "topology", "label") if name in first},
        "latency (µs)": first["latency"] * 1e6,
        "bandwidth (GB/s)": first["bandwidth"] / 1e9,
        "central work and exchanges dominate from": next((row["ranks"] for row in rows if row["bottleneck"]), None),
        "fastest on": min(comparable, key=lambda row: row[measure] or 0)["ranks"],
        "ms an iteration on 4,096": by_ranks.get(4096, {}).get("ms_an_iteration"),
        "bytes an iteration on 4,096": by_ranks.get(4096, {}).get("bytes_an_iteration"),
    }
