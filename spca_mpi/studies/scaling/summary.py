"""A study's rows by series, and in tables narrow enough for a terminal or a printed page."""

from collections.abc import Iterable
from itertools import groupby

from spca_mpi.runtime.memory import in_bytes
from spca_mpi.studies.tables import Row


def by_series(rows: list[Row]) -> dict[str, list[Row]]:
    groups = groupby(rows, lambda row: f"{row['mode']}, {row['method']}, {row['topology']}")
    return {label: list(members) for label, members in groups}


def predicted_for(rows: list[Row]) -> str:
    """The heading of predicted figures."""
    if "latency" not in rows[0]:
        return "Predicted, not measured"
    return f"Predicted by emulation for {rows[0]['latency'] * 1e6:.3g} µs and {in_bytes(rows[0]['bandwidth'])}/s"


def is_pairwise(row: Row) -> bool:
    return row["count"] == "pairwise" and row["ranks"] > 1


def short_tables(measured: list[Row], predicted: list[Row]) -> dict[str, list[Row]]:
    """A table for each series, under its title."""
    tables = {f"Measured: {label}": _without_empty(map(_measured, rows)) for label, rows in by_series(measured).items()}
    for label, rows in by_series(predicted).items():
        tables[f"{predicted_for(rows)}: {label}"] = _without_empty(map(_predicted, rows))
    return tables


def _measured(row: Row) -> Row:
    error, monitored = row["model_error_%"], row.get("monitored_bytes")
    return {
        "ranks": row["ranks"],
        "iterations": row["iterations"],
        "seconds": row["seconds"],
        "speed-up": "crowded" if row["oversubscribed"] else row["speed_up"],
        "bytes": in_bytes(row["bytes"]) + " pairwise" * is_pairwise(row),
        "monitored": monitored and in_bytes(monitored),
        "prediction": None if error is None else f"{error:+.0f}%",
    }


def _predicted(row: Row) -> Row:
    return {
        "ranks": row["ranks"],
        "iterations": row.get("iterations"),
        "seconds": row.get("seconds"),
        "speed-up": row.get("speed_up"),
        "ms each": row["ms_an_iteration"],
        "bytes each": in_bytes(row["bytes_an_iteration"]) + " pairwise" * is_pairwise(row),
    }


def _without_empty(rows: Iterable[Row]) -> list[Row]:
    """Without the columns that have no values."""
    rows = list(rows)
    filled = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    return [{name: row[name] for name in filled} for row in rows]
