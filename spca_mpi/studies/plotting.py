"""The look that all figures share, and how they are saved. Labels are never read as mathematics."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spca_mpi.core.errors import optional

#: Okabe and Ito's colours, and two of Tol's, which stay apart under colour blindness.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#999999",
    "#F0E442",
    "#882255",
    "#332288",
)
_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "spca-mpi",
}


def require_matplotlib() -> Any:
    return optional("matplotlib", "plotting")


def literal(text: str) -> str:
    """A user's text as a label that Matplotlib neither typesets nor hides."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


@contextmanager
def figure(stem: Path, rows: int = 1, columns: int = 1, width: float = 4.2, height: float = 3.1) -> Iterator[list[Any]]:
    """Yield the panels in reading order; then add one legend for them all, and save PNG and SVG."""
    matplotlib = require_matplotlib()
    from matplotlib.figure import Figure

    with matplotlib.rc_context({**_STYLE, "axes.prop_cycle": matplotlib.cycler(color=COLOURS)}):
        sheet = Figure(figsize=(max(width * columns, 6), height * rows + 0.5), layout="constrained")
        panels = list(sheet.subplots(rows, columns, squeeze=False).flat)
        yield panels
        entries = {
            label: handle for panel in panels for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        if entries:
            fit = int(sheet.get_figwidth() * 11 / (max(map(len, entries)) + 7))
            sheet.legend(entries.values(), entries, loc="outside lower center", ncols=max(min(len(entries), fit), 1))
        sheet.savefig(f"{stem}.png", dpi=130)
        sheet.savefig(f"{stem}.svg", metadata={"Date": None})


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
