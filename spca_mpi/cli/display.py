"""What the commands print. Users' text is never read as markup."""

import json
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from spca_mpi.core.result import Result
from spca_mpi.io.containers import listed
from spca_mpi.io.results import plain, summary
from spca_mpi.studies.tables import MEASURES, cell, experiment_rows, network_of, rank_rows, shape_in_words, step_rows

#: The size to assume where there is no terminal, and the characters that go between two columns.
_LOG_SIZE, _RULE = (100, 24), 3
_ENDINGS = {
    "max_iter": "it reached --max-iter",
    "max_time": "it reached --max-time",
    "interrupted": "it was interrupted",
    "stalled": "its steps make no more progress; unless a note gives the cause, try a larger --tol",
    "diverged": "the iterates diverged, so try a smaller --step-size or a line search",
    "infeasible": "Ax = b is infeasible: b is outside the range of A",
}
#: The details worth a line of the summary, with their labels.
_DETAILS = {
    "kkt": "e(x)",
    "feasibility": "|Ax - b| / |b|",
    "mu": "mu",
    "mu_best": "mu, best score",
    "mu_1se": "mu, within one s.e.",
    "points": "points",
    "tasks": "tasks",
    "nonzeros": "nonzeros",
    "intercept": "intercept",
    "refit_loss": "loss of the refit",
    "bits": "bit/s/Hz",
    "upper_bound": "capacity at most",
    "served_users": "users served",
    "sum_rate": "sum rate (nats)",
    "total_power": "total power",
    "better_objective": "a better point has",
    "resumed_from": "resumed from",
}
_WEIGHTED = {"bits": "weighted bit/s/Hz", "upper_bound": "at most (nats)"}


def note(text: str) -> None:
    print(f"spca-mpi: note: {text}", file=sys.stderr, flush=True)


def show_json(value: Any) -> None:
    click.echo(json.dumps(plain(value), indent=1))


