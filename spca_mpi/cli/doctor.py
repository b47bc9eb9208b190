"""``spca-mpi doctor``."""

import click

from spca_mpi.cli import options as shared


@click.command("doctor")
@shared.as_json
def command(as_json: bool) -> int:
    """Report the MPI library, launcher, hosts, threads and network, and name the cure for a mismatch.

    Run it under the launcher to see the job's own hosts. Alone, it tries two ranks on this host.
    """
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import all_ranks
    from spca_mpi.runtime.memory import in_bytes
    from spca_mpi.studies.doctor import examine

    with all_ranks() as group:
        findings = examine(group)
    if as_json:
        display.show_json(findings)
    else:
        click.echo(f"MPI library  {findings['library'] or 'none'}\nlauncher     {findings['launcher'] or 'none'}")
        if "latency_seconds" in findings:
            click.echo(f"latency      {findings['latency_seconds'] * 1e6:.3g} microseconds")
            click.echo(f"bandwidth    {in_bytes(findings['bytes_per_second'])}/s")
        display.show_table(findings["hosts"])
        click.echo("\n".join(findings["problems"] + findings["advice"]) or "No problems found.")
    return 2 if findings["problems"] else 0
