"""``spca-mpi report``."""

from pathlib import Path

import click

from spca_mpi.cli import options as shared


@click.command("report")
@click.argument("runs", metavar="RUN...", nargs=-1, required=True, type=shared.PATH)
@click.option(
    "--out", type=shared.PATH, default="report", help="A folder for index.html and the figures, or the page's name."
)
@shared.overwrite
def command(runs: tuple[Path, ...], out: Path, overwrite: bool) -> None:
    """Draw result folders and scaling studies on one self-contained HTML page."""
    from spca_mpi.cli.ranks import require_one_process
    from spca_mpi.studies.report import write_report

    require_one_process()
    click.echo(f"wrote {write_report(runs, out, overwrite)}")
