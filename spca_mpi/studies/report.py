"""One self-contained HTML page for one or more result folders."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from spca_mpi.core.errors import optional
from spca_mpi.core.memory import in_bytes
from spca_mpi.io.atomic import claim, replacing, writable_folder
from spca_mpi.io.results import load_result
from spca_mpi.studies import report_figures as figures
from spca_mpi.studies.plotting import require_matplotlib


def write_report(folders: Sequence[Path], out: Path, overwrite: bool) -> Path:
    """Write the page, and each figure as PNG and SVG. Returns the page's path."""
    jinja2 = optional("jinja2", "the report")
    require_matplotlib()
    short = [folder.resolve().name for folder in folders]
    labels = short if len(set(short)) == len(short) else [str(folder) for folder in folders]
    runs = {label: load_result(folder) for label, folder in zip(labels, folders, strict=True)}
    page, art = (out, out.with_name(f"{out.stem}-figures")) if out.suffix == ".html" else (out / "index.html", out)
    claim([page], overwrite)
    writable_folder(art)

    def embedded(stem: Path) -> str:
        return base64.b64encode(Path(f"{stem}.svg").read_bytes()).decode()

    iterative = {label: run for label, run in runs.items() if run.problem != "path"}
    overview = [embedded(figures.convergence(art / "convergence", iterative))] if iterative else []
    sections = []
    for number, (label, run) in enumerate(runs.items(), 1):
        drawn = {"Signaling and time": figures.ranks(art / f"ranks-{number}", run)} if run.ranks > 1 else {}
        if run.problem == "path" and run.points:
            drawn["Path"] = figures.path(art / f"path-{number}", run)
        sections.append(
            {"label": label, "run": run, "figures": {title: embedded(stem) for title, stem in drawn.items()}}
        )

    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters.update(size=in_bytes, count="{:,}".format)
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    with replacing(page) as partial:
        partial.write_text(template.render(overview=overview, sections=sections), "utf-8", "replace")
    return page
