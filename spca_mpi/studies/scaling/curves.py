"""A study's columns against its ranks, with their ideal lines."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from spca_mpi.studies.charts import Axis, Chart, Curve, is_wide
from spca_mpi.studies.looks import BLACK, GREY, Look, dashes, series_looks
from spca_mpi.studies.plotting import Panel
from spca_mpi.studies.scaling.summary import by_series, is_pairwise
from spca_mpi.studies.tables import Row

#: Each series' rows, by its mode and its name.
Series = dict[tuple[str, str], list[Row]]
#: What is drawn of a row.
Value = Callable[[Row], float | None]

_RANKS = Axis("ranks", "ranks")
_IDEAL = {"color": "#bbbbbb", "lw": 2.2, "zorder": 1}
_CROWDED = {"color": BLACK, "marker": "x", "ls": "", "ms": 9}
_BOTTLENECK = {"color": GREY, "marker": "o", "ls": "", "ms": 11, "fillstyle": "none"}
#: Added to a series' look, for a second opinion on its values.
_BESIDE = {"linestyle": "", "ms": 7.5, "mec": BLACK, "zorder": 1.5}
_FACTORS = {
    "parallel_efficiency": {"color": BLACK, "marker": ".", "linestyle": dashes(0)},
    "load_balance": {"color": "#44AA99", "marker": "+", "linestyle": dashes(1)},
    "communication_efficiency": {"color": "#AA4499", "marker": "x", "linestyle": dashes(2)},
    "computation_scaling": {"color": "#8C510A", "marker": "1", "linestyle": dashes(3)},
}


def named_series(rows: list[Row], prefix: str = "") -> Series:
    """The mode is left out of a name, since it heads the panels."""
    return {
        (members[0]["mode"], prefix + label.removeprefix(f"{members[0]['mode']}, ")): members
        for label, members in by_series(rows).items()
    }


class Comparison:
    """The series of one mode, on shared axes."""

    def __init__(self, mode: str, series: dict[str, list[Row]], looks: dict[str, Look], prefix: str) -> None:
        self.mode, self.series, self._looks, self._prefix = mode, series, looks, prefix
        self.rows = [row for rows in series.values() for row in rows]
        # Older points have only the pairwise count. Then that is drawn for all, since the two must not mix.
        self._is_pairwise = any(map(is_pairwise, self.rows))

    @classmethod
    def by_mode(cls, series: Series, prefix: str = "") -> Iterator["Comparison"]:
        """`prefix` starts the names of their panels."""
        looks = series_looks({label: rows[0]["method"] for (_, label), rows in series.items()})
        for mode in ("strong", "weak"):
            if members := {label: rows for (its_mode, label), rows in series.items() if its_mode == mode}:
                yield cls(mode, members, looks, prefix)

    def measured_panels(self) -> list[Panel]:
        def seconds(row: Row) -> float:
            return row["seconds"] if self.mode == "strong" else row["seconds"] / max(row["iterations"], 1)

        time = self._chart("seconds", "seconds" if self.mode == "strong" else self._each("seconds"), seconds)
        for rows in self.series.values():
            if crowded := [row for row in rows if row["oversubscribed"]]:
                time.guides.append(_curve(crowded, seconds, _CROWDED, "oversubscribed"))

        count = "pairwise_bytes" if self._is_pairwise else "bytes"
        size = "payload, counted pairwise" if self._is_pairwise else "payload"
        traffic = self._chart("bytes", size, lambda row: row.get(count) or row["bytes"], unit="B")
        traffic.guides += self._beside(self.series, "monitored_bytes", "Open MPI's own count")
        return [chart.panel() for chart in (*self._gains(), time, traffic)]

    def predicted_panels(self, measured: Series) -> list[Panel]:
        real = {label: rows for (mode, label), rows in measured.items() if mode == self.mode and label in self.series}
        speed_up, efficiency = self._gains()
        speed_up.guides += self._beside(real, "speed_up", "measured")
        efficiency.guides += self._beside(real, "efficiency", "measured")

        time = self._chart("milliseconds", self._each("milliseconds"), _column("ms_an_iteration"))
        for rows in self.series.values():
            if first := [row for row in rows if row["bottleneck"]][:1]:
                label = "from here, central work and exchanges dominate"
                time.guides.append(_curve(first, _column("ms_an_iteration"), _BOTTLENECK, label))

        def payload(row: Row) -> float | None:
            """An iteration's bytes are kept in one count. Beside pairwise ones, they are drawn if the two agree."""
            agree = row.get("pairwise_bytes") == row.get("bytes")
            return row["bytes_an_iteration"] if agree or not self._is_pairwise else None

        size = self._each("pairwise bytes" if self._is_pairwise else "payload")
        traffic = self._chart("bytes", size, payload, unit="B")
        return [chart.panel() for chart in (speed_up, efficiency, time, traffic)]

    def _gains(self) -> tuple[Chart, Chart]:
        """Speed-up and efficiency. Each series counts from its own fewest ranks, and so may need its own ideal line."""
        name = "speed-up" if self.mode == "strong" else "scaled speed-up"
        speed_up = self._chart("speed-up", name, _column("speed_up"))
        efficiency = self._chart("efficiency", "efficiency", _column("efficiency"))
        speed_up.y, efficiency.y = replace(speed_up.y, scale="log"), replace(efficiency.y, scale="from zero")
        if spans := [(curve.x[0], curve.x[-1]) for curve in speed_up.curves if len(curve.x)]:
            firsts, last = sorted({first for first, _ in spans}), max(last for _, last in spans)
            speed_up.guides += [Curve([first, last], [1, last / first], _IDEAL, "ideal") for first in firsts]
            efficiency.guides.append(Curve([firsts[0], last], [1, 1], _IDEAL, "ideal"))
        return speed_up, efficiency

    def _chart(self, name: str, label: str, value: Value, unit: str = "") -> Chart:
        curves = [_curve(rows, value, self._looks[series], series) for series, rows in self.series.items()]
        y = Axis(label, "log" if is_wide([y for curve in curves for y in curve.y]) else "from zero", unit)
        return Chart(f"{self._prefix}{self.mode}-{name}", _RANKS, y, curves=curves)

    def _beside(self, series: dict[str, list[Row]], column: str, label: str) -> list[Curve]:
        """Each series' marker, larger, at another column's values; and the legend's word on them."""
        marks = [_curve(rows, _column(column), self._looks[name] | _BESIDE) for name, rows in series.items()]
        key = Curve([], [], {**_BESIDE, "marker": "o", "color": GREY}, f"large markers: {label}")
        return [*marks, key] if any(len(mark.x) for mark in marks) else []

    def _each(self, unit: str) -> str:
        """A script has no iterations, and so the figures of its whole run."""
        scripts = [row.get("iterations") == 0 for row in self.rows]
        if all(scripts):
            return unit
        return f"{unit} an iteration, or a script's whole run" if any(scripts) else f"{unit} an iteration"


def factors(name: str, title: str, rows: list[Row]) -> Chart:
    """The POP centre's factors of one series. Oversubscribed points have none that mean anything."""
    sound = [row for row in rows if not row.get("oversubscribed")]
    curves = [
        _curve(sound, _column(column), {**look, "ms": 6}, column.replace("_", " ")) for column, look in _FACTORS.items()
    ]
    return Chart(name, _RANKS, Axis("POP factor", "from zero"), title, curves)


def _curve(rows: list[Row], value: Value, look: Look, label: str = "") -> Curve:
    points = {row["ranks"]: y for row in rows if (y := value(row)) is not None}
    return Curve(list(points), list(points.values()), look, label)


def _column(name: str) -> Value:
    return lambda row: row.get(name)
