"""What the commands print. Users' text is never read as markup."""

import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from spca_mpi.core.memory import in_bytes
from spca_mpi.core.result import Result
from spca_mpi.io.results import plain, summary

_ENDINGS = {
    "max_iter": "it reached --max-iter",
    "max_time": "it reached --max-time",
    "interrupted": "it was interrupted",
    "stalled": "rounding leaves no further progress to make, so try a larger --tol",
    "diverged": "the iterates diverged, so try a smaller --step-size or a line search",
    "infeasible": "Ax = b is infeasible: b is outside the range of A",
}
#: The details worth a line of the summary, with their labels.
_DETAILS = {
    "kkt": "e(x)", "feasibility": "|Ax - b| / |b|", "mu": "mu", "mu_best": "mu, least CV error",
    "mu_1se": "mu, within one s.e.", "points": "points", "nonzeros": "nonzeros", "intercept": "intercept",
    "bits": "bit/s/Hz", "upper_bound": "capacity at most", "served_users": "users served",
    "sum_rate": "sum rate (nats)", "total_power": "total power", "resumed_from": "resumed from",
}  # fmt: skip


def note(text: str) -> None:
    print(f"spca-mpi: note: {text}", file=sys.stderr, flush=True)


def show_json(value: Any) -> None:
    click.echo(json.dumps(plain(value), indent=1))


def show_table(rows: Sequence[dict[str, Any]]) -> None:
    """Rows with the same keys, or with some left out. In a log or a pipe the table is Markdown."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    terminal, names = sys.stdout.isatty(), list(dict.fromkeys(name for row in rows for name in row))
    table = Table(box=box.SIMPLE_HEAD if terminal else box.MARKDOWN)
    for name in names:
        is_text = all(isinstance(row.get(name), str | None) for row in rows)
        table.add_column(name.replace("_", " "), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(_cell(row.get(name)) for name in names))
    Console(markup=False, highlight=False, emoji=False, width=None if terminal else 400).print(table)


def _cell(value: Any, digits: int = 3) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.0f}" if 10**digits <= value < 1e15 else f"{value:.{digits}g}"
    return "" if value is None else str(value)


def show_result(result: Result, out: Path | None, as_json: bool) -> None:
    if not result.converged:
        note(f"stopped without converging, because {_ENDINGS[result.stop_reason]}")
    if as_json:
        return show_json(summary(result))
    where = f"{result.ranks} ranks ({result.topology})" if result.ranks > 1 else "one process"
    ending = "converged" if result.converged else f"stopped early ({result.stop_reason})"
    click.echo(f"{result.problem} by {result.method} on {where}: {ending} after {result.iterations:,} iterations")
    lines = {
        "objective" + " (nats)" * (result.problem == "mimo-bc"): _cell(result.objective, 12),
        "stationarity" if result.problem == "energy-efficiency" else "relative gap": _cell(result.gap),
        **{
            label: _cell(result.details[name], 3 if name in ("kkt", "feasibility") else 8)
            for name, label in _DETAILS.items()
            if result.details.get(name) is not None and (name != "intercept" or result.model["intercept"])
        },
        "seconds": ", ".join(f"{name} {seconds:.3g}" for name, seconds in result.seconds.items()),
    }
    for label, text in {**lines, **({"written to": str(out)} if out else {})}.items():
        click.echo(f"  {label:<20}{text}")
    if result.ranks > 1:
        predicted = result.details.get("predicted_bytes", {})
        steps = {step: entry for step, entry in result.signaling.items() if entry["calls"] or step in predicted}
        beside = {step: {"paper's bytes": size} for step, size in predicted.items()}
        show_table([{"step": step, **entry, **beside.get(step, {})} for step, entry in steps.items()])
        ranks = result.per_rank if result.ranks <= 16 else result.per_rank[:8] + result.per_rank[-8:]
        show_table([_rank_row(rank) for rank in ranks])


def _rank_row(rank: dict[str, Any]) -> dict[str, Any]:
    return {
        "rank": rank["rank"],
        "owns": rank["owned"],
        "threads": rank["threads"],
        "compute (s)": rank["compute_seconds"],
        "wait (s)": rank["wait_seconds"],
        "bytes sent": sum(entry["bytes"] for entry in rank["signaling"].values()),
        "peak memory": in_bytes(rank["peak_memory_bytes"]),
    }
