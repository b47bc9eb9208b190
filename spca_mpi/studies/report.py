"""One self-contained HTML page for result folders and scaling studies."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from spca_mpi.core.errors import optional
from spca_mpi.core.result import Result
from spca_mpi.io.atomic import claim, replacing, writable_folder
from spca_mpi.io.genotypes.loading import what_is_used
from spca_mpi.io.results import load_result
from spca_mpi.runtime.memory import in_bytes
from spca_mpi.studies import report_figures as figures
from spca_mpi.studies import tables, wireless_figures
from spca_mpi.studies.convergence_figure import convergence, convergence_notes
from spca_mpi.studies.genome_figure import genome
from spca_mpi.studies.looks import Look, step_looks
from spca_mpi.studies.plotting import require_matplotlib
from spca_mpi.studies.scaling import plots, summary
from spca_mpi.studies.scaling.stored import StoredStudy, is_study, load_study
from spca_mpi.studies.tables import Row
from spca_mpi.studies.timeline_figure import timeline

_PAIRWISE = (
    "These bytes and messages count a mutual sum between every two ranks. Compare them only with the pairwise bytes "
    "of other runs."
)


@dataclass
class _Section:
    label: str
    run: Result | None = None
    notes: list[str] = field(default_factory=list)
    figures: dict[str, Path | None] = field(default_factory=dict)  #: their paths without a suffix, if they are drawn
    tables: dict[str, list[Row]] = field(default_factory=dict)


def write_report(folders: Sequence[Path], out: Path, overwrite: bool) -> Path:
    """Write the page, and each figure as PNG, SVG and PDF. Returns the page's path."""
    jinja2 = optional("jinja2", "the report")
    require_matplotlib()
    short = [folder.resolve().name for folder in folders]
    labels = short if len(set(short)) == len(short) else [str(folder) for folder in folders]
    loaded = {
        label: load_study(folder) if is_study(folder) else load_result(folder)
        for label, folder in zip(labels, folders, strict=True)
    }
    page, art = (out, out.with_name(f"{out.stem}-figures")) if out.suffix == ".html" else (out / "index.html", out)
    claim([page], overwrite)
    writable_folder(art)

    runs = {label: run for label, run in loaded.items() if isinstance(run, Result)}
    studies = {label: study for label, study in loaded.items() if isinstance(study, StoredStudy)}
    overviews = {"Convergence": convergence(art / "convergence", runs) if runs else None}
    overviews["Capacity region"] = wireless_figures.region(art / "region", runs)
    overviews["The sweeps compared"] = wireless_figures.sweeps_compared(art / "sweeps", runs)
    if len(studies) > 1:
        overviews["The studies compared"] = plots.plot_studies(art / "studies", studies)
    steps = {step for run in runs.values() for step in run.signaling}
    sections = [
        _run_section(label, item, art, number, step_looks(item.signaling, steps))
        if isinstance(item, Result)
        else _study_section(label, item, art, number)
        for number, (label, item) in enumerate(loaded.items(), 1)
    ]

    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters.update(size=in_bytes, cell=tables.cell, embedded=_embedded)
    environment.tests["pairwise"] = tables.counts_pairwise
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    with replacing(page) as partial:
        partial.write_text(template.render(overviews=overviews, sections=sections), "utf-8", "replace")
    return page


def _run_section(label: str, run: Result, art: Path, number: int, looks: dict[str, Look]) -> _Section:
    section = _Section(label, run, convergence_notes(run))
    if run.emulated:
        section.notes.append(
            f"The ranks were emulated. Counts are exact; times are predicted for {tables.network_of(run)}."
        )
    if run.details.get("oversubscribed"):
        section.notes.append("This run had more ranks than cores, so its times say nothing about speed-up.")
    if uncounted := run.details.get("uncounted"):
        section.notes.append(f"The traffic of these is not counted: {', '.join(uncounted)}.")
    if tables.counts_pairwise(run):
        section.notes.append(_PAIRWISE)
    section.notes += [f"{array} was read as {shape}." for array, shape in tables.shape_in_words(run).items()]
    if "experiment" in run.details:
        section.notes += [f"Note: {note}." for note in run.notes]
        section.figures["Mean and distribution"] = wireless_figures.experiment(art / f"draws-{number}", run)
        section.tables["Means over the draws that converged"] = tables.experiment_rows(run)
    if run.ranks > 1:
        section.figures["Signaling and time"] = figures.ranks(art / f"ranks-{number}", run, looks)
        section.tables["Signaling"] = tables.step_rows(run)
    if run.trace:
        section.figures["Timeline"] = timeline(art / f"timeline-{number}", run.trace, looks)
    if run.problem == "path" and run.points:
        section.figures["Path"] = figures.path(art / f"path-{number}", run)
    if "genotypes" in run.details:
        section.figures["Weights along the genome"] = genome(art / f"genome-{number}", run)
        section.notes += [what_is_used(what, run.genotypes) + "." for what in ("people", "variants")]
    section.tables["Ranks, with predicted times" if run.emulated else "Ranks"] = tables.rank_rows(run, hosts=True)
    return section


def _study_section(label: str, study: StoredStudy, art: Path, number: int) -> _Section:
    section = _Section(label, tables=summary.short_tables(study.measured, study.predicted))
    section.notes = summary.reasons(study.measured, study.predicted)
    section.tables["Points that failed"] = study.failed
    if study.measured:
        section.figures["Measured"] = plots.plot_measured(art / f"measured-{number}", study.measured)
    if study.predicted:
        section.figures["Predicted"] = plots.plot_predicted(
            art / f"predicted-{number}", study.predicted, study.measured
        )
    if study.matrices:
        section.figures["Bytes from rank to rank"] = plots.plot_matrices(art / f"matrix-{number}", study.matrices)
    return section


def _embedded(stem: Path) -> str:
    return base64.b64encode(Path(f"{stem}.svg").read_bytes()).decode()
