"""The figures of wireless experiments, and the capacity region of two users."""

import math
from pathlib import Path

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.result import Result
from spca_mpi.studies.charts import Axis, Chart, Curve
from spca_mpi.studies.looks import COLOURS, Look, dashes
from spca_mpi.studies.plotting import Section, save_figure
from spca_mpi.studies.tables import objective_of_draws

#: A distribution is drawn through at most so many of its draws.
_QUANTILES = 500
#: The share by which one run's rates may pass another's certified bound, if both are of one channel.
_ROUNDING = 1e-6


def experiment(stem: Path, run: Result) -> Path | None:
    """The mean against the power, and the distribution over the draws that have converged."""
    return save_figure(stem, Section([means({"": run}).panel(), distributions(run).panel()]))


def sweeps_compared(stem: Path, runs: dict[str, Result]) -> Path | None:
    sweeps = {label: run for label, run in runs.items() if len(run.details.get("experiment", ())) > 1}
    return save_figure(stem, Section([means(sweeps).panel()])) if len(sweeps) > 1 else None


def means(runs: dict[str, Result]) -> Chart:
    names = " or ".join(sorted({objective_of_draws(run)[0] for run in runs.values()}))
    title = "The mean, with its 95% confidence band" * any(run.draws > 1 for run in runs.values())
    chart = Chart("mean", Axis("power, dB"), Axis(names, "from zero"), title)
    for place, (label, run) in enumerate(runs.items()):
        points = sorted((point.get("power_db", 0), point["mean"], point["high"]) for point in _with_means(run))
        power, mean, high = np.array(points, float).reshape(-1, 3).T
        _, factor = objective_of_draws(run)
        chart.curves.append(Curve(power, factor * mean, _look(place), label, spread=factor * (high - mean)))
    return chart


def _look(place: int) -> Look:
    return {"color": COLOURS[place % len(COLOURS)], "marker": "o", "linestyle": dashes(place)}


def _with_means(run: Result) -> list[dict[str, float]]:
    return [point for point in run.experiment if point["converged"]]


def distributions(run: Result) -> Chart:
    """Of as many powers as there are colours, evenly chosen."""
    name, factor = objective_of_draws(run)
    failed = int((run.status != "converged").sum())
    title = f"Over {run.draws:,} draws" + f"; {failed:,} of {run.status.size:,} solves are left out" * bool(failed)
    chart = Chart("distribution", Axis(name), Axis("share of draws at or below", "from zero"), title)
    count = len(run.experiment)
    for place, column in enumerate(_spaced(count, len(COLOURS))):
        values = factor * np.sort(run.objectives[run.status[:, column] == "converged", column])
        shown, point = _spaced(len(values), _QUANTILES), run.experiment[column]
        look = {"color": COLOURS[place], "linestyle": dashes(place), "drawstyle": "steps-post"}
        label = f"{point['power_db']:.4g} dB" if "power" in point else ""
        chart.curves.append(Curve(values[shown], (shown + 1) / max(len(values), 1), look, label))
    return chart


def _spaced(length: int, most: int) -> Array:
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def region(stem: Path, runs: dict[str, Result]) -> Path | None:
    """The rates of converged runs with two users, a curve for each channel and power that has several."""
    sets: dict[tuple[str, float], list[Result]] = {}
    for run in runs.values():
        if run.converged and "encoding_order" in run.arrays and len(run.rates) == 2:
            sets.setdefault((run.details.get("options", {}).get("channels", "H"), run.power), []).append(run)
    x, y = (Axis(f"user {user}, bit/s/Hz", "from zero") for user in range(2))
    chart = Chart("region", x, y, "The boundary, at the weights that were run")
    for place, ((channel, power), own) in enumerate(sets.items()):
        rates = np.array(sorted((run.rates for run in own), key=lambda pair: pair[0] - pair[1]))
        look, label = _look(place), f"{Path(channel).name} at {10 * math.log10(power):.4g} dB"
        if any((rates @ run.weights).max() > run.upper_bound * (1 + _ROUNDING) for run in own):
            look, label = look | {"linestyle": "none"}, f"{label}: not of one channel"
        chart.curves.append(Curve(rates[:, 0] / math.log(2), rates[:, 1] / math.log(2), look, label))
    return save_figure(stem, Section([chart.panel()]))
