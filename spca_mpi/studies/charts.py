"""Panels of curves, and their axes. A panel in which no curve has two points is left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.studies.looks import Look
from spca_mpi.studies.plotting import Panel, literal

#: Values that differ by more than this factor are drawn on a logarithmic axis.
_WIDE = 30
#: A curve with more points than this has so many markers.
_FEW_POINTS, _MARKERS = 14, 6
_MOST_TICKS = 7
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Curve:
    x: Sequence[float] | Array
    y: Sequence[float] | Array
    look: Look
    label: str = ""
    spread: Array | None = None  #: half the height of a band around it


@dataclass(frozen=True)
class Axis:
    """A "count" is logarithmic, and has room for 0. "ranks" is logarithmic, with ticks where there are points."""

    label: str
    scale: Literal["linear", "from zero", "log", "count", "ranks"] = "linear"
    unit: str = ""  #: which takes prefixes, such as kB


@dataclass
class Chart:
    name: str
    x: Axis
    y: Axis
    title: str = ""
    curves: list[Curve] = field(default_factory=list)
    #: Ideal lines and marks, which alone are not worth a panel. One without points only explains others in the legend.
    guides: list[Curve] = field(default_factory=list)

    def has_line(self) -> bool:
        return any(len(self._points(curve)) > 1 for curve in self.curves)

    def panel(self) -> Panel:
        return Panel(self.name, self.draw if self.has_line() else None, self.title)

    def draw(self, axes: Any) -> None:
        for number, curve in enumerate(self.curves):
            if points := self._points(curve):
                x, y = np.transpose(points)
                marked = self._marked(x, shift=(number + 1) / (len(self.curves) + 1))
                axes.plot(x, y, label=literal(curve.label), markevery=marked, **curve.look)
            if curve.spread is not None:
                band = (curve.y - curve.spread, curve.y + curve.spread)
                axes.fill_between(curve.x, *band, color=curve.look["color"], alpha=0.2, lw=0)
        for guide in self.guides:
            axes.plot(guide.x, guide.y, label=literal(guide.label), **guide.look)
        xs, ys = zip(*(point for curve in self.curves for point in self._points(curve)), strict=True)
        _set_up(axes, "x", self.x, xs)
        _set_up(axes, "y", self.y, ys)

    def _marked(self, x: Array, shift: float) -> list[int] | None:
        """Evenly spaced points. The `shift`, a share of their spacing, parts the markers of curves that coincide."""
        if len(x) <= _FEW_POINTS:
            return None
        places = {"count": np.log1p, "log": np.log, "ranks": np.log}.get(self.x.scale, np.array)(x)
        wanted = places[0] + (places[-1] - places[0]) * (np.arange(_MARKERS) + shift) / _MARKERS
        return np.abs(places[:, None] - wanted).argmin(axis=0).tolist()

    def _points(self, curve: Curve) -> list[tuple[float, float]]:
        """Those that the axes can show, each once."""
        points = dict.fromkeys(zip(curve.x, curve.y, strict=True))
        return [(x, y) for x, y in points if _can_show(self.x, x) and _can_show(self.y, y)]


def is_wide(values: Sequence[float]) -> bool:
    """Whether these call for a logarithmic axis."""
    positive = [value for value in values if value > 0]
    return bool(positive) and max(positive) > _WIDE * min(positive)


def in_units(drawn: Any, unit: str) -> None:
    """Give the ticks of one of Matplotlib's axes a unit with prefixes."""
    from matplotlib import ticker

    drawn.set_major_formatter(ticker.EngFormatter(unit))


def _can_show(axis: Axis, value: float) -> bool:
    return math.isfinite(value) and (value > 0 or axis.scale != "log")


def _set_up(axes: Any, name: str, axis: Axis, values: Sequence[float]) -> None:
    from matplotlib import ticker

    drawn, set_scale = getattr(axes, f"{name}axis"), getattr(axes, f"set_{name}scale")
    drawn.set_label_text(literal(axis.label, 44 if name == "x" else 30))
    if axis.scale == "ranks":
        set_scale("log", base=2)
        ticks = _rank_ticks(sorted(set(map(int, values))))
        drawn.set_ticks(ticks, [f"{tick:,}" for tick in ticks])
    elif axis.scale == "count":
        set_scale("symlog", linthresh=1, linscale=0.3)
        drawn.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    elif axis.scale == "log":
        set_scale("log")
        _tick_logarithms(drawn)
    else:
        is_whole = np.array_equal(values, np.round(values)) and max(values) > 1
        drawn.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole))
        if axis.scale == "from zero":
            axes.update_datalim([(0, 0)], updatex=name == "x", updatey=name == "y")
            getattr(axes, f"set_{name}lim")(0, None)
    if axis.unit:
        in_units(drawn, axis.unit)


def _tick_logarithms(drawn: Any) -> None:
    """Over a few decades, plain numbers read better than powers."""
    from matplotlib import ticker

    low, high = drawn.get_view_interval()
    drawn.set_minor_locator(ticker.NullLocator())
    if high < 5 * low:
        drawn.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    else:
        digits = (1, 2, 5) if high < 60 * low else (1, 3) if high < 300 * low else (1,)
        drawn.set_major_locator(ticker.LogLocator(subs=digits, numticks=_MOST_TICKS))
    if high < 5 * low or 1e-4 < low < high < 1e5:
        drawn.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    else:
        drawn.set_major_formatter(lambda value, _: _as_power(value))


def _as_power(value: float) -> str:
    """In plain text, since typeset exponents would put a second font into every PDF."""
    digit, exponent = f"{value:.0e}".split("e")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if digit == "1" else f"{digit}·{power}"


def _rank_ticks(counts: list[int]) -> list[int]:
    """The counts themselves if their labels have room, or else some powers of two."""
    places = np.log2(counts)
    if np.diff(places).min(initial=math.inf) >= np.ptp(places) / _MOST_TICKS:
        return counts
    powers = [2**power for power in range(counts[0].bit_length() - 1, counts[-1].bit_length())]
    return powers[:: math.ceil(len(powers) / _MOST_TICKS)]
