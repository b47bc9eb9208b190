"""A result's signaling and ranks as rows, for the terminal and the report. They stay short for any number of ranks."""

import math
import statistics
from collections.abc import Callable
from typing import Any

from spca_mpi.comm.cluster import Cluster
from spca_mpi.core import channel_axes
from spca_mpi.core.result import Result
from spca_mpi.runtime.memory import in_bytes

#: What a path scores its held-out rows by.
MEASURES = {"r2": "R²", "auc": "AUC", "absolute": "absolute error"} | {
    name: name for name in ("deviance", "accuracy", "concordance")
}
Row = dict[str, Any]
#: With more ranks than this, rank 0 is shown beside the range of the others.
_LISTED_RANKS = 16


def counts_pairwise(run: Result) -> bool:
    """Whether this is a stored result whose ``bytes`` count a mutual sum between every two ranks."""
    return run.ranks > 1 and not any("pairwise_bytes" in entry for entry in run.signaling.values())


def error_name(run: Result) -> str:
    """What its history's ``error`` is."""
    if run.details.get("stop") == "kkt":
        return "e(x)"
    if run.details.get("stop") == "stationarity":
        return "stationarity"
    names = {"energy-efficiency": "stationarity", "minimize": "stationarity", "jacobi": "error", "measured": "error"}
    return names.get(run.problem, "relative gap")


def network_of(run: Result) -> str:
    """The network, or the cluster, that an emulated run's times are predicted for."""
    stored = run.details.get("cluster")
    return in_words(Cluster.from_dict(stored) if stored else Cluster().with_network(**run.network))


def in_words(cluster: Cluster) -> str:
    link = cluster.between_nodes
    network = f"{link.latency * 1e6:.3g} µs and {in_bytes(link.bandwidth)}/s"
    if cluster.is_flat:
        return network
    memory = f" that share {in_bytes(cluster.memory_bandwidth)}/s of memory" if cluster.memory_bandwidth else ""
    return f"{network} between nodes of {cluster.ranks_per_node:,} ranks{memory}"


def step_rows(run: Result) -> list[Row]:
    predicted, pairwise = run.details.get("predicted_bytes", {}), counts_pairwise(run)
    steps = {step: entry for step, entry in run.signaling.items() if entry["calls"] or step in predicted}
    mutual = not pairwise and any(
        entry["pairwise_bytes"] != entry["bytes"] for step, entry in steps.items() if step != "setup"
    )
    rows = []
    for step, entry in steps.items():
        row = {"step": step, "calls": entry["calls"], "messages": entry["messages"]}
        row["pairwise bytes" if pairwise else "bytes"] = entry["bytes"]
        if predicted:
            row["by formula" if mutual else "paper's bytes"] = predicted.get(step)
        if mutual:
            row["pairwise bytes"] = entry["pairwise_bytes"]
        rows.append(row)
    return rows


def rank_rows(run: Result, hosts: bool = False) -> list[Row]:
    """Emulated ranks have no memory of their own to show."""
    rows = [
        {
            "rank": str(rank["rank"]),
            **({} if run.problem == "measured" else {"owns": rank["owned"]}),
            "threads": rank["threads"],
            "compute (s)": rank["compute_seconds"],
            "wait (s)": rank["wait_seconds"],
            "sent": sum(entry["bytes"] for entry in rank["signaling"].values()),
            **({} if run.emulated else {"memory": rank["peak_memory_bytes"]}),
        }
        for rank in run.per_rank
    ]
    if len(rows) > _LISTED_RANKS:
        summaries: dict[str, Callable[..., Any]] = {"least": min, "median": statistics.median_low, "most": max}
        columns = {name: [row[name] for row in rows[1:]] for name in rows[0] if name != "rank"}
        rows[1:] = [
            {"rank": f"others, {label}", **{name: summarise(column) for name, column in columns.items()}}
            for label, summarise in summaries.items()
        ]
    elif hosts and not run.emulated:
        rows = [{**row, "host": rank["host"]} for row, rank in zip(rows, run.per_rank, strict=True)]
    for row in rows:
        row.update({name: in_bytes(row[name]) for name in ("sent", "memory") if name in row})
    return rows


def cell(value: Any, digits: int = 3) -> str:
    """A value as a table shows it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if getattr(value, "ndim", 0):
        return ", ".join(cell(item, digits) for item in value.tolist())
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.0f}" if 10**digits <= value < 1e15 else f"{value:.{digits}g}"
    return "" if value is None else str(value)


def shape_in_words(result: Result) -> dict[str, str]:
    """How a wireless problem's array was read, by a label; nothing for other results."""
    if "axes" in result.details:
        fewest = int(result.antennas.min()) if hasattr(result, "antennas") else None
        return {"H": channel_axes.in_words(result.axes, fewest)}
    if "draws" in result.details:
        return {"w": "{:,} draws × {:,} receivers × {:,} users".format(*result.shape)}
    return {}


def objective_of_draws(result: Result) -> tuple[str, float]:
    """What an experiment's tables and figures call the objective, and the factor from the stored one to that."""
    if result.problem != "mimo-bc":
        return "nats per unit of power", 1.0
    return "weighted " * hasattr(result, "weights") + "bit/s/Hz", 1 / math.log(2)


def experiment_rows(result: Result) -> list[Row]:
    """One for each power. Kinds of failure that never occur are left out."""
    name, factor = objective_of_draws(result)
    labels = {"mean": f"mean {name}", "low": "95% from", "high": "to"}
    counts = [kind for kind in ("unconverged", "bad", "not_run") if any(point[kind] for point in result.experiment)]
    return [
        {
            **({"power, dB": point["power_db"]} if "power" in point else {}),
            **{label: _times(factor, point[key]) for key, label in labels.items()},
            **{kind: point[kind] for kind in ("converged", *counts)},
        }
        for point in result.experiment
    ]


def _times(factor: float, value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else factor * value
