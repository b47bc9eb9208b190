"""The figure of a trace. It is an image with a row for each rank, so its cost does not grow with the events."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.comm.timeline import COMPUTING, NOT_TRACED
from spca_mpi.core.checks import Array
from spca_mpi.studies.plotting import colour, figure, literal

_PIXELS = 700
#: Exchanges in the close-up.
_CLOSE_UP = 16
_DARK = "#333333"


class _Lane(NamedTuple):
    """One rank's stretches, in milliseconds."""

    names: list[str]
    edges: Array


def timeline(stem: Path, trace: dict[str, Any]) -> Path:
    """How busy each rank was over the whole trace, and a close-up from its middle, coloured by exchange."""
    lanes = _lanes(trace["traceEvents"])
    unit = "predicted milliseconds" if trace["otherData"]["predicted"] else "milliseconds"
    with figure(stem, 1, 2, width=5.4, height=3.4) as (whole, close_up):
        _draw_busy(whole, lanes)
        whole.set_title("The first exchanges" if trace["otherData"]["cut_off"] else "The whole solve")
        edges = lanes[0].edges
        first = max(len(edges) // 2 - _CLOSE_UP, 0)
        window = (edges[first], edges[min(first + 2 * _CLOSE_UP, len(edges) - 1)])
        whole.axvspan(*window, fill=False, color=colour(1), lw=1.2)
        _draw_steps(close_up, lanes, window)
        close_up.set_title("The marked part, coloured by the exchange waited for")
        for panel in (whole, close_up):
            panel.set(xlabel=unit, ylabel="rank", ylim=(len(lanes) - 0.5, _top(lanes)))
            panel.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
            panel.grid(False)
    return stem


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
    return 0.5 - max(len(lanes) / 30, 1)


def _show(panel: Any, rows: Array, window: tuple[float, float], top: float, **style: Any) -> Any:
    if len(rows) > 1:
        panel.imshow(rows[1:], extent=(*window, len(rows) - 0.5, 0.5), aspect="auto", interpolation="nearest", **style)
    return panel.imshow(rows[:1], extent=(*window, 0.5, top), aspect="auto", interpolation="nearest", **style)


def _draw_busy(panel: Any, lanes: list[_Lane]) -> None:
    end = max(lane.edges[-1] for lane in lanes) or 1.0
    moments, busy = np.linspace(0, end, _PIXELS + 1), []
    for names, edges in lanes:
        computed = np.append(0, np.cumsum(np.diff(edges) * (np.array(names) == COMPUTING)))
        busy.append(np.diff(np.interp(moments, edges, computed)) * _PIXELS / end)
    image = _show(panel, np.array(busy), (0, end), _top(lanes), cmap="Greys", vmin=0, vmax=1)
    panel.figure.colorbar(image, ax=panel, label="share of the time computing")


def _draw_steps(panel: Any, lanes: list[_Lane], window: tuple[float, float]) -> None:
    from matplotlib.colors import to_rgb

    moments, colours, rows = np.linspace(*window, _PIXELS), {COMPUTING: _DARK}, []
    for names, edges in lanes:
        places = np.clip(edges.searchsorted(moments, "right") - 1, 0, len(names) - 1)
        shown, inverse = np.unique(places, return_inverse=True)
        palette = [to_rgb(colours.setdefault(names[place], colour(len(colours) - 1))) for place in shown]
        rows.append(np.array(palette)[inverse])
    _show(panel, np.array(rows), window, _top(lanes))
    for name, shade in colours.items():
        panel.plot([], [], "s", color=shade, label=literal(name))
