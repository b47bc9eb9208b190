"""The plots of a scaling study. Each takes the path to save to, without a suffix, and returns it."""

from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.runtime.memory import in_bytes
from spca_mpi.studies.plotting import colour, figure, literal
from spca_mpi.studies.scaling.monitoring import Matrix
from spca_mpi.studies.scaling.point import Point
from spca_mpi.studies.scaling.summary import by_series, is_pairwise, predicted_for
from spca_mpi.studies.tables import Row

_MOST_TICKS, _MATRICES_ACROSS = 8, 3
_TIME_SHADES = {"compute": "#444444", "communication": "#999999", "waiting": "#dddddd"}


def plot_measured(stem: Path, rows: list[Row]) -> Path:
    # Older points have only the pairwise count. Then that is drawn for all, since the two must not mix.
    pairwise = any(map(is_pairwise, rows))
    with figure(stem, 2, 2, width=4.8) as (time, speed_up, traffic, split):
        for index, (label, members) in enumerate(by_series(rows).items()):
            sound, shade = [row for row in members if not row["oversubscribed"]], colour(index)
            _line(time, sound, "seconds", "o-", color=shade)
            _line(time, [row for row in members if row["oversubscribed"]], "seconds", "x", color=shade)
            _line(speed_up, sound, "speed_up", "o-", color=shade)
            count = "pairwise_bytes" if pairwise and "pairwise_bytes" in members[0] else "bytes"
            _line(traffic, members, count, "o-", color=shade, label=literal(label))
            _line(traffic, members, "monitored_bytes", "s:", color=shade, mfc="white")
        if counts := sorted({row["ranks"] for row in rows if not row["oversubscribed"]}):
            speed_up.plot(counts, np.array(counts) / counts[0], "k:", label="ideal")
        if any(row["oversubscribed"] for row in rows):
            time.plot([], [], "kx", label="oversubscribed: no speed-up drawn")
        if any(row.get("monitored_bytes") for row in rows):
            traffic.plot([], [], "ks:", mfc="white", label="Open MPI's own count")
        size = "payload bytes, counted pairwise" if pairwise else "payload bytes"
        for panel, name in ((time, "seconds"), (speed_up, "speed-up"), (traffic, size)):
            _rank_axis(panel, rows)
            panel.set(ylabel=name, ylim=(0, None))
        _draw_time_split(split, rows)
    return stem


def plot_predicted(stem: Path, rows: list[Row], measured: list[Row]) -> Path:
    """Measured speed-ups are marked beside the predicted ones."""
    whole = "speed_up" in rows[0]  # an older study has the figures of one iteration only
    size = f"{'pairwise' if any(map(is_pairwise, rows)) else 'payload'} bytes an iteration"
    titles = {"ms_an_iteration": "milliseconds an iteration", "bytes_an_iteration": size}
    titles = {"speed_up": "speed-up", "efficiency": "efficiency", **titles} if whole else titles
    with figure(stem, len(titles) // 2, 2, width=4.8) as drawn:
        panels, real = dict(zip(titles, drawn, strict=True)), by_series(measured)
        for index, (label, members) in enumerate(by_series(rows).items()):
            for name, panel in panels.items():
                _line(
                    panel,
                    [row for row in members if row.get(name)],
                    name,
                    ".--",
                    color=colour(index),
                    label=literal(label),
                )
                _line(panel, real.get(label, []), name, "o", color=colour(index), mfc="none", ms=9)
            first = [row for row in members if row["bottleneck"]][:1]
            _line(panels["ms_an_iteration"], first, "ms_an_iteration", "D", color=colour(index))
        panels["ms_an_iteration"].plot([], [], "kD", label="central work and exchanges dominate")
        if whole:
            ends = [1, max((row["ranks"] for row in rows if row["speed_up"]), default=1)]
            panels["speed_up"].plot(ends, ends, "k:", label="ideal")
        if whole and measured:
            panels["speed_up"].plot([], [], "ko", mfc="none", ms=9, label="measured")
        for name, panel in panels.items():
            _rank_axis(panel, [row for row in rows if row.get(name)] or rows)
            panel.set_ylabel(titles[name])
            if name == "efficiency" or not any(row.get(name) for row in rows):
                panel.set_ylim(0, None)
            else:
                _log_axis(panel, "B" if name == "bytes_an_iteration" else "")
        drawn[0].figure.suptitle(literal(f"{rows[0].get('problem', '')}\n{predicted_for(rows)}".strip()))
    return stem


def plot_matrices(stem: Path, matrices: dict[Point, Matrix]) -> Path:
    """Open MPI's count of the bytes from each rank to each, for the most ranks of each method and topology."""
    from matplotlib.colors import LogNorm

    largest = {(point.method, point.topology): point for point in sorted(matrices, key=lambda point: point.ranks)}
    across = min(len(largest), _MATRICES_ACROSS)
    with figure(stem, -(-len(largest) // across), across, width=3.9, height=3.2) as panels:
        for panel in panels[len(largest) :]:
            panel.set_axis_off()
        for panel, point in zip(panels, largest.values(), strict=False):
            image = np.zeros((point.ranks, point.ranks))
            for sender, receiver, size in matrices[point]:
                image[sender, receiver] = size
            shown = panel.imshow(image, norm=LogNorm(1, max(image.max(), 10)), aspect="auto", interpolation="nearest")
            panel.figure.colorbar(shown, ax=panel, label="bytes, as Open MPI counts", shrink=0.85)
            title = literal(f"{point.method}, {point.topology}: {in_bytes(image.sum())}")
            panel.set(title=title, xlabel="to rank", ylabel="from rank")
            panel.grid(False)
            panel.locator_params(integer=True)
    return stem


def _line(panel: Any, rows: list[Row], name: str, style: str, **options: Any) -> None:
    if rows := [row for row in rows if row.get(name) is not None]:
        panel.plot([row["ranks"] for row in rows], [row[name] for row in rows], style, **options)


def _log_axis(panel: Any, unit: str) -> None:
    from matplotlib import ticker

    panel.set_yscale("log")
    low, high = panel.get_ylim()
    panel.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    panel.yaxis.set_major_formatter(ticker.EngFormatter(unit) if unit else ticker.StrMethodFormatter("{x:,g}"))
    panel.yaxis.set_minor_formatter(ticker.NullFormatter())


def _rank_axis(panel: Any, rows: list[Row]) -> None:
    ticks = sorted({row["ranks"] for row in rows})
    if len(ticks) > _MOST_TICKS:
        powers = [2**power for power in range(ticks[0].bit_length() - 1, ticks[-1].bit_length())]
        ticks = powers[:: 1 + len(powers) // (_MOST_TICKS + 1)]
    panel.set_xscale("log", base=2)
    panel.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    panel.set_xlabel("ranks")


def _draw_time_split(panel: Any, rows: list[Row]) -> None:
    places: list[int] = []
    labels, colours = [], []
    for index, members in enumerate(by_series(rows).values()):
        for row in members:
            place, below = len(places) + index, 0.0
            for name, shade in _TIME_SHADES.items():
                panel.bar(place, row[name], bottom=below, color=shade, label=name)
                below += row[name]
            places.append(place)
            labels.append(f"{row['ranks']}{'×' * row['oversubscribed']}")
            colours.append(colour(index))
    panel.set_xticks(places, labels, fontsize=8, rotation=90 if len(places) > 12 else 0)
    for text, shade in zip(panel.get_xticklabels(), colours, strict=True):
        text.set_color(shade)
    panel.set(xlabel="ranks, coloured by series", ylabel="seconds of the average rank")
