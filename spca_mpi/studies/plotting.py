"""How figures are laid out and saved. Labels are never read as mathematics.

A panel is as wide as a journal's column, with text of 8 points. A figure is a sheet with two panels abreast, as wide as
the page, and each panel is also saved by itself with its own legend.
"""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spca_mpi.core.errors import optional

#: In inches: a column's width, and the height of a line of text.
COLUMN, LINE = 3.4, 0.14
#: So many letters fit above a panel's axes, and so many take the room of a legend's handle.
_LETTERS, _HANDLE_LETTERS = 44, 8
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
    "hatch.linewidth": 0.5,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "legend.handleheight": 1.1,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 1.2,
    "text.usetex": False,
    "savefig.bbox": "standard",
    "svg.hashsalt": "spca-mpi",
    "pdf.fonttype": 42,
}
#: How each format is saved. Without dates, the same figure has the same bytes.
FORMATS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 200},
    "svg": {"dpi": 200, "metadata": {"Date": None}},
    "pdf": {"dpi": 300, "metadata": {"CreationDate": None}},
}


@dataclass(frozen=True)
class Panel:
    name: str  #: ends the name of its own file
    draw: Callable[[Any], None] | None  #: fills its axes. None leaves the panel out
    title: str = ""
    height: float = 2.2  #: in inches, without the title and the legend


@dataclass(frozen=True)
class Section:
    """Panels that share a legend."""

    panels: Sequence[Panel]
    heading: str = ""
    wide: bool = False  #: whether its one panel takes the page's width


def require_matplotlib() -> Any:
    return optional("matplotlib", "plotting")


def literal(text: str, letters: int = _LETTERS) -> str:
    """A user's text as a label that Matplotlib neither typesets nor hides, in lines of so many letters."""
    lines = "\n".join(textwrap.fill(line, letters) for line in text.splitlines())
    return ("\u200b" if lines.startswith("_") else "") + lines.replace("$", r"\$")


def save_figure(stem: Path, *sections: Section) -> Path | None:
    """Write the sheet in all `FORMATS`, and each panel as ``STEM-NAME.pdf``. Returns the stem, if any panel is drawn.

    What is left out takes its earlier file with it, which would now mislead.
    """
    with require_matplotlib().rc_context(_STYLE):
        for section in sections:
            for panel in section.panels:
                _write(f"{stem}-{panel.name}", [replace(section, panels=[panel])], ["pdf"])
        return stem if _write(str(stem), sections, list(FORMATS)) else None


def _write(stem: str, sections: Sequence[Section], suffixes: list[str]) -> bool:
    kept = [replace(section, panels=[panel for panel in section.panels if panel.draw]) for section in sections]
    kept = [section for section in kept if section.panels]
    sheet = _sheet(kept) if kept else None
    for suffix in suffixes:
        if sheet:
            sheet.savefig(f"{stem}.{suffix}", **FORMATS[suffix])
        else:
            Path(f"{stem}.{suffix}").unlink(missing_ok=True)
    return bool(kept)


def _sheet(sections: list[Section]) -> Any:
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    across = min(max(len(section.panels) + section.wide for section in sections), 2)
    layout = ConstrainedLayoutEngine(hspace=0)
    sheet = Figure(layout=layout)
    grid = sheet.add_gridspec(len(sections))
    heights = [_draw(sheet.add_subfigure(grid[row]), section, across) for row, section in enumerate(sections)]
    grid.set_height_ratios(heights)
    sheet.set_size_inches(COLUMN * across, sum(heights))
    layout.execute(sheet)
    sheet.set_layout_engine(None)  # or each format would lay it out again
    return sheet


def _draw(part: Any, section: Section, across: int) -> float:
    """Draw a section on its part of a sheet, and return the height that it needs."""
    rows, heights = math.ceil(len(section.panels) / across), []
    entries: dict[str, Any] = {}
    grid = part.add_gridspec(rows, 1 if section.wide else across)
    for place, panel in enumerate(section.panels):
        axes = part.add_subplot(grid[place])
        if panel.draw:
            panel.draw(axes)
        title = axes.set_title(literal(panel.title)).get_text()
        entries |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        heights.append(panel.height + LINE * len(title.splitlines()))
    lines = _add_legend(part, entries, across) if entries else 0.0
    if section.heading:
        lines += 0.5 + len(part.suptitle(literal(section.heading, _LETTERS * across)).get_text().splitlines())
    return rows * max(heights) + LINE * lines


def _add_legend(part: Any, entries: dict[str, Any], across: int) -> float:
    """Below the panels, in as many columns as fit. Returns its height in lines."""
    widest = max(len(line) for label in entries for line in label.split("\n"))
    columns = max(min(len(entries), (_LETTERS + _HANDLE_LETTERS) * across // (widest + _HANDLE_LETTERS)), 1)
    part.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    return 0.5 + math.ceil(sum(label.count("\n") + 1.25 for label in entries) / columns)
