"""The figure of a trace. It samples moments and ranks, so its cost does not grow with the events."""

import math
from collections import defaultdict
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.timeline import COMPUTING, NOT_TRACED
from spca_mpi.core.checks import Array
from spca_mpi.studies.looks import BLACK, TIME_LOOKS, Look
from spca_mpi.studies.plotting import Panel, Section, literal, save_figure

_PIXELS = 700
#: Exchanges and ranks in the close-up.
_CLOSE_UP, _CLOSE_UP_RANKS = 10, 64

Window = tuple[float, float]


class _Lane(NamedTuple):
    """One rank's stretches, in milliseconds."""

    names: list[str]
    edges: Array


def timeline(stem: Path, trace: dict[str, Any], looks: dict[str, Look]) -> Path | None:
    """How busy each rank was over the whole trace, and a close-up from its middle. `looks` are the steps'."""
    lanes = _lanes(trace["traceEvents"])
    edges = lanes[0].edges
    first = max(len(edges) // 2 - _CLOSE_UP, 0)
    window = (edges[first], edges[min(first + 2 * _CLOSE_UP, len(edges) - 1)])
    unit = "predicted milliseconds" if trace["otherData"]["predicted"] else "milliseconds"
    stride = math.ceil(len(lanes) / _CLOSE_UP_RANKS)

    busy = partial(_draw_busy, lanes=lanes, window=window, unit=unit)
    steps = partial(_draw_steps, lanes=lanes, window=window, unit=unit, stride=stride, looks=looks)
    whole = "The first exchanges" if trace["otherData"]["cut_off"] else "The whole solve"
    part = "A close-up, by the exchange waited for" + (f"\nOne rank in {stride}" if stride > 1 else "")
    has_exchanges = any(len(lane.names) > 1 for lane in lanes)
    return save_figure(
        stem, Section([Panel("whole", busy, whole), Panel("close-up", steps if has_exchanges else None, part)])
    )


def _lanes(events: list[dict[str, Any]]) -> list[_Lane]:
    by_rank = defaultdict(list)
    for event in events:
        if event["ph"] == "X" and event["name"] != NOT_TRACED:
            by_rank[event["pid"]].append(event)
    return [
        _Lane([event["name"] for event in lane], np.cumsum([0, *(event["dur"] / 1e3 for event in lane)]))
        for lane in by_rank.values()
    ]


def _top(lanes: list[_Lane]) -> float:
    """Among many ranks, rank 0's row is drawn higher, so that it can be seen."""
    return 0.5 - max(len(lanes) / 15, 1)


def _label(axes: Any, lanes: list[_Lane], unit: str) -> None:
    axes.set(xlabel=unit, ylabel="rank", ylim=(len(lanes) - 0.5, _top(lanes)))
    axes.locator_params("y", integer=True, min_n_ticks=1, nbins=6)
    axes.locator_params("x", nbins=4)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(False)


def _draw_busy(axes: Any, lanes: list[_Lane], window: Window, unit: str) -> None:
    end = max(lane.edges[-1] for lane in lanes) or 1.0
    moments, busy = np.linspace(0, end, _PIXELS + 1), []
    for names, edges in lanes:
        computed = np.append(0, np.cumsum(np.diff(edges) * (np.array(names) == COMPUTING)))
        busy.append(np.diff(np.interp(moments, edges, computed)) * _PIXELS / end)
    style = {"aspect": "auto", "interpolation": "nearest", "cmap": "Greys", "vmin": 0, "vmax": 1}
    if len(lanes) > 1:
        axes.imshow(busy[1:], extent=(0, end, len(lanes) - 0.5, 0.5), **style)
    image = axes.imshow(busy[:1], extent=(0, end, 0.5, _top(lanes)), **style)
    axes.figure.colorbar(image, ax=axes, label="share of the time computing")
    if window != (0, end):
        above = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(window, (1.02, 1.02), "|-", color=BLACK, ms=4, mew=1.1, label="the close-up", **above)
    axes.set_xlim(0, end)
    _label(axes, lanes, unit)


def _draw_steps(axes: Any, lanes: list[_Lane], window: Window, unit: str, stride: int, looks: dict[str, Look]) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Outline

    boxes = defaultdict(list)
    for rank in (0, *range(1, len(lanes), stride)):
        top, bottom = (rank - 0.5, rank - 0.5 + stride) if rank else (_top(lanes), 0.5)
        for name, start, end in _stretches(lanes[rank], window):
            boxes[name].append([(start, top), (end, top), (end, bottom), (start, bottom)])
    for name, look in {COMPUTING: TIME_LOOKS[COMPUTING], **looks}.items():
        if name in boxes:
            outline = Outline.make_compound_path_from_polys(np.array(boxes[name]))
            axes.add_patch(PathPatch(outline, **{**look, "linewidth": 0}, label=literal(name)))
    axes.set_xlim(window)
    _label(axes, lanes, unit)


def _stretches(lane: _Lane, window: Window) -> list[tuple[str, float, float]]:
    """What a rank did from when to when, to the nearest pixel."""
    moments = np.linspace(*window, _PIXELS + 1)
    places = np.clip(lane.edges.searchsorted(moments[:-1], "right") - 1, 0, len(lane.names) - 1)
    stretches, start = [], 0
    for name, pixels in groupby(lane.names[place] for place in places):
        end = start + len(list(pixels))
        stretches.append((name, moments[start], moments[end]))
        start = end
    return stretches
