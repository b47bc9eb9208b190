"""A run's weights along the genome, with the chromosomes end to end."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.core.result import Result
from spca_mpi.studies.looks import BLACK, BLUE, ORANGE
from spca_mpi.studies.plotting import Panel, Section, literal, save_figure

#: As shares of the genome: the room between two chromosomes, and that which a label needs.
_BETWEEN, _LABEL = 0.004, 0.025
_NAMED, _MOST_AS_VECTORS = 3, 5000


def genome(stem: Path, run: Result) -> Path | None:
    count = len(run.arrays["variants"])
    panel = Panel("weights", partial(_draw, run=run) if count else None, f"Variants with a weight: {count:,}")
    return save_figure(stem, Section([panel], wide=True))


def _draw(axes: Any, run: Result) -> None:
    variants, spans = run.arrays["variants"], run.genotypes["chromosomes"]
    weights = run.x[variants["index"]]
    weights = weights if weights.ndim == 1 else np.linalg.norm(weights, axis=1)
    total = max(sum(last - first for first, last in spans.values()), 1)
    places, ticks, start = np.empty(len(variants)), dict[float, str](), 0.0
    for number, name in enumerate(sorted(spans, key=_usual_order)):
        (first, last), own = spans[name], variants["chromosome"] == name
        places[own] = start + (variants["position"][own] - first) / total
        look = {"color": (BLUE, ORANGE)[number % 2], "rasterized": len(variants) > _MOST_AS_VECTORS}
        axes.plot(places[own], weights[own], ".", markersize=3, **look)
        middle, start = start + (last - first) / total / 2, start + (last - first) / total + _BETWEEN
        if not ticks or middle - max(ticks) >= _LABEL:
            ticks[middle] = literal(name.removeprefix("chr"))

    for k in np.argsort(-np.abs(weights))[:_NAMED]:
        side = -1 if places[k] > start / 2 else 1
        style = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": 6, "textcoords": "offset points"}
        axes.annotate(literal(str(variants["id"][k])), (places[k], weights[k]), (4 * side, 0), **style)
    axes.axhline(0, color=BLACK, lw=0.5)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set(xlabel="chromosome", ylabel="weight of one allele" if run.x.ndim == 1 else "length over the tasks")
    axes.margins(x=0.01)
    axes.grid(False, axis="x")


def _usual_order(chromosome: str) -> tuple[int, str]:
    """The numbered ones first."""
    name = chromosome.removeprefix("chr")
    return (int(name), "") if name.isdecimal() else (2**31, name)
