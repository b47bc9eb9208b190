"""``spca-mpi scale``."""

from pathlib import Path
from typing import Any

import click

from spca_mpi.cli import options as shared

_COUNT, _POSITIVE = click.IntRange(1), click.FloatRange(0, 1e300, min_open=True)


@click.command("scale")
@click.argument("problem", type=click.Choice(["lasso", "mimo-bc", "energy-efficiency"]), default="lasso")
@click.option(
    "--mode",
    "modes",
    type=shared.ListOf(click.Choice(["strong", "weak"])),
    default="strong",
    help="strong, weak, or both.",
)
@click.option("--ranks", type=shared.ListOf(_COUNT), default="1,2,4", help="Rank counts.")
@click.option("--methods", type=shared.ListOf(click.STRING), help="[default: the paper's]")
@click.option("--topologies", type=shared.ListOf(click.Choice(shared.TOPOLOGIES)), default="colocated")
@click.option("--rows", type=_COUNT, default=2000, metavar="N", help="lasso: rows of A.")
@click.option(
    "--size",
    "--columns",
    "--users",
    type=_COUNT,
    metavar="COUNT",
    help="Columns or users; on one rank, if weak.  [default: 8000, 2000 users]",
)
@click.option("--max-iter", type=_COUNT, default=200, metavar="COUNT", help="Most iterations of a run.")
@click.option("--repeats", type=_COUNT, default=3, metavar="COUNT", help="Timed solves at each point.")
@click.option("--threads", type=_COUNT, default=1, metavar="COUNT", help="Threads of each rank.")
@shared.seed
@click.option("--launcher", help="The command that takes -n RANKS, such as 'srun --mpi=pmix'.  [default: mpiexec]")
@click.option(
    "--latency", type=_POSITIVE, metavar="SECONDS", help="Of the network to predict for.  [default: measured]"
)
@click.option(
    "--bandwidth", type=shared.Size(), help="Bytes a second on that network, such as 12.5G.  [default: measured]"
)
@click.option("--out", type=shared.PATH, default="scaling", metavar="DIR", help="A study there is continued.")
@shared.overwrite
@shared.as_json
def command(
    out: Path, overwrite: bool, as_json: bool, latency: float | None, bandwidth: float | None, **options: Any
) -> int:
    """Run a strong or weak scaling study, and predict it up to 4,096 ranks."""
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import require_one_process
    from spca_mpi.studies.scaling.analysis import analyse
    from spca_mpi.studies.scaling.runner import Study

    require_one_process()
    study = Study(out, overwrite, **options)
    try:
        for line in study.run():
            click.echo(line, err=True)
    except KeyboardInterrupt:
        display.note(f"interrupted; the finished points are in {out}, and the same command goes on from them")
    findings = analyse(study, latency, bandwidth)
    if as_json:
        display.show_json(findings)
    else:
        for title, key in (("Measured", "measured"), ("Predicted, not measured", "bottlenecks")):
            if findings[key]:
                click.echo(title)
                display.show_table(findings[key])
        click.echo(f"wrote tables and plots to {out}")
    return 0 if study.finished else 3
