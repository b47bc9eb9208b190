"""The plots of a scaling study."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.studies.plotting import colour, figure

Rows = list[dict[str, Any]]


def _series(rows: Rows) -> list[tuple[str, Rows]]:
    groups = groupby(rows, lambda row: f"{row['mode']}, {row['method']}, {row['topology']}")
    return [(label, list(members)) for label, members in groups]


def _line(panel: Any, rows: Rows, name: str, style: str, **options: Any) -> None:
    if rows:
        panel.plot([row["ranks"] for row in rows], [row[name] for row in rows], style, **options)


def _rank_axis(panel: Any, ranks: list[int]) -> None:
    panel.set_xscale("log", base=2)
    ticks = sorted(set(ranks))[:: 1 + len(set(ranks)) // 9]
    panel.set_xticks(ticks, map(str, ticks))
    panel.set_xlabel("ranks")


def plot_measured(stem: Path, rows: Rows) -> None:
    with figure(stem, 2, 2, width=4.8) as (time, speed_up, traffic, split):
        place, ticks = 0, []
        for index, (label, members) in enumerate(_series(rows)):
            sound = [row for row in members if not row["oversubscribed"]]
            _line(time, sound, "seconds", "o-", color=colour(index))
            _line(time, [row for row in members if row["oversubscribed"]], "seconds", "x", color=colour(index))
            _line(speed_up, sound, "speed_up", "o-", color=colour(index))
            _line(traffic, members, "bytes", "o-", color=colour(index), label=label)
            for row in members:
                below = 0.0
                for name, shade in (("compute", "#444444"), ("communication", "#999999"), ("waiting", "#dddddd")):
                    split.bar(place, row[name], bottom=below, color=shade, label=name)
                    below += row[name]
                ticks.append((place, f"{row['ranks']}{'×' * row['oversubscribed']}", colour(index)))
                place += 1
            place += 1
        if sound := sorted({row["ranks"] for row in rows if not row["oversubscribed"]}):
            speed_up.plot(sound, np.array(sound) / sound[0], "k:", label="ideal")
        if len(sound) < len({row["ranks"] for row in rows}):
            time.plot([], [], "kx", label="oversubscribed: no speed-up drawn")
        for panel, name in ((time, "seconds"), (speed_up, "speed-up"), (traffic, "payload bytes")):
            _rank_axis(panel, [row["ranks"] for row in rows])
            panel.set(ylabel=name, ylim=(0, None))
        split.set_xticks([tick[0] for tick in ticks], [tick[1] for tick in ticks], fontsize=8)
        for text, tick in zip(split.get_xticklabels(), ticks, strict=True):
            text.set_color(tick[2])
        split.set(xlabel="ranks, coloured by series", ylabel="seconds of the average rank")


def plot_predicted(stem: Path, rows: Rows) -> None:
    with figure(stem, 1, 2, width=4.8) as (time, traffic):
        for index, (label, members) in enumerate(_series(rows)):
            _line(time, members, "ms_an_iteration", "--", color=colour(index), label=label)
            _line(time, [row for row in members if row["bottleneck"]][:1], "ms_an_iteration", "D", color=colour(index))
            _line(traffic, members, "bytes_an_iteration", "--", color=colour(index))
        time.plot([], [], "kD", label="central work and exchanges dominate")
        for panel, name in ((time, "milliseconds an iteration"), (traffic, "payload bytes an iteration")):
            _rank_axis(panel, [row["ranks"] for row in rows])
            panel.set(yscale="log", ylabel=name, title="Predicted, not measured")
