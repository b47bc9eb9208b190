"""``spca-mpi scale``."""

import math
import signal
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.studied import WithCommands, studied_commands
from spca_mpi.core.errors import InputError

if TYPE_CHECKING:
    from spca_mpi.studies.scaling.runner import Study

_COUNT, _SECONDS = click.IntRange(1), click.FloatRange(0, 1e8, min_open=True)
#: A command's own problem may be large, and is solved to the end on each count of emulated ranks.
_EMULATED_FOR_A_COMMAND = 256


@click.command("scale", cls=WithCommands)
@click.argument("problem", type=click.Choice(["lasso", "mimo-bc", "energy-efficiency"]), default="lasso")
@click.option(
    "--mode",
    "modes",
    type=shared.ListOf(click.Choice(["strong", "weak"])),
    default="strong",
    help="strong, weak, or both. A command with {ranks} is weak by default.",
)
@click.option(
    "--ranks",
    type=shared.ListOf(_COUNT),
    default="1,2,4",
    help="Rank counts; those that this machine lacks are emulated.",
)
@click.option(
    "--emulate",
    type=click.IntRange(0, shared.RANKS.max),
    default=4096,
    metavar="RANKS",
    help=f"Emulate the powers of two up to this; {_EMULATED_FOR_A_COMMAND} for a command. 0 turns emulation off.",
)
@click.option("--methods", type=shared.ListOf(click.STRING), help="Those to compare.  [default: the paper's]")
@click.option(
    "--topologies", type=shared.ListOf(click.Choice(shared.TOPOLOGIES)), default="colocated", help="Those to compare."
)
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
@click.option("--patience", type=_SECONDS, metavar="SECONDS", help="Give up on a point after this long.")
@click.option("--max-time", type=_SECONDS, metavar="SECONDS", help="Stop the study after this long, to go on later.")
@click.option("--out", type=shared.PATH, default="scaling", metavar="DIR", help="A study there is continued.")
@shared.overwrite
@shared.as_json
def command(
    out: Path,
    overwrite: bool,
    as_json: bool,
    cluster: Path | None,
    latency: float | None,
    bandwidth: float | None,
    patience: float | None,
    max_time: float | None,
    **options: Any,
) -> int:
    """Run a strong or weak scaling study, on real ranks and on emulated ones.

    It is of a generated problem, or of the commands that each follow a --: any solving command, or run with a
    script. In a command, {ranks} stands for the rank count.

    \b
        spca-mpi scale --ranks 1,2,4 -- lasso A.npy b.npy -- run admm.py
    """
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import require_one_process, reserve
    from spca_mpi.cli.solving import cluster_for
    from spca_mpi.studies.scaling.analysis import analyse
    from spca_mpi.studies.scaling.plan import Plan
    from spca_mpi.studies.scaling.runner import Study

    require_one_process()
    context, described = click.get_current_context(), cluster_for(cluster, latency, bandwidth)
    if commands := studied_commands(context):
        options["problem"] = "command"
        for name, default in (("modes", None), ("emulate", _EMULATED_FOR_A_COMMAND)):
            if context.get_parameter_source(name) == click.core.ParameterSource.DEFAULT:
                options[name] = default
    plan = Plan(commands=commands, **options)
    reserve(out)
    study = Study(plan, out, overwrite, described if cluster else None, latency, bandwidth)
    _run(study, max_time or math.inf, patience or math.inf)
    findings = analyse(study)
    if as_json:
        display.show_json(findings)
    else:
        _show(findings, out)
    if (
        findings["failed"]
        and findings["stop_reason"] == "finished"
        and not (findings["measured"] or findings["predicted"])
    ):
        raise InputError(f"no point has succeeded, for the reasons above and in {out / 'failed.csv'}")
    return 0 if findings["stop_reason"] == "finished" and not findings["failed"] else 3


def _run(study: "Study", max_time: float, patience: float) -> None:
    from spca_mpi.cli.display import note

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with closing(study.run(max_time, patience)) as progress:
            for line in progress:
                click.echo(line, err=True)
    except KeyboardInterrupt:
        pass
    for text in study.remarks():
        note(text)


def _show(findings: dict[str, Any], out: Path) -> None:
    from spca_mpi.cli.display import show_table
    from spca_mpi.studies.scaling.summary import short_tables

    for title, rows in short_tables(findings["measured"], findings["predicted"]).items():
        click.echo(click.wrap_text(title))
        show_table(rows)
    for sentence in findings["reasons"]:
        click.echo(click.wrap_text(sentence, subsequent_indent="  "))
    if failed := findings["failed"]:
        click.echo(f"{len(failed)} of the points failed; failed.csv has the reasons")
    if findings["measured"] or findings["predicted"]:
        click.echo(f"wrote tables and plots to {out}")
