"""``spca-mpi reproduce``."""

from pathlib import Path

import click

from spca_mpi.cli import options as shared

FIGURES = ("broadcast-rate", "broadcast-error", "energy-efficiency", "stela-flexa", "lasso-time")


@click.command("reproduce")
@click.argument("figures", metavar="[FIGURE]...", nargs=-1, type=click.Choice(FIGURES))
@click.option(
    "--size", type=click.Choice(["quick", "paper"]), default="quick", help="Under a minute, or the paper's dimensions."
)
@click.option("--instances", type=click.IntRange(1), help="Draws to average over.  [default: 2 quick, 20 paper]")
@shared.seed
@click.option("--out", type=shared.PATH, default="figures", metavar="DIR", help="Folder for the plots and CSV files.")
@shared.overwrite
def command(figures: tuple[str, ...], size: str, instances: int | None, seed: int, out: Path, overwrite: bool) -> None:
    """Remake the paper's numerical figures, each as a plot and a CSV file.

    FIGURE is broadcast-rate, broadcast-error, energy-efficiency, stela-flexa or lasso-time; the default is all.
    """
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import require_one_process
    from spca_mpi.studies.reproduce import Plan, reproduce

    require_one_process()
    plan = Plan(size == "paper", instances or (20 if size == "paper" else 2), seed)
    for name, findings in reproduce(figures or FIGURES, plan, out, overwrite):
        click.echo(f"wrote {out / name}.png, .svg, .pdf and .csv")
        display.show_table(findings)
