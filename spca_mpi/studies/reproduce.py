"""The paper's numerical figures. Each is a set of curves in panels, and a table of the figures behind its claims."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.result import Result
from spca_mpi.io.atomic import claim
from spca_mpi.io.results import write_rows
from spca_mpi.regression.solve import lasso
from spca_mpi.studies.charts import Axis, Chart, Curve
from spca_mpi.studies.generators import paper_channels, paper_lasso, paper_network
from spca_mpi.studies.looks import series_looks
from spca_mpi.studies.plotting import FORMATS, Section, require_matplotlib, save_figure
from spca_mpi.wireless.broadcast.solve import mimo_bc
from spca_mpi.wireless.efficiency.solve import energy_efficiency

_POWER = 10.0


@dataclass(frozen=True)
class Plan:
    full: bool  #: the paper's dimensions, or small ones
    instances: int
    seed: int

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.instances)


@dataclass
class Panel:
    title: str
    x_label: str
    y_label: str
    log: str = ""  #: the axes that are logarithmic
    curves: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    methods: dict[str, str] = field(default_factory=dict)  #: each curve's

    def add(self, label: str, runs: Sequence[Result], x: str, y: str, length: int | None = None) -> None:
        """The runs' mean, iteration by iteration (geometric on a log axis). A finished run keeps its last value."""
        length = length or max(len(run.history[y]) for run in runs)
        xs, ys = (np.array([_padded(run.history[name], length) for run in runs]) for name in (x, y))
        mean = np.exp(np.log(np.maximum(ys, 1e-16)).mean(axis=0)) if "y" in self.log else ys.mean(axis=0)
        self.curves[label] = (np.arange(length) if x == "iteration" else xs.mean(axis=0), mean)
        self.methods[label] = runs[0].method

    def chart(self, name: str) -> Chart:
        looks = series_looks(self.methods)
        x = Axis(self.x_label, "log" if "x" in self.log else "linear")
        y = Axis(self.y_label, "log" if "y" in self.log else "linear")
        return Chart(name, x, y, self.title, [Curve(*self.curves[label], looks[label], label) for label in self.curves])

    def rows(self) -> Iterator[dict[str, Any]]:
        for label, (xs, ys) in self.curves.items():
            shared = {"panel": self.title, "method": label, "x_axis": self.x_label, "y_axis": self.y_label}
            yield from ({**shared, "x": x, "y": y} for x, y in zip(xs, ys, strict=True))


Findings = list[dict[str, Any]]
Made = tuple[list[Panel], Findings]


def _padded(values: Sequence[float], length: int) -> Array:
    return np.pad(values[:length], (0, max(length - len(values), 0)), "edge")


def _first(run: Result, reached: Array, column: str = "iteration") -> float:
    """The value of a history column when a condition first holds; NaN if it never does."""
    return run.history[column][int(reached.argmax())] if reached.any() else np.nan


def _mean(values: Any) -> float:
    return float(np.mean(list(values)))


def broadcast_rate(plan: Plan) -> Made:
    panels, findings = [], []
    for users in (20, 100):
        panel = Panel(f"{users} users", "iterations", "sum rate (nats)")
        channels = [paper_channels(slice(0, users), 4, 5, seed) for seed in plan.seeds]
        capacities = [mimo_bc(H, _POWER).objective for H in channels]
        for label, method in (("exact line search", "spca"), ("stepsize 1/K", "fixed-step")):
            runs = [mimo_bc(H, _POWER, method=method, max_iter=2000) for H in channels]
            panel.add(label, runs, "iteration", "objective", 101)
            close = (
                _first(run, np.array(run.history["objective"]) >= 0.999 * top)
                for run, top in zip(runs, capacities, strict=True)
            )
            findings.append({"users": users, "method": label, "iterations_to_0.1%": _mean(close)})
        panels.append(panel)
    return panels, findings


def broadcast_error(plan: Plan) -> Made:
    mimo_bc(paper_channels(slice(0, 2), 2, 2, 0), _POWER)  # compile before timing
    panels, findings, length = [], [], 100 if plan.full else 40
    for transmit, receive in ((5, 4), (10, 8)):
        panel = Panel(f"20 users, {transmit} transmit and {receive} receive antennas", "iterations", "error e(Q)", "y")
        channels = [paper_channels(slice(0, 20), receive, transmit, seed) for seed in plan.seeds]
        variants: dict[str, dict[str, Any]] = {"exact line search": {}}
        variants |= {
            f"regularised, d = {rate:g}": {"method": "regularized", "rate": rate} for rate in (0.001, 0.01, 0.1)
        }
        for label, options in variants.items():
            runs = [mimo_bc(H, _POWER, tol=0, max_iter=length + 1, **options) for H in channels]
            for run in runs:  # an iterate's error is known once its direction is, a row later
                run.history["ascent"] = run.history["ascent"][1:]
            panel.add(label, runs, "iteration", "ascent", length + 1)
            pace = _mean(run.seconds["solve"] / run.iterations for run in runs)
            last = {f"error_after_{length}": float(panel.curves[label][1][-1]), "ms_an_iteration": 1e3 * pace}
            findings.append({"antennas": f"{transmit} and {receive}", "method": label, **last})
        panels.append(panel)
    return panels, findings


