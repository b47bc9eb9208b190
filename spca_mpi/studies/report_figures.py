"""The figures of a report. Each takes the path to save to, without a suffix, and returns it."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.result import Result
from spca_mpi.studies.plotting import colour, figure, literal
from spca_mpi.studies.tables import counts_pairwise, error_name

#: More ranks than this are drawn as one outline.
_SEPARATE_BARS = 32


def convergence(stem: Path, runs: dict[str, Result]) -> Path:
    """The stopping measure against iterations, time and bytes, with the runs overlaid."""
    axes = {"iteration": "iterations", "seconds": "seconds"}
    if spread := [run for run in runs.values() if run.ranks > 1]:
        # An older result has only the pairwise count. Then that is drawn for all, since the two must not mix.
        pairwise = any(counts_pairwise(run) or np.isnan(run.history["bytes"]).any() for run in spread)
        axes["bytes"] = "payload bytes, counted pairwise" if pairwise else "payload bytes sent"
    with figure(stem, 1, len(axes), width=3.6) as panels:
        for panel, (name, title) in zip(panels, axes.items(), strict=True):
            ends = []
            for index, (label, run) in enumerate(runs.items()):
                if name == "bytes" and run.ranks == 1:
                    continue
                column = "pairwise_bytes" if name == "bytes" and pairwise and "pairwise_bytes" in run.history else name
                x, error = np.array(run.history[column]), np.maximum(run.history["error"], 1e-16)
                style = {"marker": "o" if len(x) < 30 else "", "ms": 3, "ls": "--" if run.emulated else "-"}
                shown = literal(label) + " (emulated: seconds are predicted)" * run.emulated
                panel.semilogy(x, error, color=colour(index), label=shown, **style)
                ends.append(x[-1])
            if max(ends) > 30 * min(ends) > 0:
                panel.set_xscale("log", nonpositive="mask")
            panel.set_xlabel(title)
        panels[0].set_ylabel(" or ".join(sorted({error_name(run) for run in runs.values()})))
    return stem


def ranks(stem: Path, run: Result) -> Path:
    """Bytes by step beside the paper's prediction, bytes by rank, and each rank's time."""
    steps = [step for step, entry in run.signaling.items() if entry["bytes"]]
    predicted, size = run.details.get("predicted_bytes", {}), "pairwise bytes" if counts_pairwise(run) else "bytes"
    with figure(stem, 1, 3, width=3.6) as (by_step, by_rank, times):
        sizes = [run.signaling[step]["bytes"] for step in steps]
        by_step.barh(list(map(literal, steps)), sizes, color=[colour(k) for k in range(len(steps))])
        if marked := [step for step in steps if predicted.get(step)]:
            by_step.plot(
                [predicted[step] for step in marked], marked, "kD", mfc="white", label="the paper's prediction"
            )
        by_step.set(xscale="log", xlabel=f"payload {size}", title="By step", xlim=(1, None))
        by_step.invert_yaxis()

        sent = [[rank["signaling"].get(step, {}).get("bytes", 0) for rank in run.per_rank] for step in steps]
        _stack(by_rank, sent, [{"color": colour(index)} for index in range(len(steps))])
        by_rank.set(ylabel=f"{size} sent", title="By rank, coloured by step")

        seconds = [[rank[f"{name}_seconds"] for rank in run.per_rank] for name in ("compute", "wait")]
        _stack(times, seconds, [{"color": "#444444", "label": "computing"}, {"color": "#c8c8c8", "label": "in MPI"}])
        times.set(ylabel="seconds", title="Predicted time" if run.emulated else "Time")
    return stem


def _stack(panel: Any, layers: list[list[float]], styles: list[dict[str, Any]]) -> None:
    """Stacked bars, one for each rank. Among many, rank 0's is widened so that it can be seen."""
    below: Any = 0.0
    for layer, style in zip(map(np.array, layers), styles, strict=True):
        count = len(layer)
        if count <= _SEPARATE_BARS:
            panel.bar(np.arange(count), layer, bottom=below, **style)
        else:
            edges = np.append(-count / 40, np.arange(count) + 0.5)
            panel.stairs(below + layer, edges, baseline=below, fill=True, **style)
        below = below + layer
    panel.set(xlabel="rank", ylim=(0, None))
    panel.xaxis.get_major_locator().set_params(integer=True)


def path(stem: Path, run: Result) -> Path:
    """The coefficients against μ, and the cross-validation error if there is one."""
    validated, matrix = "cv_mean" in run.arrays, run.coefficients.tocsr()
    matrix, tasks = abs(matrix) if np.iscomplexobj(matrix) else matrix, run.details.get("tasks")
    if tasks:
        matrix = (
            (scipy.sparse.kron(scipy.sparse.eye_array(len(run.x)), np.ones((1, tasks))) @ matrix.power(2))
            .sqrt()
            .tocsr()
        )
    peaks = abs(matrix).max(axis=1).toarray().ravel()
    shown = np.argsort(-peaks)[: min(np.count_nonzero(peaks), 300)]
    with figure(stem, 1, 1 + validated, width=5.2, height=3.5) as panels:
        for place, k in enumerate(shown):
            name = str(run.column_names[k]) if "column_names" in run.arrays else f"x[{k}]"
            style = (
                {"color": colour(place), "label": literal(name), "zorder": 3}
                if place < 6
                else {"color": "#bbbbbb", "lw": 0.6}
            )
            panels[0].plot(run.mus, matrix[[k]].toarray().ravel(), **style)
        panels[0].set(
            ylabel="length over the tasks" if tasks else "coefficient", title=f"The {len(shown)} largest coefficients"
        )
        if validated:
            mean, spread = run.cv_mean, run.cv_standard_error
            panels[1].fill_between(run.mus, mean - spread, mean + spread, alpha=0.2)
            panels[1].plot(run.mus, mean)
            error = (
                "mean squared error" if run.details.get("loss", "squared") == "squared" else f"mean {run.loss} deviance"
            )
            panels[1].set(ylabel=error, title=f"{run.folds}-fold cross-validation, ± one standard error")
        for panel in panels:
            panel.set(xscale="log", xlabel="μ")
            panel.invert_xaxis()
            if validated:
                panel.axvline(run.mu_best, color="k", ls="--", lw=1, label="least error")
                panel.axvline(run.mu_1se, color="k", ls=":", lw=1, label="within one standard error")
    return stem
