"""``spca-mpi scale``."""

from pathlib import Path
from typing import Any

import click

from spca_mpi.cli import options as shared

_COUNT = click.IntRange(1)


@click.command("scale")
@click.argument("problem", type=click.Choice(["lasso", "mimo-bc", "energy-efficiency"]), default="lasso")
@click.option(
    "--mode",
    "modes",
    type=shared.ListOf(click.Choice(["strong", "weak"])),
    default="strong",
    help="strong, weak, or both.",
)
@click.option(
    "--ranks",
    type=shared.ListOf(_COUNT),
    default="1,2,4",
    help="Rank counts; those that this machine lacks are emulated.",
)
@click.option(
    "--emulate", type=shared.RANKS, default=4096, metavar="RANKS", help="Emulate the powers of two up to this."
)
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
@shared.network("measured", "measured")
@click.option("--monitor", is_flag=True, help="Count the real points' bytes with Open MPI's monitoring too.")
@click.option("--out", type=shared.PATH, default="scaling", metavar="DIR", help="A study there is continued.")
@shared.overwrite
@shared.as_json
def command(
    out: Path, overwrite: bool, as_json: bool, latency: float | None, bandwidth: float | None, **options: Any
) -> int:
    """Run a strong or weak scaling study, on real ranks and on emulated ones."""
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import require_one_process, reserve
    from spca_mpi.core import checks
    from spca_mpi.studies.scaling.analysis import analyse
    from spca_mpi.studies.scaling.runner import Study
    from spca_mpi.studies.scaling.summary import short_tables

    require_one_process()
    checks.number("--latency", latency or 0, zero=True)
    checks.number("--bandwidth", 1 if bandwidth is None else bandwidth)
    reserve(out)
    study = Study(out, overwrite, **options)
    try:
        for line in study.run():
            click.echo(line, err=True)
    except KeyboardInterrupt:
        display.note(f"interrupted; the finished points are in {out}, and the same command goes on from them")
    findings = analyse(study, latency, bandwidth)
    for note in study.notes:
        display.note(note)
    if as_json:
        display.show_json(findings)
    else:
        for title, rows in short_tables(findings["measured"], findings["predicted"]).items():
            click.echo(title)
            display.show_table(rows)
        for row in findings["bottlenecks"]:
            click.echo(_verdict(row))
        click.echo(f"wrote tables and plots to {out}")
    return 0 if study.finished else 3


def _verdict(row: dict[str, Any]) -> str:
    lines = [f"{row['mode']}, {row['method']}, {row['topology']}, as predicted:"]
    if row["mode"] == "strong":
        ranks = row["fastest on"]
        lines.append(f"  fastest on {ranks:,} rank{'s' * (ranks > 1)}")
    first = row["central work and exchanges dominate from"]
    lines.append(f"  central work and exchanges dominate {f'from {first:,} ranks' if first else 'nowhere'}")
    return "\n".join(lines)