def efficiency(plan: Plan) -> Made:
    for method in ("spca", "slbm"):
        energy_efficiency(**paper_network(2, slice(0, 2), 0), method=method)  # compile before timing
    by_iteration, by_time, findings = [], [], []
    for users in (10, 50):
        by_iteration.append(Panel(f"{users} users", "iterations", "energy efficiency (nats/J)"))
        by_time.append(Panel(f"{users} users", "seconds", "energy efficiency (nats/J)", "x"))
        networks = [paper_network(users, slice(0, users), seed) for seed in plan.seeds]
        tops = [energy_efficiency(**network).objective for network in networks]
        for label, method in (("proposed", "spca"), ("SLBM", "slbm")):
            runs = [energy_efficiency(**network, method=method) for network in networks]
            by_iteration[-1].add(label, runs, "iteration", "objective", 16)
            by_time[-1].add(label, runs, "seconds", "objective", 16)
            close = [
                (run, np.array(run.history["objective"]) >= 0.9999 * top) for run, top in zip(runs, tops, strict=True)
            ]
            findings.append(
                {
                    "users": users,
                    "method": label,
                    "iterations_to_0.01%": _mean(_first(*pair) for pair in close),
                    "ms_to_0.01%": 1e3 * _mean(_first(*pair, "seconds") for pair in close),
                    "ms_an_iteration": 1e3 * _mean(run.seconds["solve"] / run.iterations for run in runs),
                }
            )
    return by_iteration + by_time, findings


def stela_flexa(plan: Plan) -> Made:
    A, b = paper_lasso(*((2000, 4000) if plan.full else (400, 800)), 0.1, plan.seed)
    panels, findings, stela = [], [], lasso(A, b, stop="kkt")
    for title, tau in (("FLEXA with τ = 0", 0.0), ("FLEXA with its adaptive τ", None)):
        panels.append(Panel(title, "iterations", "error e(x)", "y"))
        runs = {"STELA": stela} | {
            f"FLEXA, d = {rate:g}": lasso(A, b, method="flexa", rate=rate, tau=tau, stop="kkt", max_iter=200)
            for rate in (1e-4, 1e-3, 1e-2, 1e-1)
        }
        for label, run in runs.items():
            panels[-1].add(label, [run], "iteration", "kkt")
            findings.append({"panel": title, "method": label, "iterations": run.iterations, "final_error": run.kkt})
    return panels, findings


def lasso_time(plan: Plan) -> Made:
    methods = {"STELA": "stela", "FISTA": "fista", "ADMM": "admm", "GreedyBCD": "greedy-bcd", "SpaRSA": "sparsa"}
    for method in methods.values():
        lasso(*paper_lasso(20, 40, 0.1, 0), method=method, max_iter=3)  # compile before timing
    panels, findings = [], []
    for density in (0.1, 0.2, 0.4):
        for rows, columns in ((2000, 4000), (5000, 10000)) if plan.full else ((200, 400), (500, 1000)):
            runs: dict[str, list[Result]] = {label: [] for label in methods}
            for seed in plan.seeds:
                A, b = paper_lasso(rows, columns, density, seed)
                for label, method in methods.items():
                    runs[label].append(lasso(A, b, method=method, stop="kkt", max_iter=2000))
            panels.append(Panel(f"{rows} × {columns}, density {density}", "seconds", "error e(x)", "xy"))
            for label, done in runs.items():
                panels[-1].add(label, done, "seconds", "kkt")
                findings.append(
                    {
                        "panel": panels[-1].title,
                        "method": label,
                        "converged": all(run.converged for run in done),
                        "iterations": _mean(run.iterations for run in done),
                        "seconds": _mean(run.seconds["solve"] for run in done),
                        "set-up_seconds": _mean(run.history["seconds"][0] for run in done),
                    }
                )
    return panels, findings


FIGURES: dict[str, Callable[[Plan], Made]] = {
    "broadcast-rate": broadcast_rate,
    "broadcast-error": broadcast_error,
    "energy-efficiency": efficiency,
    "stela-flexa": stela_flexa,
    "lasso-time": lasso_time,
}


def reproduce(names: Sequence[str], plan: Plan, out: Path, overwrite: bool) -> Iterator[tuple[str, Findings]]:
    """Write each figure as NAME.png, .svg, .pdf and .csv, with NAME-findings.csv and its panels' NAME-1.pdf, …."""
    require_matplotlib()
    claim([out / f"{name}.{suffix}" for name in names for suffix in (*FORMATS, "csv")], overwrite)
    for name in names:
        panels, findings = FIGURES[name](plan)
        save_figure(out / name, Section([panel.chart(str(number)).panel() for number, panel in enumerate(panels, 1)]))
        write_rows(out / f"{name}.csv", [row for panel in panels for row in panel.rows()])
        write_rows(out / f"{name}-findings.csv", findings)
        yield name, findings
