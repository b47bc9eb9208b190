"""The runs' errors against iterations, time, bytes and rounds. The last three hold the set-up."""

import math
from pathlib import Path

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.result import Result
from spca_mpi.studies.charts import Axis, Chart, Curve, is_wide
from spca_mpi.studies.looks import series_looks
from spca_mpi.studies.plotting import Section, save_figure
from spca_mpi.studies.tables import counts_pairwise, error_name


def convergence(stem: Path, runs: dict[str, Result]) -> Path | None:
    heading = "On emulated ranks" if _all_emulated(runs) else ""
    return save_figure(stem, Section([chart.panel() for chart in convergence_charts(runs)], heading))


def convergence_charts(runs: dict[str, Result]) -> list[Chart]:
    """They are empty unless some run has more than one iteration."""
    names = {label: label for label in runs}
    if not _all_emulated(runs):
        names |= {label: f"{label} (emulated)" for label, run in runs.items() if run.emulated}
    runs = {label: run for label, run in runs.items() if _has_errors(run)}
    if all(run.iterations < 2 for run in runs.values()):
        runs = {}
    looks = series_looks({label: run.method for label, run in runs.items()})
    errors = Axis(" or ".join(sorted({error_name(run) for run in runs.values()})), "log")

    def chart(name: str, title: str, columns: dict[str, Array], unit: str = "") -> Chart:
        curves = [
            Curve(column, np.maximum(runs[label].history["error"], 1e-16), looks[label], names[label])
            for label, column in columns.items()
        ]
        if not is_wide([column[-1] for column in columns.values()]):
            return Chart(name, Axis(title, "linear", unit), errors, curves=curves)
        return Chart(name, Axis(title, "count" if name == "iterations" else "log", unit), errors, curves=curves)

    spread = {label: run for label, run in runs.items() if run.ranks > 1}
    # An older result has only the pairwise count. Then that is drawn for all, since the two must not mix.
    pairwise = any(counts_pairwise(run) or not _is_known(run, "bytes") for run in spread.values())
    size = "payload with set-up, counted pairwise" if pairwise else "payload with set-up"
    seconds = "seconds, predicted if emulated" if any(run.emulated for run in runs.values()) else "seconds"
    rounds = {label: _with_set_up(run, "rounds", "calls") for label, run in spread.items() if _is_known(run, "rounds")}
    return [
        chart("iterations", "iterations", {label: np.array(run.history["iteration"]) for label, run in runs.items()}),
        chart("seconds", seconds, {label: np.array(run.history["seconds"]) for label, run in runs.items()}),
        chart("bytes", size, {label: _payload(run, pairwise) for label, run in spread.items()}, unit="B"),
        chart("rounds", "rounds with set-up", rounds),
    ]


def _has_errors(run: Result) -> bool:
    """A user's own loop may have recorded none, and those of a path or an experiment belong to different problems."""
    is_one_solve = run.problem != "path" and "experiment" not in run.details
    return is_one_solve and any(map(math.isfinite, run.history["error"]))


def convergence_notes(run: Result) -> list[str]:
    """What the figure cannot show of this run."""
    notes = []
    if run.ranks > 1 and _has_errors(run):
        if "resumed_from" in run.details:
            notes.append(
                "This run was resumed. Its curves of bytes and rounds hold one set-up, that of its last start."
            )
        if not _is_known(run, "rounds"):
            notes.append("This run began under a release that kept no rounds in the history, so they are not drawn.")
    return notes


def _all_emulated(runs: dict[str, Result]) -> bool:
    return all(run.emulated for run in runs.values())


def _is_known(run: Result, column: str) -> bool:
    """Whether the history has this count from the very start."""
    return column in run.history and not np.isnan(run.history[column]).any()


def _payload(run: Result, pairwise: bool) -> Array:
    count = "pairwise_bytes" if pairwise and not counts_pairwise(run) else "bytes"
    return _with_set_up(run, count, count)


def _with_set_up(run: Result, column: str, count: str) -> Array:
    """A column of the history, plus the ledger's `count` of the set-up."""
    return np.array(run.history[column]) + run.signaling.get("setup", {}).get(count, 0)
