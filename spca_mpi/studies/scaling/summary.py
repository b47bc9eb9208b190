"""A study's rows by series, in tables narrow enough for a terminal or a printed page, and in sentences."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby

from spca_mpi.comm.cluster import Cluster
from spca_mpi.runtime.memory import in_bytes
from spca_mpi.studies.scaling.efficiency import FIXED_COST
from spca_mpi.studies.tables import Row, cell, in_words


def by_series(rows: list[Row]) -> dict[str, list[Row]]:
    def name(row: Row) -> str:
        return f"{row['mode']}, " + (row.get("label") or f"{row['method']}, {row['topology']}")

    return {label: list(members) for label, members in groupby(rows, name)}


def predicted_for(rows: list[Row]) -> str:
    """The heading of predicted figures."""
    first = rows[0]
    if "latency" not in first:
        return "Predicted, not measured"
    nodes = Cluster(first.get("ranks_per_node", 1), first.get("memory_bandwidth"))
    return f"Predicted by emulation for {in_words(nodes.with_network(first['latency'], first['bandwidth']))}"


def is_pairwise(row: Row) -> bool:
    return row["count"] == "pairwise" and row["ranks"] > 1


def short_tables(measured: list[Row], predicted: list[Row]) -> dict[str, list[Row]]:
    """For each series a table of its times and one of its efficiency, under their titles."""
    tables = {}
    for rows, heading, shorten in ((measured, "Measured", _measured), (predicted, "Predicted", _predicted)):
        for label, members in by_series(rows).items():
            title = predicted_for(members) if rows is predicted else heading
            tables[f"{title}: {label}"] = _without_empty(map(shorten, members))
            rated = [row for row in members if row.get("parallel_efficiency")]
            if len(rated) > 1:
                tables[f"{heading} efficiency: {label}"] = _without_empty(map(_factors, rated))
    return tables


def reasons(measured: list[Row], predicted: list[Row]) -> list[str]:
    """A sentence for each series: the largest loss at each point, and where the efficiency falls under a half."""
    sentences = []
    for rows, how in ((measured, "measured"), (predicted, "predicted")):
        for label, members in by_series(rows).items():
            rated = [row for row in members if row.get("parallel_efficiency")]
            if len(rated) > 1:
                sentences.append(f"{label}, as {how}: {_losses(rated)}; {_half(rated)}{_fastest(rated)}.")
    return sentences


def _losses(rows: list[Row]) -> str:
    spans = defaultdict(list)
    for loss, group in groupby(rows, lambda row: row["largest_loss"]):
        first, *later = (f"{row['ranks']:,}" for row in group)
        spans[loss].append(f"{first} to {later[-1]}" if later else first)
    phrases = {loss: f"{loss} on {' and '.join(counts)} ranks" for loss, counts in spans.items() if loss}
    if FIXED_COST in phrases:
        cost = [row["fixed_ms_a_round"] for row in rows if row["largest_loss"] == FIXED_COST][-1]
        phrases[FIXED_COST] += f" ({cell(cost, 2)} ms of computing that does not shrink)"
    return f"the largest loss is {', and '.join(phrases.values())}" if phrases else "next to no time is lost"


def _half(rows: list[Row]) -> str:
    poor = next((place for place, row in enumerate(rows) if row["efficiency"] < 0.5), None)
    if poor is None:
        return f"efficiency stays above a half up to {_ranks(rows[-1])}"
    return f"efficiency falls under a half beyond {_ranks(rows[poor - 1])}"


def _fastest(rows: list[Row]) -> str:
    """Where more ranks have made it slower."""
    best = max(rows, key=lambda row: row["speed_up"])
    return f", and it is fastest on {_ranks(best)}" if best["mode"] == "strong" and best is not rows[-1] else ""


def _ranks(row: Row) -> str:
    return f"{row['ranks']:,} ranks" if row["ranks"] > 1 else "one rank"


def _factors(row: Row) -> Row:
    def percent(name: str) -> str | None:
        return None if row[name] is None else f"{row[name]:.0%}"

    return {
        "ranks": row["ranks"],
        "nodes": row["nodes"],
        "threads": row["threads"],
        "overall": percent("efficiency"),
        "balance": percent("load_balance"),
        "communication": percent("communication_efficiency"),
        "computation": percent("computation_scaling"),
    }


def _measured(row: Row) -> Row:
    error, monitored = row["model_error_%"], row.get("monitored_bytes")
    return {
        "ranks": row["ranks"],
        "iterations": row["iterations"] or None,
        "seconds": row["seconds"],
        "speed-up": "crowded" if row["oversubscribed"] else row["speed_up"],
        "bytes": in_bytes(row["bytes"]) + " pairwise" * is_pairwise(row),
        "monitored": monitored and in_bytes(monitored),
        "model error": None if error is None else f"{error:+.0f}%",
    }


def _predicted(row: Row) -> Row:
    if row.get("iterations") == 0:  # a script
        return {
            "ranks": row["ranks"],
            "seconds": row["seconds"],
            "speed-up": row["speed_up"],
            "bytes": in_bytes(row["bytes"]),
        }
    return {
        "ranks": row["ranks"],
        "iterations": row.get("iterations") or None,
        "seconds": row.get("seconds"),
        "speed-up": row.get("speed_up"),
        "ms/iter.": row["ms_an_iteration"],
        "bytes/iter.": in_bytes(row["bytes_an_iteration"]) + " pairwise" * is_pairwise(row),
    }


def _without_empty(rows: Iterable[Row]) -> list[Row]:
    """Without the columns that have no values."""
    rows = list(rows)
    filled = dict.fromkeys(name for row in rows for name in row if any(one.get(name) is not None for one in rows))
    return [{name: row.get(name) for name in filled} for row in rows]
