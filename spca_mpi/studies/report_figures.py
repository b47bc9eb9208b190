"""The figures of a report. Each takes the path to save to, without a suffix, and returns it."""

from pathlib import Path

import numpy as np

from spca_mpi.core.result import Result
from spca_mpi.studies.plotting import colour, figure, literal


def convergence(stem: Path, runs: dict[str, Result]) -> Path:
    """The stopping measure against iterations, time and bytes, with the runs overlaid."""
    axes = {"iteration": "iterations", "seconds": "seconds"}
    if any(run.ranks > 1 for run in runs.values()):
        axes["bytes"] = "payload bytes sent"
    with figure(stem, 1, len(axes), width=3.6) as panels:
        for panel, (name, title) in zip(panels, axes.items(), strict=True):
            ends = []
            for index, (label, run) in enumerate(runs.items()):
                if name != "bytes" or run.ranks > 1:
                    x, error = np.array(run.history[name]), np.maximum(run.history["error"], 1e-16)
                    marker = "o" if len(x) < 30 else ""
                    panel.semilogy(x, error, marker=marker, ms=3, color=colour(index), label=literal(label))
                    ends.append(x[-1])
            if max(ends) > 30 * min(ends) > 0:
                panel.set_xscale("log", nonpositive="mask")
            panel.set_xlabel(title)
        measures = {
            "e(x)"
            if run.details.get("stop") == "kkt"
            else "stationarity"
            if run.problem == "energy-efficiency"
            else "relative gap"
            for run in runs.values()
        }
        panels[0].set_ylabel(" or ".join(sorted(measures)))
    return stem


def ranks(stem: Path, run: Result) -> Path:
    """Bytes by step beside the paper's prediction, bytes by rank, and each rank's time."""
    steps = [step for step, entry in run.signaling.items() if entry["bytes"]]
    predicted, numbers = run.details.get("predicted_bytes", {}), np.arange(run.ranks)
    with figure(stem, 1, 3, width=3.6) as (by_step, by_rank, times):
        by_step.barh(
            steps, [run.signaling[step]["bytes"] for step in steps], color=[colour(k) for k in range(len(steps))]
        )
        if marked := [step for step in steps if predicted.get(step)]:
            by_step.plot(
                [predicted[step] for step in marked], marked, "kD", mfc="white", label="the paper's prediction"
            )
        by_step.set(xscale="log", xlabel="payload bytes", title="By step", xlim=(1, None))
        by_step.invert_yaxis()

        below = np.zeros(run.ranks)
        for index, step in enumerate(steps):
            sent = np.array([rank["signaling"].get(step, {}).get("bytes", 0) for rank in run.per_rank])
            by_rank.bar(numbers, sent, bottom=below, color=colour(index))
            below += sent
        by_rank.set(xlabel="rank", ylabel="bytes sent", title="By rank, coloured by step")

        compute, wait = (np.array([rank[f"{name}_seconds"] for rank in run.per_rank]) for name in ("compute", "wait"))
        times.bar(numbers, compute, color="#444444", label="computing")
        times.bar(numbers, wait, bottom=compute, color="#c8c8c8", label="in MPI")
        times.set(xlabel="rank", ylabel="seconds", title="Time")
        for panel in (by_rank, times):
            panel.xaxis.get_major_locator().set_params(integer=True)
    return stem


def path(stem: Path, run: Result) -> Path:
    """The coefficients against μ, and the cross-validation error if there is one."""
    validated, matrix = "cv_mean" in run.arrays, run.coefficients.tocsr()
    matrix = abs(matrix) if np.iscomplexobj(matrix) else matrix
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
        panels[0].set(ylabel="coefficient", title=f"The {len(shown)} largest coefficients")
        if validated:
            mean, spread = run.cv_mean, run.cv_standard_error
            panels[1].fill_between(run.mus, mean - spread, mean + spread, alpha=0.2)
            panels[1].plot(run.mus, mean)
            panels[1].set(ylabel="mean squared error", title=f"{run.folds}-fold cross-validation, ± one standard error")
        for panel in panels:
            panel.set(xscale="log", xlabel="μ")
            panel.invert_xaxis()
            if validated:
                panel.axvline(run.mu_best, color="k", ls="--", lw=1, label="least error")
                panel.axvline(run.mu_1se, color="k", ls=":", lw=1, label="within one standard error")
    return stem
