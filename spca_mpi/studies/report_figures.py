"""The figures of one run. Each takes the path to save to, without a suffix, and returns it if it has drawn anything."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.result import Result
from spca_mpi.studies.charts import Axis, Chart, Curve, in_units
from spca_mpi.studies.looks import BLACK, COLOURS, TIME_LOOKS, Look, dashes, series_looks
from spca_mpi.studies.plotting import LINE, Panel, Section, literal, save_figure
from spca_mpi.studies.tables import MEASURES, counts_pairwise

#: More ranks than this are drawn as one outline.
_SEPARATE_BARS = 32
_MOST_COEFFICIENTS, _STEP_LETTERS = 300, 18


def ranks(stem: Path, run: Result, looks: dict[str, Look]) -> Path | None:
    """Bytes by step beside the paper's prediction, bytes by rank, and each rank's time. `looks` are the steps'."""
    steps = {step: looks[step] for step, entry in run.signaling.items() if entry["bytes"]}
    size = "pairwise bytes" if counts_pairwise(run) else "payload"
    by_step = partial(_draw_steps, run=run, steps=steps, size=size) if len(steps) > 1 else None
    by_rank = partial(_draw_sent, run=run, steps=steps, size=size) if steps else None
    height = max(Panel.height, 0.5 + 1.2 * LINE * len(steps))
    return save_figure(
        stem,
        Section([Panel("steps", by_step, "By step", height), Panel("sent", by_rank, "By rank")]),
        Section([Panel("time", partial(_draw_times, run=run), "Predicted time" if run.emulated else "Time")]),
    )


def _draw_steps(axes: Any, run: Result, steps: dict[str, Look], size: str) -> None:
    predicted = run.details.get("predicted_bytes", {})
    for place, (step, look) in enumerate(steps.items()):
        axes.barh(place, run.signaling[step]["bytes"], **look)
        if predicted.get(step):
            axes.plot(predicted[step], place, "kd", mfc="white", ms=6, label="the paper's prediction")
    names = [step if len(step) <= _STEP_LETTERS else f"{step[: _STEP_LETTERS - 1]}…" for step in steps]
    axes.set_yticks(range(len(steps)), list(map(literal, names)))
    axes.set(xscale="log", xlabel=size, xlim=(1, None))
    axes.xaxis.get_major_locator().set_params(numticks=5)
    axes.minorticks_off()
    in_units(axes.xaxis, "B")
    axes.invert_yaxis()


def _draw_sent(axes: Any, run: Result, steps: dict[str, Look], size: str) -> None:
    sent = {step: [rank["signaling"].get(step, {}).get("bytes", 0) for rank in run.per_rank] for step in steps}
    _stack(axes, sent, steps)
    axes.set_ylabel(f"{size} sent")
    in_units(axes.yaxis, "B")


def _draw_times(axes: Any, run: Result) -> None:
    computing, waiting = ([rank[f"{name}_seconds"] for rank in run.per_rank] for name in ("compute", "wait"))
    _stack(axes, {"computing": computing, "in MPI": waiting}, TIME_LOOKS)
    axes.set_ylabel("seconds")


def _stack(axes: Any, layers: dict[str, list[float]], looks: dict[str, Look]) -> None:
    """Stacked bars, one for each rank. Among many, rank 0's is widened so that it can be seen."""
    below: Any = 0.0
    for name, layer in layers.items():
        count, style = len(layer), {**looks[name], "label": literal(name)}
        if count <= _SEPARATE_BARS:
            axes.bar(np.arange(count), layer, bottom=below, **style)
        else:
            edges = np.append(-count / 15, np.arange(count) + 0.5)
            axes.stairs(below + np.array(layer), edges, baseline=below, fill=True, **style)
        below = below + np.array(layer)
    axes.set(xlabel="rank", ylim=(0, None))
    axes.xaxis.get_major_locator().set_params(integer=True, nbins=6)


def path(stem: Path, run: Result) -> Path | None:
    """The coefficients against μ, and any error or score on other rows."""
    charts = [_coefficients(run)]
    if "cv_mean" in run.arrays:
        charts.append(_cross_validation(run))
    if "validation" in run.details:
        charts.append(_validation(run))
    return save_figure(stem, Section([_along_path(chart, run) for chart in charts]))


def _coefficients(run: Result) -> Chart:
    matrix, tasks = run.coefficients.tocsr(), run.details.get("tasks")
    matrix = abs(matrix) if np.iscomplexobj(matrix) else matrix
    if tasks:
        by_column = scipy.sparse.kron(scipy.sparse.eye_array(len(run.x)), np.ones((1, tasks)))
        matrix = (by_column @ matrix.power(2)).sqrt().tocsr()
    peaks = abs(matrix).max(axis=1).toarray().ravel()
    if "genotypes" in run.details:  # covariates are in other units
        peaks[run.genotypes["variants"] :] = 0
    shown = np.argsort(-peaks)[: min(np.count_nonzero(peaks), _MOST_COEFFICIENTS)]
    y = Axis(f"length over the {'classes' if run.loss == 'multinomial' else 'tasks'}" if tasks else "coefficient")
    title = f"The {len(shown)} largest coefficients" + f", {len(COLOURS)} named" * (len(shown) > len(COLOURS))
    chart = Chart("coefficients", Axis("μ", "log"), y, title)
    for place, k in enumerate(shown):
        values = matrix[[k]].toarray().ravel()
        if place < len(COLOURS):
            name = str(run.column_names[k]) if "column_names" in run.arrays else f"x[{k}]"
            look = {"color": COLOURS[place], "linestyle": dashes(place), "lw": 1.4, "zorder": 3}
            chart.curves.append(Curve(run.mus, values, look, name))
        else:
            chart.curves.append(Curve(run.mus, values, {"color": "#cccccc", "lw": 0.5}))
    return chart


def _cross_validation(run: Result) -> Chart:
    error = "mean squared error" if run.details.get("loss", "squared") == "squared" else f"mean {run.loss} deviance"
    if (score := run.details.get("score", "deviance")) != "deviance":
        error = MEASURES[score]
    title = f"{run.folds}-fold cross-validation, ± standard error"
    (look,) = series_looks({title: run.method}).values()
    mean = Curve(run.mus, run.cv_mean, look, spread=run.cv_standard_error)
    return Chart("validation", Axis("μ", "log"), Axis(error), title, [mean])


def _validation(run: Result) -> Chart:
    measure, title = run.validation["measure"], f"On {run.validation['rows']:,} rows held out"
    (look,) = series_looks({title: run.method}).values()
    curve = Curve(run.mus, run.arrays[f"validation_{measure}"], look)
    return Chart("validation", Axis("μ", "log"), Axis(MEASURES[measure]), title, [curve])


def _along_path(chart: Chart, run: Result) -> Panel:
    """With μ falling, and the values that were chosen."""

    def draw(axes: Any) -> None:
        chart.draw(axes)
        axes.invert_xaxis()
        if "cv_mean" in run.arrays:
            axes.axvline(
                run.mu_best,
                color=BLACK,
                lw=0.6,
                label="least error" if run.details.get("score", "deviance") == "deviance" else "best score",
            )
            axes.axvline(run.mu_1se, color=BLACK, lw=0.6, ls=(0, (10, 4)), label="within one standard error")
        if "validation" in run.details:
            axes.axvline(run.mu_best, color=BLACK, lw=0.6, label="best score")

    return Panel(chart.name, draw if chart.has_line() else None, chart.title)
