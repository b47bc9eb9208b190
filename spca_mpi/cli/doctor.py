"""``spca-mpi doctor``."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from spca_mpi.cli import options as shared
from spca_mpi.comm import startup


@click.command("doctor")
@click.option("--srun-option", is_flag=True, help="Print only the --mpi option that srun needs, if one is known.")
@click.option(
    "--describe", type=shared.PATH, metavar="FILE", help="Under the launcher: measure the nodes, and write a --cluster."
)
@shared.overwrite
@shared.as_json
def command(srun_option: bool, describe: Path | None, overwrite: bool, as_json: bool) -> int:
    """Report the MPI library, launcher, hosts, threads and network, and name the cure for a mismatch.

    Run it under the launcher to see the job's own hosts. Alone, it tries two ranks on this host.
    """
    if srun_option:
        return _show_srun_option(as_json)

    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import all_ranks
    from spca_mpi.runtime.memory import in_bytes
    from spca_mpi.studies.describe import write_description
    from spca_mpi.studies.doctor import examine

    with all_ranks() as group:
        description = write_description(group, describe, overwrite) if describe else None
        findings = examine(group)
    if description:
        findings["cluster"] = asdict(description.cluster)
        findings["advice"] += description.remarks
    if as_json:
        display.show_json(findings)
    else:
        click.echo(f"MPI library  {findings['library'] or 'none'}\nlauncher     {findings['launcher'] or 'none'}")
        if findings["srun_plugin"]:
            click.echo(f"srun plugin  --mpi={findings['srun_plugin']}")
        if "latency_seconds" in findings:
            click.echo(f"latency      {findings['latency_seconds'] * 1e6:.3g} microseconds")
            click.echo(f"bandwidth    {in_bytes(findings['bytes_per_second'])}/s")
        display.show_table(findings["hosts"])
        click.echo("\n".join(findings["problems"] + findings["advice"]) or "No problems found.")
        if describe:
            click.echo(f"wrote {describe}")
    return 2 if findings["problems"] else 0


def _show_srun_option(as_json: bool) -> int:
    """Job scripts call this, so it starts neither MPI nor the numerical libraries."""
    plugin = startup.srun_plugin()
    if as_json:
        click.echo(json.dumps({"srun_plugin": plugin}))
    elif plugin:
        click.echo(f"--mpi={plugin}")
    return 0
