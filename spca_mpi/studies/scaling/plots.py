"""The figures of scaling studies. Each takes the path to save to, without a suffix, and returns it if it has drawn.

Strong and weak studies never share axes.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.runtime.memory import in_bytes
from spca_mpi.studies.looks import TIME_LOOKS
from spca_mpi.studies.plotting import Panel, Section, save_figure
from spca_mpi.studies.scaling.curves import Comparison, Series, factors, named_series
from spca_mpi.studies.scaling.monitoring import Matrix
from spca_mpi.studies.scaling.point import Point
from spca_mpi.studies.scaling.stored import StoredStudy
from spca_mpi.studies.scaling.summary import predicted_for
from spca_mpi.studies.tables import Row

_TIMES = {"compute": "computing", "communication": "communicating", "waiting": "waiting"}
_MOST_BAR_LABELS = 7


def plot_measured(stem: Path, rows: list[Row]) -> Path | None:
    """The series side by side, and then where each one's time goes."""
    sections = []
    for comparison in Comparison.by_mode(named_series(rows)):
        details = []
        for name, title, members in _each_series(comparison):
            split = partial(_draw_time_split, rows=members) if len(members) > 1 else None
            details += [Panel(f"{name}-time", split, title), factors(f"{name}-factors", title, members).panel()]
        heading = f"Measured {comparison.mode} scaling"
        sections += [Section(comparison.measured_panels(), heading), Section(details, f"{heading}, by series")]
    return save_figure(stem, *sections)


def plot_predicted(stem: Path, rows: list[Row], measured: list[Row]) -> Path | None:
    """Measured speed-ups are marked beside the predicted ones."""
    sections = []
    for comparison in Comparison.by_mode(named_series(rows)):
        details = [
            factors(f"{name}-factors", title, members).panel() for name, title, members in _each_series(comparison)
        ]
        problem = comparison.rows[0].get("problem")
        heading = f"{comparison.mode.capitalize()} scaling" + (f": {problem}" if problem else "")
        heading += f"\n{predicted_for(rows)}"
        sections.append(Section(comparison.predicted_panels(named_series(measured)), heading))
        sections.append(Section(details, f"Predicted {comparison.mode} scaling, by series"))
    return save_figure(stem, *sections)


def plot_studies(stem: Path, studies: dict[str, StoredStudy]) -> Path | None:
    """The series of several studies on the same axes."""
    measured: Series = {}
    predicted: Series = {}
    for label, study in studies.items():
        measured |= named_series(study.measured, f"{label}: ")
        predicted |= named_series(study.predicted, f"{label}: ")
    networks = {predicted_for(study.predicted) for study in studies.values() if study.predicted}
    network = networks.pop() if len(networks) == 1 else "Predicted, each for its own network"
    sections = [
        Section(comparison.measured_panels(), f"Measured {comparison.mode} scaling")
        for comparison in Comparison.by_mode(measured, "measured-")
    ]
    sections += [
        Section(comparison.predicted_panels({}), f"{comparison.mode.capitalize()} scaling\n{network}")
        for comparison in Comparison.by_mode(predicted, "predicted-")
    ]
    return save_figure(stem, *sections)


def plot_matrices(stem: Path, matrices: dict[Point, Matrix]) -> Path | None:
    """Open MPI's count of the bytes from each rank to each, for the most ranks of each method and topology."""
    largest = {(point.method, point.topology): point for point in sorted(matrices, key=lambda point: point.ranks)}
    panels = []
    for number, point in enumerate(largest.values(), 1):
        image = np.zeros((point.ranks, point.ranks))
        for sender, receiver, size in matrices[point]:
            image[sender, receiver] = size
        title = f"{point.method}, {point.topology}: {in_bytes(image.sum())}"
        panels.append(Panel(str(number), partial(_draw_matrix, image=image) if point.ranks > 1 else None, title, 2.5))
    return save_figure(stem, Section(panels))


def _each_series(comparison: Comparison) -> Iterator[tuple[str, str, list[Row]]]:
    """The start of its panels' names, their title, and its rows."""
    for number, (label, rows) in enumerate(comparison.series.items(), 1):
        yield f"{comparison.mode}-{number}", label, rows


def _draw_matrix(axes: Any, image: Any) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import EngFormatter

    norm = LogNorm(1, max(image.max(), 10))
    shown = axes.imshow(image, norm=norm, cmap="viridis_r", aspect="auto", interpolation="nearest")
    axes.figure.colorbar(shown, ax=axes, label="as Open MPI counts", format=EngFormatter("B"))
    axes.set(xlabel="to rank", ylabel="from rank")
    axes.grid(False)
    axes.locator_params(integer=True, nbins=6)


def _draw_time_split(axes: Any, rows: list[Row]) -> None:
    places, below = np.arange(len(rows)), np.zeros(len(rows))
    for column, name in _TIMES.items():
        seconds = np.array([row[column] for row in rows], float)
        axes.bar(places, seconds, bottom=below, label=name, **TIME_LOOKS[name])
        below += seconds
    labels = [f"{row['ranks']:,}" + ("×" if row["oversubscribed"] else "") for row in rows]
    axes.set_xticks(places, labels, rotation=90 if len(rows) > _MOST_BAR_LABELS else 0)
    is_crowded = any(row["oversubscribed"] for row in rows)
    axes.set(xlabel="ranks; × is oversubscribed" if is_crowded else "ranks", ylabel="seconds of the average rank")