def show_table(rows: Sequence[dict[str, Any]], digits: int = 3) -> None:
    """Rows with the same keys, or with some left out. In a log or a pipe the table is Markdown.

    Columns that do not fit the terminal go into a further table, under the first column again.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table

    if not rows:
        return
    console = Console(markup=False, highlight=False, emoji=False, width=shutil.get_terminal_size(_LOG_SIZE).columns)
    all_names = dict.fromkeys(name for row in rows for name in row)
    cells = {name: [cell(row.get(name), digits) for row in rows] for name in all_names}
    widths = {name: max(map(len, [name, *column])) + _RULE for name, column in cells.items()}
    for names in _fitting(widths, console.width - 1):
        table = Table(box=box.SIMPLE_HEAD if sys.stdout.isatty() else box.MARKDOWN)
        for name in names:
            is_text = all(isinstance(row.get(name), str | None) for row in rows) and name == names[0]
            table.add_column(name.replace("_", " "), justify="left" if is_text else "right", overflow="fold")
        for line in zip(*(cells[name] for name in names), strict=True):
            table.add_row(*line)
        console.print(table)


def _fitting(widths: dict[str, int], room: int) -> list[list[str]]:
    first, *others = widths
    tables = [[first]]
    for name in others:
        if len(tables[-1]) > 1 and sum(widths[shown] for shown in tables[-1]) + widths[name] > room:
            tables.append([first])
        tables[-1].append(name)
    return tables


def show_result(result: Result, out: Path | None, as_json: bool) -> None:
    is_own, is_experiment = result.problem == "measured", "experiment" in result.details
    if result.stop_reason in _ENDINGS and not is_own:
        note(f"stopped without converging, because {_ENDINGS[result.stop_reason]}")
    if as_json:
        return show_json(summary(result))
    where = f"{result.ranks:,} ranks ({result.topology})" if result.ranks > 1 else "one process"
    if result.emulated:
        where = f"{result.ranks:,} emulated rank{'s' * (result.ranks > 1)} ({result.topology})"
    if is_own:
        click.echo(f"{result.method} on {where.removesuffix(' (own)')}")
    else:
        ending = "converged" if result.converged else f"stopped early ({result.stop_reason})"
        ending = "ended with failures" if result.stop_reason == "incomplete" else ending
        where += ", split by rows" * (result.details.get("split") == "rows")
        unit = "solves" if is_experiment or result.problem == "path" else "iterations"
        click.echo(f"{result.problem} by {result.method} on {where}: {ending} after {result.iterations:,} {unit}")
    measured = {name: seconds for name, seconds in result.seconds.items() if name != "predicted"}
    lines = shape_in_words(result) | ({} if is_own or is_experiment else _figures(result))
    lines["seconds"] = ", ".join(f"{name} {seconds:.3g}" for name, seconds in measured.items())
    if result.emulated:
        lines["predicted seconds"] = f"{result.seconds['predicted']:.3g} on real cores, with {network_of(result)}"
        parts = (f"{name} {seconds:.2g}" for name, seconds in result.predicted_parts.items() if seconds)
        lines["of which"] = ", ".join(parts)
    for label, text in {**lines, **({"written to": str(out)} if out else {})}.items():
        click.echo(f"  {label:<20}{text}")
    if is_experiment:
        show_table(experiment_rows(result), 5)
    if result.ranks > 1:
        show_table(step_rows(result))
        if result.emulated:
            click.echo("The ranks' times are predicted, not measured.")
        show_table(rank_rows(result))


def _figures(result: Result) -> dict[str, str]:
    """A solver's own, by their labels."""
    labels = _DETAILS | (_WEIGHTED if result.problem == "mimo-bc" and "sum_rate" in result.details else {})
    return {
        **({"loss": result.loss} if result.details.get("loss", "squared") != "squared" else {}),
        **({"classes": _classes(result)} if "classes" in result.details else {}),
        _objective_label(result): cell(result.objective, 12),
        **_certificate(result),
        **(_validation(result) if "validation" in result.details else {}),
        **(_cross_validation(result) if result.details.get("score", "deviance") != "deviance" else {}),
        **(_optima(result) if "optima" in result.details else {}),
        **{
            label: cell(result.details[name], 3 if name in ("kkt", "feasibility") else 8)
            for name, label in labels.items()
            if result.details.get(name) is not None and _is_shown(result, name)
        },
    }


def _classes(result: Result) -> str:
    if result.loss == "multinomial":
        return listed([repr(label) for label in result.classes], 10)
    return "{1!r} against {0!r}".format(*result.classes)


def _certificate(result: Result) -> dict[str, str]:
    if "stationarity" in result.details:
        return {"stationarity": cell(result.stationarity)}
    return {"relative gap": cell(result.gap)}


def _cross_validation(result: Result) -> dict[str, str]:
    mean, error = (cell(array[result.index_best], 4) for array in (result.cv_mean, result.cv_standard_error))
    return {f"best {MEASURES[result.score]}": f"{mean} ± {error} over {result.folds} folds"}


def _objective_label(result: Result) -> str:
    if result.problem != "mimo-bc":
        return "objective"
    return "weighted sum (nats)" if "sum_rate" in result.details else "objective (nats)"


def _is_shown(result: Result, detail: str) -> bool:
    if detail == "mu_best":
        return "validation" not in result.details
    if detail == "tasks":
        return result.loss != "multinomial"
    return detail != "intercept" or (result.model["intercept"] and result.loss != "cox")


def _optima(result: Result) -> dict[str, str]:
    best = f"number {result.start}" if result.start else "the paper's"
    spread = f"; the worst is {100 * result.optima_spread:.3g}% below the best" * (result.optima > 1)
    return {"starts": f"{result.starts:,}; the best is {best}", "optima met": f"{result.optima:,}{spread}"}


def _validation(result: Result) -> dict[str, str]:
    found = result.validation
    where = f"at point {result.index_best + 1}, on {found['rows']:,} rows held out"
    ending = "; the path ended past its peak" * found["peaked"]
    return {f"best {MEASURES[found['measure']]}": f"{cell(found['best'], 4)} {where}{ending}"}
